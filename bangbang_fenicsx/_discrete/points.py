"""Evaluate a control at any points."""

import dolfinx
import numpy as np

from .._arrays import Floats, chunks
from .._parallel import offsets
from .._simplex import geometry, reference
from .control import Control

_SLACK = 1e-9
"""How far outside a cell, in barycentric coordinates, a point still belongs to it."""


def control_at(control: Control, points: Floats) -> Floats:
    """The values at this rank's points, wherever their cells are; NaN outside the mesh. Collective."""
    space, ((actuator, own),) = control.space, control.parts
    comm, mesh = space.comm, space.mesh
    everyone = np.concatenate(comm.allgather(points))
    coefficients = space.on_cells(control.switching)
    values = np.full(len(everyone), np.nan)
    padding = 1e-12 * np.abs(mesh.mesh.geometry.x).max(initial=0)
    tree = dolfinx.geometry.bb_tree(mesh.mesh, mesh.dim, padding=padding, entities=np.arange(mesh.size, dtype=np.int32))
    for part in chunks(len(everyone) if mesh.size else 0, 16):
        near = dolfinx.geometry.compute_collisions_points(tree, np.pad(everyone[part], ((0, 0), (0, 3 - mesh.dim))))
        asked = part.start + np.repeat(np.arange(near.num_nodes), np.diff(near.offsets))
        inside = geometry.barycentric(mesh.corners(near.array), everyone[asked])
        hit = inside.min(axis=1) >= -_SLACK
        cells, inside = near.array[hit], np.where(inside[hit] < 1e-14, 0.0, inside[hit])
        switching = np.einsum("ni,ni->n", reference.basis(space.degree, inside), coefficients[cells])
        np.fmax.at(values, asked[hit], own.law(switching) * np.isin(cells, actuator.support.patch.cells))
    starts = offsets(comm, len(points))
    return np.fmax.reduce(comm.alltoall(np.split(values, starts[1:-1])))
