"""Values between the points of a field: on a grid, or on simplices. Each rank holds all the data."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._base.arrays import Bools, Floats, Ints
from ..._cutting import reference
from ..._cutting.kernel.tree import SimplexTree

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_NEIGHBOUR, _GAP = 8, 5
"""Between scattered points, a place lies in a gap if the nearest is farther from it than five times the distance
to its own eighth neighbour."""
_DIFFERENCE = 1e-5
"""The step for a derivative, as a share of a cell. It balances round-off against the polynomials' third order."""


class Found(NamedTuple):
    values: Floats
    """Outside the data, those at the nearest place."""
    distances: Floats
    """To that place."""
    spacings: Floats | float
    """Of the data there."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Multilinear between the lines of a rectilinear grid."""

    lines: tuple[Floats, ...]
    values: Floats
    """An axis for each coordinate, and one for the components."""
    is_piecewise_constant = False

    @property
    def spacing(self) -> float:
        return float(np.mean([np.ptp(each) / (len(each) - 1) for each in self.lines]))

    @property
    def outline(self) -> Floats:
        return np.array([*itertools.product(*(each[[0, -1]] for each in self.lines))])

    def __call__(self, points: Floats, component: int, radius: float, direction: Floats | None = None) -> Found:
        """With a `direction`, the values are the derivatives along it."""
        from scipy.ndimage import map_coordinates

        nearest = np.clip(points, [each[0] for each in self.lines], [each[-1] for each in self.lines])
        places = np.array(
            [np.interp(x, each, np.arange(len(each))) for x, each in zip(nearest.T, self.lines, strict=True)]
        )
        at = partial(map_coordinates, self.values[..., component], order=1, mode="nearest")
        values = at(places) if direction is None else np.zeros(len(points))
        for axis, lines in enumerate(self.lines) if direction is not None else ():
            before, after, cell = places.copy(), places.copy(), np.minimum(places[axis].astype(int), len(lines) - 2)
            before[axis], after[axis] = cell, cell + 1
            values += np.asarray(direction)[axis] * (at(after) - at(before)) / np.diff(lines)[cell]
        return Found(values, np.linalg.norm(points - nearest, axis=1), self.spacing)

    def in_gap(self, points: Floats) -> Bools:
        return np.zeros(len(points), bool)


@dataclass(frozen=True, eq=False)
class Simplices:
    """A polynomial on each."""

    points: Floats
    cells: Ints
    degree: int
    dofs: Ints
    """Each cell's rows of `values`, which has a column for each component."""
    values: Floats

    @property
    def is_piecewise_constant(self) -> bool:
        return self.degree == 0

    @cached_property
    def spacing(self) -> float:
        sizes = self._edges(np.arange(0, len(self.cells), 1 + len(self.cells) // 10_000)).mean(axis=1)
        return float(np.exp(np.log(sizes[sizes > 0]).mean()))

    @property
    def outline(self) -> Floats:
        return self.points

    def __call__(self, points: Floats, component: int, radius: float, direction: Floats | None = None) -> Found:
        """With a `direction`, the values are the derivatives along it."""
        cells, shares, distances = self._tree.nearest(points, radius)
        table = reference.basis(self.degree, shares) if direction is None else self._slopes(cells, shares, direction)
        values = np.einsum("ni,ni->n", table, self.values[self.dofs.take(cells, axis=0), component])
        spacings = np.ones(len(points))
        spacings[distances > 0] = self._edges(cells[distances > 0]).max(axis=1)
        return Found(values, distances, spacings)

    def in_gap(self, points: Floats) -> Bools:
        return np.zeros(len(points), bool)

    @cached_property
    def _tree(self) -> SimplexTree:
        return SimplexTree(self.points, self.cells)

    def _slopes(self, cells: Ints, shares: Floats, direction: Floats) -> Floats:
        """Of the basis functions, by differences of each cell's own polynomials."""
        corners = self.points[self.cells[cells]]
        rates = direction @ np.linalg.pinv(corners[:, 1:] - corners[:, :1])
        rates = np.column_stack([-rates.sum(axis=1), rates])
        steps = _DIFFERENCE / np.maximum(np.abs(rates).max(axis=1, keepdims=True), np.finfo(float).tiny ** 0.5)
        after, before = (reference.basis(self.degree, shares + sign * steps * rates) for sign in (1, -1))
        return (after - before) / (2 * steps)

    def _edges(self, cells: Ints | slice) -> Floats:
        corners, (first, second) = self.points[self.cells[cells]], np.triu_indices(self.cells.shape[1], 1)
        return np.sqrt(np.square(corners[:, first] - corners[:, second]).sum(axis=2))


class Scattered(Simplices):
    """Its cells only join the points, and say nothing of where there are data."""

    def __call__(self, points: Floats, component: int, radius: float, direction: Floats | None = None) -> Found:
        return super().__call__(points, component, radius, direction)._replace(spacings=math.inf)

    def in_gap(self, points: Floats) -> Bools:
        distances, nearest = self._neighbours.query(points)
        result = distances > self.spacing
        result[result] = (
            distances[result] > _GAP * self._neighbours.query(self.points[nearest[result]], [_NEIGHBOUR])[0].ravel()
        )
        return result

    @cached_property
    def _neighbours(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self.points)
