"""The control u(q) on a set of cells, where q is a finite element function of degree 1 or 2.

The integrals replace q, and the test functions, by their L² projections onto the affine functions
on each simplex of a lattice in the cell. For degree 1 that changes nothing. For degree 2 the error in
the switching set has zero mean, and the load stays the gradient of a convex function.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from .._arrays import Floats, Ints, chunks, row_range, sum_by
from .._simplex import reference
from . import affine
from .law import ControlLaw


class Lattice:
    """A subdivision of the reference cell, and the basis functions projected onto it."""

    def __init__(self, dim: int, degree: int, divisions: int) -> None:
        self.dim, self.degree, self.divisions = dim, degree, divisions
        points, cells = reference.lattice(dim, divisions)
        self.corners = points[cells] if divisions > 1 else np.eye(dim + 1)[None]
        self.size = len(cells)
        rule = reference.quadrature(dim, degree + 1)
        projected = reference.projector(1, *rule) @ reference.basis(degree, rule[0] @ self.corners)
        self.table = self.corners if degree == 1 else projected
        """Shape (simplices, d + 1, basis functions)."""
        self.flat = self.table.reshape(-1, self.table.shape[2])
        self.mean = self.flat.mean(axis=0)
        self.mass = np.einsum("sai,ab,sbj->ij", self.table, reference.mass(dim, 1), self.table) / self.size

    def values(self, coefficients: Floats) -> Floats:
        """Vertex values on all simplices of the cells, shape (cells * size, d + 1)."""
        return (coefficients @ self.flat.T).reshape(-1, self.dim + 1)

    def bounds(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Bounds on `values` in each cell, which see a sign change between the nodes too."""
        low, high = row_range(coefficients[:, : self.dim + 1])
        for node, (i, j) in zip(range(self.dim + 1, len(self.mean)), reference.entities(self.dim, 1), strict=False):
            bulge = coefficients[:, node] - 0.5 * (coefficients[:, i] + coefficients[:, j])
            ends = bulge * self.flat[:, node].min(), bulge * self.flat[:, node].max()
            low += np.minimum(*ends)
            high += np.maximum(*ends)
        return low, high

    def batches(self, cells: Ints) -> Iterator[Ints]:
        return (cells[part] for part in chunks(len(cells), self.size))


lattice_for = cache(Lattice)


@dataclass(frozen=True)
class CellControl:
    """Integrals of the control over each cell, per unit volume. Only crossed cells are subdivided."""

    law: ControlLaw
    lattice: Lattice
    coefficients: Floats
    """Of q, shape (cells, basis functions)."""

    @cached_property
    def band(self) -> Ints:
        """The band of the law that holds each cell, or -1 for a crossed cell."""
        return self.law.classify(*self.lattice.bounds(self.coefficients))

    @cached_property
    def crossed(self) -> Ints:
        return np.flatnonzero(self.band < 0)

    @cached_property
    def sloped(self) -> Ints:
        """The cells that lie wholly on a ramp."""
        return np.flatnonzero(self.law.bands.slope[self.band])

    def loads(self) -> Floats:
        """∫ u φ_i, shape (cells, basis functions)."""
        lattice = self.lattice
        result = np.outer(self.law.bands.low, lattice.mean).take(self.band, axis=0)
        result[self.sloped] = self._on_ramps() @ lattice.mass
        for cells in lattice.batches(self.crossed):
            loads = affine.loads(self.law, lattice.values(self.coefficients[cells]))
            result[cells] = loads.reshape(len(cells), len(lattice.flat)) @ lattice.flat / lattice.size
        return result

    def derivatives(self) -> tuple[Ints, Floats]:
        """Minus the derivative of `loads` by the coefficients: the cells that have one, and the matrices."""
        lattice = self.lattice
        matrices = [-self.law.bands.slope[self.band[self.sloped], None, None] * lattice.mass]
        for cells in lattice.batches(self.crossed):
            simplices, local = affine.derivatives(self.law, lattice.values(self.coefficients[cells]))
            table = lattice.table[simplices % lattice.size]
            local = table.transpose(0, 2, 1) @ (local / lattice.size) @ table
            matrices.append(sum_by(simplices // lattice.size, local, len(cells)))
        return np.concatenate([self.sloped, self.crossed]), np.concatenate(matrices)

    def partitions(self) -> Iterator[tuple[Ints, affine.Partition]]:
        """The crossed cells in batches, each with its pieces. Parents count the lattice's simplices."""
        for cells in self.lattice.batches(self.crossed):
            yield cells, affine.partition(self.law, self.lattice.values(self.coefficients[cells]))

    def totals(self, law: ControlLaw, volumes: Floats) -> tuple[float, Floats]:
        """The integral of the cost of `law`, and the measure of each band of the control's own law."""
        bands, whole = self.law.bands, self.band >= 0
        measures = np.bincount(self.band[whole], volumes[whole], len(bands.low)).astype(np.float64)
        cost = measures @ law.cost(np.where(bands.slope == 0, bands.low, 0.0))
        ramps = self._on_ramps()
        squares = np.einsum("ni,ni->n", ramps @ self.lattice.mass, ramps)
        mean_cost = 0.5 * law.tikhonov * squares + law.sparsity * np.abs(ramps @ self.lattice.mean)
        cost += volumes[self.sloped] @ mean_cost
        points, weights = reference.quadrature(self.lattice.dim, 2)
        for cells, parts in self.partitions():
            sizes = parts.pieces.weight * volumes[cells[parts.pieces.parent // self.lattice.size]]
            sizes /= self.lattice.size
            measures += np.bincount(parts.band, sizes, len(measures))
            cost += sizes @ (law.cost(parts.control @ points.T) @ weights)
        return float(cost), measures

    def complementarity(self, best: "CellControl") -> Floats:
        """∫ p (u - v) + cost(u) - cost(v), where `best` is the control v = law(p)."""
        result = np.zeros(len(self.band))
        for cells in self.lattice.batches(np.flatnonzero(self._plateau() != best._plateau())):
            switching, adjoint = (self.lattice.values(each.coefficients[cells]) for each in (self, best))
            excess = affine.complementarity(self.law, switching, best.law, adjoint)
            result[cells] = excess.reshape(len(cells), self.lattice.size).mean(axis=1)
        return result

    def _plateau(self) -> Floats:
        """The value on cells where the control is constant, and NaN on the others."""
        bands = self.law.bands
        return np.where((self.band >= 0) & (bands.slope[self.band] == 0), bands.low[self.band], np.nan)

    def _on_ramps(self) -> Floats:
        """The coefficients of u on the sloped cells."""
        band = self.band[self.sloped, None]
        return self.law.bands.slope[band] * (self.coefficients[self.sloped] - self.law.bands.root[band])
