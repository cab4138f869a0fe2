"""The errors against an exact solution: of the control in L¹, the state in L², and the adjoint in L∞."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Floats, Ints, chunks
from ..._base.parallel import collectively, largest, total
from ..._cutting import geometry, reference
from ..._data.values import Datum
from ..._fem.control import Control
from ..._fem.space import Space
from ..._mesh.patch import Patch
from ..._problem.model import Model
from .control_error import control_error

_HEAVY = 2e-3
"""A cell with this share of the squared error may hold a singularity, and gets a finer rule."""
_PLATEAU = 5000
"""With so many cells near the maximum, the error is smooth, and well sampled."""


@dataclass(frozen=True)
class Errors:
    control: float | None
    state: float
    adjoint: float | None
    """A simulation has only the state's."""


def measure_errors(
    model: Model,
    state: Floats,
    adjoint: Floats,
    control: Control,
    resolution: int = 1,
) -> Errors:
    """A higher `resolution` refines every measurement. Collective."""
    space, exact = control.space, model.exact
    assert exact is not None
    if not exact.is_optimal:
        return Errors(None, _l2_error(_Comparison(space, exact.state, state), resolution), None)
    pairs = zip(model.controls, control.parts, strict=True)
    return Errors(
        sum(control_error(exact.adjoint, part, *found, resolution) for part, found in pairs),
        _l2_error(_Comparison(space, exact.state, state), resolution),
        _max_error(_Comparison(space, exact.adjoint, adjoint), resolution),
    )


class _Comparison:
    """An exact function and a finite element function, at the same points of any cells."""

    def __init__(self, space: Space, exact: Datum, vector: Floats) -> None:
        self.space, self.comm, self.exact = space, space.comm, exact
        self.coefficients = space.on_cells(vector)

    def values(self, cells: Ints, points: Floats) -> tuple[Floats, Floats]:
        exact = self.exact(geometry.map_points(self.space.mesh.corners(cells), points))
        return exact.T, self.coefficients[cells] @ reference.basis(self.space.degree, points).T

    def differences(self, cells: Ints, points: Floats, reduce: Callable[[Floats], Floats]) -> Floats:
        """The absolute differences, reduced to one number for each cell. Collective."""
        with collectively(self.comm):
            batches = (self.values(cells[part], points) for part in chunks(len(cells), len(points)))
            return np.concatenate([reduce(np.abs(exact - found)) for exact, found in batches])


def _l2_error(pair: _Comparison, resolution: int) -> float:
    space = pair.space

    def squares(cells: Ints, divisions: int) -> Floats:
        points, weights = reference.composite(space.dim, 2 * space.degree + 4, divisions)
        return pair.differences(cells, points, lambda error: error**2 @ weights) * Patch(space.mesh, cells).measures

    shares = squares(np.arange(space.mesh.size), resolution)
    heavy = np.flatnonzero(shares > _HEAVY * total(pair.comm, shares))
    shares[heavy] = squares(heavy, resolution * (8 if space.dim < 3 else 2))
    return math.sqrt(total(pair.comm, shares))


def _max_error(pair: _Comparison, resolution: int) -> float:
    """Search ever finer lattices in the ever fewer cells that may hold the maximum."""
    cells, worst = np.arange(pair.space.mesh.size), 0.0
    degree, finest = pair.space.degree, 96 if pair.space.dim < 3 else 24
    for divisions, keep in ((2 * degree, 0.5), (6 * degree, 0.95), (finest, 1.0)):
        points = reference.interior(reference.lattice(pair.space.dim, divisions * resolution)[0])
        peaks = pair.differences(cells, points, lambda error: error.max(axis=1))
        worst = largest(pair.comm, peaks, worst)
        cells = cells[peaks > keep * worst]
        if total(pair.comm, len(cells)) > _PLATEAU * resolution and keep > 0.9:
            break
    return worst
