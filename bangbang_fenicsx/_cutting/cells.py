"""The exact integrals of a control u(q) over simplices of any dimension: cells, or facets. The kernel does the work."""

import ctypes
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from .._base.arrays import Floats, Ints, chunks
from . import reference
from .cut import Pieces
from .kernel.library import address, call
from .kernel.pieces import collect
from .lattice import Lattice, lattice_for
from .law import ControlLaw

_STEP_DEGREE = 4
"""On a step, the derivative is a product of four affine functions: two tests, the drop and the density."""


class Part(IntEnum):
    """Which part of the law holds on a cell, numbered as in the kernel."""

    LOWER, ZERO, UPPER, RAMP, CROSSED = range(5)


@dataclass(frozen=True)
class Partition:
    """Pieces on each of which the control is affine. Their parents count the lattice's simplices, cell by cell."""

    pieces: Pieces
    control: Floats
    """Its values at the pieces' corners."""


class _Field(ctypes.Structure):
    _fields_ = (("rows", ctypes.c_void_p), ("constant", ctypes.c_double))


class _Cells(ctypes.Structure):
    """The kernel's `Cells`, with its inner structures written out."""

    _fields_ = (
        *((name, ctypes.c_int64) for name in ("count", "simplices", "nodes")),
        *((name, ctypes.c_void_p) for name in ("corners", "table", "mass", "bulges")),
        *((name, ctypes.c_double) for name in ("tikhonov", "sparsity")),
        *((name, _Field) for name in ("switching", "lower", "upper", "density")),
    )


class _Rule(ctypes.Structure):
    _fields_ = (("count", ctypes.c_int64), ("points", ctypes.c_void_p), ("weights", ctypes.c_void_p))


