"""The errors against an exact solution: of the control in L¹, the state in L², and the adjoint in L∞."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints, chunks, row_range
from .._control.cells import on_simplices
from .._control.law import ControlLaw
from .._data.values import Datum
from .._discrete.control import Control
from .._discrete.model import Model
from .._discrete.space import Space
from .._parallel import collectively, largest, total
from .._simplex import geometry, reference

_DIVISIONS = {2: (8, 12), 3: (2, 3)}
"""Of the coarser of the two lattices on which the controls are compared, for degree 1 and 2."""


@dataclass(frozen=True)
class Errors:
    control: float
    state: float
    adjoint: float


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
    return Errors(
        _control_error(_Comparison(space, exact.adjoint, control.switching), control, resolution),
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


def _composite(dim: int, degree: int, divisions: int) -> tuple[Floats, Floats]:
    points, weights = reference.quadrature(dim, degree)
    nodes, cells = reference.lattice(dim, divisions)
    return (points @ nodes[cells]).reshape(-1, dim + 1), np.tile(weights, len(cells)) / len(cells)


def _l2_error(pair: _Comparison, resolution: int) -> float:
    space = pair.space

    def squares(cells: Ints, divisions: int) -> Floats:
        points, weights = _composite(space.dim, 2 * space.degree + 4, divisions)
        return pair.differences(cells, points, lambda error: error**2 @ weights) * space.mesh.volumes[cells]

    shares = squares(np.arange(space.mesh.size), resolution)
    heavy = np.flatnonzero(shares > 2e-3 * total(pair.comm, shares))  # a singularity may lie in these
    shares[heavy] = squares(heavy, resolution * (8 if space.dim == 2 else 2))
    return math.sqrt(total(pair.comm, shares))


def _max_error(pair: _Comparison, resolution: int) -> float:
    """Search ever finer lattices in the ever fewer cells that may hold the maximum."""
    cells, worst = np.arange(pair.space.mesh.size), 0.0
    degree, finest = pair.space.degree, 96 if pair.space.dim == 2 else 24
    for divisions, keep in ((2 * degree, 0.5), (6 * degree, 0.95), (finest, 1.0)):
        points = reference.interior(reference.lattice(pair.space.dim, divisions * resolution)[0])
        peaks = pair.differences(cells, points, lambda error: error.max(axis=1))
        worst = largest(pair.comm, peaks, worst)
        cells = cells[peaks > keep * worst]
        if total(pair.comm, len(cells)) > 5000 * resolution and keep > 0.9:
            break  # so many near the maximum: the error is smooth, and well sampled
    return worst


def _control_error(pair: _Comparison, control: Control, resolution: int) -> float:
    """The controls differ on a sliver that quadrature misses, so sub-cells are cut along both switching sets."""
    ((actuator, own),) = control.parts
    space, support, law = pair.space, actuator.support.patch, actuator.law
    probes = reference.interior(reference.lattice(space.dim, 2 * resolution)[0])
    flat, result = (_DIVISIONS[space.dim][space.degree - 1] + (space.mesh.global_size < 2000)) * resolution, 0.0
    with collectively(pair.comm):
        for part in chunks(len(support.cells), len(probes)):
            cells = support.cells[part]
            exact, found = pair.values(cells, probes)
            bands = _safe_band(law, exact, probes), _safe_band(own.law, found, probes)
            cut = (bands[0] < 0) | (bands[1] < 0)
            # The lattice's error falls with the square of its width, so two lattices extrapolate it away.
            coarse, fine = (_cut_distance(pair, law, own.law, cells[cut], flat * k) for k in (1, 2))
            sloped = ~cut & ((law.bands.slope[bands[0]] != 0) | (own.law.bands.slope[bands[1]] != 0))
            steps = np.abs(law.bands.low[bands[0]] - own.law.bands.low[bands[1]]) * (~cut & ~sloped)
            result += (4 * fine - coarse) / 3 + steps @ space.mesh.volumes[cells]
            result += _smooth_distance(pair, law, own.law, cells[sloped], resolution)
    return abs(total(pair.comm, result))


def _safe_band(law: ControlLaw, values: Floats, probes: Floats) -> Ints:
    """The band of each cell, or -1 if a level may cross it between the probes."""
    affine_part = values @ (probes @ np.linalg.pinv(probes))
    margin = 2 * row_range(np.abs(values - affine_part))[1]
    low, high = row_range(values)
    return law.classify(low - margin, high + margin)


def _cut_distance(pair: _Comparison, law: ControlLaw, found_law: ControlLaw, cells: Ints, divisions: int) -> float:
    nodes, simplices = reference.lattice(pair.space.dim, divisions)
    result = 0.0
    for part in chunks(len(cells), len(simplices)):
        exact, found = pair.values(cells[part], reference.interior(nodes))
        controls = law(exact), found_law(found)
        # Skip the many cells on which both controls are one constant.
        varies = np.flatnonzero((np.ptp(controls[0], axis=1) > 0) | (controls[0] != controls[1]).any(axis=1))
        first, second = (values[varies][:, simplices].reshape(-1, simplices.shape[1]) for values in (exact, found))
        bands = law.classify(*row_range(first)), found_law.classify(*row_range(second))
        same = (law.bands.low[bands[0]] == found_law.bands.low[bands[1]]) & (bands[0] >= 0) & (bands[1] >= 0)
        differ = np.flatnonzero(~same | (law.bands.slope[bands[0]] != 0) | (found_law.bands.slope[bands[1]] != 0))
        volumes = pair.space.mesh.volumes[cells[part][varies[differ // len(simplices)]]] / len(simplices)
        result += float(on_simplices(law, first[differ]).distances(on_simplices(found_law, second[differ])) @ volumes)
    return result


def _smooth_distance(pair: _Comparison, law: ControlLaw, found_law: ControlLaw, cells: Ints, resolution: int) -> float:
    points, weights = _composite(pair.space.dim, 4, pair.space.degree * resolution + (pair.space.dim == 2))
    result = 0.0
    for part in chunks(len(cells), len(points)):
        exact, found = pair.values(cells[part], points)
        result += float(np.abs(law(exact) - found_law(found)) @ weights @ pair.space.mesh.volumes[cells[part]])
    return result
