"""Values between the points of a field: on a grid, or on simplices. Each rank holds all the data."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Bools, Floats, Ints, chunks
from .._kernel.tree import SimplexTree
from .._simplex import reference

_GAP = 10
"""Between scattered points, a place lies in a gap if it is this many of their spacings from the nearest."""


class Found(NamedTuple):
    values: Floats
    """Outside the data, those at the nearest place."""
    distances: Floats
    """To that place."""
    spacings: Floats | float
    """Of the data there."""
    in_gap: Bools | bool = False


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

    def __call__(self, points: Floats, component: int, radius: float) -> Found:
        from scipy.ndimage import map_coordinates

        nearest = np.clip(points, [each[0] for each in self.lines], [each[-1] for each in self.lines])
        places = [np.interp(x, each, np.arange(len(each))) for x, each in zip(nearest.T, self.lines, strict=True)]
        values = map_coordinates(self.values[..., component], places, order=1, mode="nearest")
        return Found(values, np.linalg.norm(points - nearest, axis=1), self.spacing)


@dataclass(frozen=True, eq=False)
class Simplices:
    """A polynomial on each."""

    points: Floats
    cells: Ints
    degree: int
    dofs: Ints
    """Each cell's rows of `values`, which has a column for each component."""
    values: Floats
    are_scattered: bool = False
    """Whether the cells only join scattered points, and say nothing of where there are data."""

    @property
    def is_piecewise_constant(self) -> bool:
        return self.degree == 0

    @cached_property
    def spacing(self) -> float:
        sizes = self._edges(np.arange(0, len(self.cells), 1 + len(self.cells) // 10_000)).mean(axis=1)
        return float(np.exp(np.log(sizes[sizes > 0]).mean()))

    def __call__(self, points: Floats, component: int, radius: float) -> Found:
        cells, shares, distances = self._tree.nearest(points, radius)
        coefficients = self.values[self.dofs.take(cells, axis=0), component]
        values = np.einsum("ni,ni->n", reference.basis(self.degree, shares), coefficients)
        if self.are_scattered:
            return Found(values, distances, self.spacing, self._in_gap(points, cells))
        spacings = np.ones(len(points))
        spacings[distances > 0] = self._edges(cells[distances > 0]).max(axis=1)
        return Found(values, distances, spacings)

    @cached_property
    def _tree(self) -> SimplexTree:
        return SimplexTree(self.points, self.cells)

    def _edges(self, cells: Ints | slice) -> Floats:
        corners, (first, second) = self.points[self.cells[cells]], np.triu_indices(self.cells.shape[1], 1)
        return np.sqrt(np.square(corners[:, first] - corners[:, second]).sum(axis=2))

    @cached_property
    def _reaches(self) -> Floats:
        """For each cell, how far from its vertices a gap begins; infinite if it is too small to hold one."""
        edges = (self._edges(part) for part in chunks(len(self.cells), 16))
        shortest, longest = np.concatenate([[each.min(axis=1), each.max(axis=1)] for each in edges], axis=1)
        vertices, logarithms = self.cells.ravel(), np.repeat(np.log(shortest), self.cells.shape[1])
        spacings = np.exp(np.bincount(vertices, logarithms) / np.maximum(np.bincount(vertices), 1))
        reaches = _GAP * spacings[self.cells].max(axis=1)
        return np.where(longest > reaches, reaches, np.inf)

    def _in_gap(self, points: Floats, cells: Ints) -> Bools:
        result = np.isfinite(self._reaches[cells])
        offsets = self.points[self.cells[cells[result]]] - points[result, None]
        result[result] = np.linalg.norm(offsets, axis=2).min(axis=1) > self._reaches[cells[result]]
        return result