@dataclass(frozen=True)
class CellControl:
    """Integrals of the control over each cell, per unit volume. Only crossed cells are subdivided."""

    law: ControlLaw
    lattice: Lattice
    coefficients: Floats
    """Of q, shape (cells, basis functions)."""
    bounds: tuple[Floats | None, Floats | None] = (None, None)
    """The coefficients of a lower or upper bound that varies, and so replaces the law's."""
    density: Floats | None = None
    """The vertex values of an affine weight on all integrals, such as the radius."""

    @cached_property
    def parts(self) -> Ints:
        result = np.empty(len(self.coefficients), np.int8)
        call(self.lattice.dim, "parts", self._packed, result)
        return result

    @property
    def crossed(self) -> Ints:
        return np.flatnonzero(self.parts == Part.CROSSED)

    @property
    def varying(self) -> Ints:
        """The cells on which the control depends on q."""
        return np.flatnonzero(self.parts >= Part.RAMP)

    def loads(self, only_ramps: bool = False) -> Floats:
        """∫ u φ_i, shape (cells, basis functions)."""
        result = np.empty(self.coefficients.shape)
        call(self.lattice.dim, "loads", self._packed, only_ramps, result)
        return result

    @cached_property
    def means(self) -> Floats:
        """Without the density."""
        return replace(self, density=None).loads().sum(axis=1)

    def at(self, points: Floats) -> Floats:
        """The control at one barycentric point of each cell."""
        table = reference.basis(self.lattice.degree, points)
        lower, upper = (None if rows is None else np.einsum("ni,ni->n", rows, table) for rows in self.bounds)
        switching = np.einsum("ni,ni->n", self.coefficients, table)
        return self.law.between(switching, lower, upper)

    def projection(self) -> Floats:
        """The coefficients of the control's L² projection on each cell."""
        return replace(self, density=None).loads() @ np.linalg.inv(
            reference.mass(self.lattice.dim, self.lattice.degree)
        )

    def derivatives(self) -> tuple[Ints, Floats]:
        """Minus the derivative of `loads` by the coefficients: the cells that have one, and the matrices."""
        cells, nodes = self.varying, self.coefficients.shape[1]
        points, weights = map(np.ascontiguousarray, reference.quadrature(max(self.lattice.dim - 1, 0), _STEP_DEGREE))
        rule, result = _Rule(len(weights), address(points), address(weights)), np.empty((len(cells), nodes, nodes))
        call(self.lattice.dim, "derivatives", self._packed, rule, len(cells), cells, result)
        return cells, result

    def totals(self, law: ControlLaw, volumes: Floats) -> tuple[float, Floats]:
        """The integral of the cost of `law`, and the measure of each `Part` of the control's own law."""
        result = np.empty(Part.CROSSED + 2)
        call(self.lattice.dim, "totals", self._packed, np.ascontiguousarray(volumes, np.float64), result)
        magnitude, square = result[Part.CROSSED :]
        return float(0.5 * law.tikhonov * square + law.sparsity * magnitude), result[: Part.CROSSED]

    def complementarity(self, best: "CellControl") -> Floats:
        """∫ p (u - v) + cost(u) - cost(v), where `best` is the control v = law(p)."""
        return self._compare("complementarities", best)

    def distances(self, other: "CellControl") -> Floats:
        """The L¹ distance to another control."""
        return self._compare("distances", other)

    def least_jump(self) -> float:
        """Of the control at a step of its law. Under bounds that vary, the least of the cells that it switches in."""
        law = self.law
        if not len(jumps := law.bands.jump[law.bands.jump > 0]) or all(rows is None for rows in self.bounds):
            return float(jumps.min(initial=np.inf))
        cells = self.crossed
        lower, upper = (
            np.full(len(cells), end) if rows is None else rows[cells].mean(axis=1)
            for rows, end in zip(self.bounds, (law.lower, law.upper), strict=True)
        )
        rest = np.clip(0, lower, upper) if law.sparsity else lower
        steps = np.concatenate([upper - rest, rest - lower])
        return float(steps[steps > 0].min(initial=np.inf))

    def partition(self) -> Partition:
        dim = self.lattice.dim
        expected = len(self.coefficients) * (self.lattice.size + 2 * dim * self.lattice.divisions ** max(dim - 1, 0))
        parent, corners, size, control = collect(dim, "partition", self._packed, corners=dim + 1, expected=expected)
        return Partition(Pieces(parent, corners, size), control)

    def partitions(self) -> Iterator[tuple[Ints, Partition]]:
        """The crossed cells in batches, each with its pieces."""
        crossed = self.crossed
        for part in chunks(len(crossed), self.lattice.size * (self.lattice.dim + 1)):
            yield crossed[part], self.on(crossed[part]).partition()

    def on(self, cells: Ints | slice) -> "CellControl":
        """The same control on some of its cells."""
        lower, upper, density = (None if rows is None else rows[cells] for rows in (*self.bounds, self.density))
        return replace(self, coefficients=self.coefficients[cells], bounds=(lower, upper), density=density)

    def _compare(self, integral: str, other: "CellControl") -> Floats:
        assert other.lattice is self.lattice
        assert other.coefficients.shape == self.coefficients.shape
        result = np.empty(len(self.coefficients))
        call(self.lattice.dim, integral, self._packed, other._packed, result)
        return result

    @cached_property
    def _packed(self) -> _Cells:
        law, lattice = self.law, self.lattice
        given = (self.coefficients, *self.bounds, self.density)
        arrays = [None if rows is None else np.ascontiguousarray(rows, np.float64) for rows in given]
        fields = (
            _Field(None if rows is None else address(rows), constant)
            for rows, constant in zip(arrays, (0.0, law.lower, law.upper, 1.0), strict=True)
        )
        tables = map(address, (lattice.corners, lattice.table, lattice.mass, lattice.bulges))
        sizes = len(self.coefficients), lattice.size, len(lattice.mean)
        packed = _Cells(*sizes, *tables, law.tikhonov, law.sparsity, *fields)
        packed.arrays = arrays  # it holds only their addresses
        return packed


def on_simplices(law: ControlLaw, values: Floats) -> CellControl:
    """The control where q is affine, from its vertex values of shape (n, d + 1)."""
    return CellControl(law, lattice_for(values.shape[1] - 1, 1, 1), values)
