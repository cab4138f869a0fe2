"""Layers of a poor conductor that are thinner than the cells. A cell's mean diffusion loses their resistance."""

import numpy as np

from ..._base.arrays import Floats
from ..._base.parallel import total
from ..._cutting import geometry, reference
from ..._data.formulas.tape import Tape
from ..._data.piecewise import Piecewise
from ..._data.projection import Quadrature, project
from ..._data.values import Datum
from ..._fem.support import project_onto
from ..._mesh.patch import Patch

NOTICEABLE = 0.01
"""Of the part's resistance."""
_RULE = Quadrature(4, NOTICEABLE / 100)
_CLEARLY = 2.0
"""A cell hides a layer if its mean resistivity is so many times that at each of its vertices."""


def hidden_resistance(cells: Patch, diffusion: Piecewise[Datum]) -> float:
    """The share of ∫ 1 / diffusion that lies in layers which no vertex is in. Collective."""
    if not any(each.tape.guard_count or each.tape.fields for each in diffusion.by_region):
        return 0.0
    means, seen, vertices = (
        _resistivities(cells, diffusion),
        np.zeros(len(cells)),
        reference.interior(np.eye(cells.dim + 1), 1e-6),
    )
    for datum, rows in diffusion.parts(cells.labels):
        seen[rows] = 1 / datum.tape(geometry.map_points(cells.corners(rows), vertices)).min(axis=0)
    return _share(cells, np.where(means > _CLEARLY * seen, means - seen, 0), means)


def lost_resistance(cells: Patch, diffusion: Piecewise[Datum]) -> float:
    """The share that the cells' means lose, whether the vertices see the layer or not. Collective."""
    means = _resistivities(cells, diffusion)
    return _share(cells, np.abs(means - 1 / project_onto(cells, diffusion, 0, _RULE).coefficients[:, 0]), means)


def _resistivities(cells: Patch, diffusion: Piecewise[Datum]) -> Floats:
    means = np.zeros(len(cells))
    for datum, rows in diffusion.parts(cells.labels):
        own, inverse = cells[rows], Datum(Tape(1 / datum.expression, datum.tape.place))
        means[rows] = project(cells.mesh.comm, inverse, own.corners, own.sizes, 0, _RULE).coefficients[:, 0]
    return means


def _share(cells: Patch, part: Floats, whole: Floats) -> float:
    return total(cells.mesh.comm, cells.sizes * part) / total(cells.mesh.comm, cells.sizes * whole)
