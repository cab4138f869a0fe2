"""Find the cells that hold some points, or the facets that stand for the surface on which they lie."""

import dolfinx
import numpy as np

from .._base.arrays import Floats, Ints, chunks
from .._cutting import geometry
from .._cutting.kernel.tree import SimplexTree
from .labelled import LabelledMesh
from .patch import Patch

_SLACK = 1e-9
"""How far outside a cell, in barycentric coordinates, a point still belongs to it."""
_SHARPEST_BEND = np.radians(50)
"""Facets that meet at a greater angle form an edge of the part, and no polygon of a round surface."""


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


def onto_polygon(mesh: LabelledMesh, points: Floats) -> Floats:
    """Move points outside the mesh onto its boundary, if a round surface can bulge that far. Collective.

    An arc that turns by θ along a chord of length L bulges by L θ / 8. Twice that covers a sphere's triangles too.
    """
    facets = Patch.of_sides(mesh, mesh.exterior)
    corners, normals = (np.concatenate(mesh.comm.allgather(each)) for each in (facets.corners(), facets.normals))
    vertices = corners.reshape(-1, mesh.dim)
    nearest, shares, distances = SimplexTree(vertices, np.arange(len(vertices)).reshape(-1, mesh.dim)).nearest(
        points, np.inf
    )
    result = points.copy()
    for row, facet in enumerate(nearest):
        touches = (corners[:, :, None] == corners[facet]).all(axis=3).any(axis=(1, 2))
        angles = np.arccos(np.clip(normals[touches] @ normals[facet], -1, 1))
        chord = np.linalg.norm(corners[facet] - np.roll(corners[facet], 1, axis=0), axis=1).max()
        if distances[row] <= chord * angles[angles < _SHARPEST_BEND].max() / 4:
            result[row] = shares[row] @ corners[facet]
    return result
