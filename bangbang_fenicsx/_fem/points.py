"""Evaluate a control at any points."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Floats
from .._base.parallel import offsets
from .._cutting import reference
from .._cutting.cells import CellControl
from .._mesh.labelled import LabelledMesh
from .._mesh.locating import holders
from .._mesh.patch import Patch
from .control import Actuator

_ON_FACET = 1e-6
"""A point with a smaller share in a cell's vertex lies on the facet opposite."""


def control_at(mesh: LabelledMesh, parts: Sequence[tuple[Actuator, CellControl]], points: Floats) -> Floats:
    """The sum of some controls at this rank's points, wherever their cells are; NaN outside the mesh. Collective."""
    everyone = np.concatenate(mesh.comm.allgather(points))
    asked, cells, inside = holders(mesh, everyone)
    found, acts = np.zeros(len(asked)), np.zeros(len(asked), bool)
    for actuator, control in parts:
        patch = actuator.support.patch
        for facet in range(mesh.dim + 1) if patch.on_facets else [None]:
            rows, shares = (
                Patch(mesh, cells, None if facet is None else np.full(len(cells), facet)).rows_in(patch),
                inside,
            )
            hit = rows >= 0
            if facet is not None:
                hit &= inside[:, reference.opposite(mesh.dim)[facet]] < _ON_FACET
                shares = inside[:, reference.entities(mesh.dim, patch.dim)[facet]]
            found[hit] += control.on(rows[hit]).at(shares[hit])
            acts |= hit
    # On the rim of a control's place, the control counts and not the 0 beside it.
    values = np.full((2, len(everyone)), np.nan)
    np.fmax.at(values[0], asked[acts], found[acts])
    values[1, asked] = 0
    starts = offsets(mesh.comm, len(points))
    acting, idle = np.fmax.reduce(mesh.comm.alltoall(np.split(values, starts[1:-1], axis=1)))
    return np.where(np.isnan(acting), idle, acting)
