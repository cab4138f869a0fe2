"""Find the cells that hold some points."""

import dolfinx
import numpy as np

from .._base.arrays import Floats, Ints, chunks
from .._cutting import geometry
from .labelled import LabelledMesh

_SLACK = 1e-9
"""How far outside a cell, in barycentric coordinates, a point still belongs to it."""


def holders(mesh: LabelledMesh, points: Floats, reach: float = 0.0) -> tuple[Ints, Ints, Floats]:
    """All pairs of a point and an owned cell that holds it, or is within `reach`; and the barycentric coordinates."""
    padding = reach + 1e-12 * np.abs(mesh.mesh.geometry.x).max(initial=0)
    near = np.ones(mesh.size, bool)
    for axis, places in enumerate(np.sort(points, axis=0).T):  # a tree of all cells would cost far more
        ends = mesh.mesh.geometry.x[mesh.nodes[near].T, axis]
        before = np.searchsorted(places, ends.min(axis=0) - padding)
        near[near] = before < np.searchsorted(places, ends.max(axis=0) + padding, side="right")
    cells = np.flatnonzero(near).astype(np.int32)
    found = [(np.empty(0, int), np.empty(0, int), np.empty((0, mesh.dim + 1)))]
    tree = dolfinx.geometry.bb_tree(mesh.mesh, mesh.dim, padding=padding, entities=cells)
    for part in chunks(len(points), 16) if len(cells) else ():
        pairs = dolfinx.geometry.compute_collisions_points(tree, np.pad(points[part], ((0, 0), (0, 3 - mesh.dim))))
        asked, corners = (
            part.start + np.repeat(np.arange(pairs.num_nodes), np.diff(pairs.offsets)),
            mesh.corners(pairs.array),
        )
        inside = geometry.barycentric(corners, points[asked])
        hit = (inside >= -_SLACK - reach * np.linalg.norm(geometry.barycentric_gradients(corners), axis=2)).all(axis=1)
        found.append((asked[hit], pairs.array[hit], inside[hit]))
    asked, cells, inside = map(np.concatenate, zip(*found, strict=True))
    return asked, cells, np.where(np.abs(inside) < 1e-14, 0.0, inside)
