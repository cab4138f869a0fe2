"""The true shape of cells, which a higher-order mesh gives. The cells themselves stay straight."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.parallel import Comm, Lookup, offsets
from .._cutting import reference

_NOISE = 16
"""An offset below this multiple of the coordinates' round-off is none."""


@dataclass(frozen=True)
class Curves:
    """For each curved cell, the polynomial that leads from the straight cell to the true one."""

    degree: int
    cells: Ints
    shifts: Floats
    """Its values at the nodes of a Lagrange element, shape (curved cells, nodes, d)."""

    @staticmethod
    def of(degree: int, cells: Ints, shifts: Floats, corners: Floats, precision: float = 2.2e-16) -> "Curves":
        """Without the cells, given with their corners, that are straight up to round-off."""
        noise = _NOISE * precision * np.abs(corners).max(axis=(1, 2), keepdims=True, initial=0)
        shifts = np.where(np.abs(shifts) > noise, shifts, 0.0)
        is_curved = shifts.any(axis=(1, 2))
        return Curves(degree, cells[is_curved], shifts[is_curved])

    @property
    def nodes(self) -> Floats:
        return reference.nodes(self.shifts.shape[2], self.degree)

    def at(self, points: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """The shifts at barycentric points, which are the same in all cells or have a row for each."""
        return reference.basis(self.degree, points) @ self.shifts[rows]

    def rows(self, count: int) -> Ints:
        """For each of `count` cells, its row in `shifts`, or -1."""
        result = np.full(count, -1)
        result[self.cells] = np.arange(len(self.cells))
        return result

    def fetched(self, comm: Comm, count: int, fetch: Lookup) -> "Curves":
        """Those of the cells that `fetch` brings, of which this rank holds `count`. Collective."""
        rows = self.rows(count)
        rows[self.cells] += offsets(comm, len(self.cells))[comm.rank]
        rows = fetch(rows)
        cells = np.flatnonzero(rows >= 0)
        return Curves(self.degree, cells, Lookup(comm, len(self.cells), rows[cells])(self.shifts))
