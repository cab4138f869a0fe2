"""How the integrals see a finite element function of degree 1 to 3.

They replace it, and the test functions, by their L² projections onto the affine functions on each simplex of a
lattice in the cell. For degree 1 that changes nothing. For degree 2 the error in the switching set has zero mean,
and the load stays the gradient of a convex function.
"""

from functools import cache

import numpy as np

from .._base.arrays import Floats, row_range
from . import reference

UNCUT = 0


class Lattice:
    """A subdivision of the reference cell, and the basis functions projected onto it."""

    def __init__(self, dim: int, degree: int, divisions: int, interpolated: bool = False) -> None:
        """An `interpolated` function errs more, but stays continuous and keeps its zeros on facets.

        With `UNCUT` divisions the mass matrices are exact. That is for a control that never switches inside a cell.
        """
        self.dim, self.degree, self.divisions = dim, degree, divisions
        self.corners = np.eye(dim + 1)[None]
        if divisions > 1:
            points, cells = reference.lattice(dim, divisions)
            self.corners = points[cells]
        self.size = len(self.corners)
        self.table = self.corners
        """Shape (simplices, d + 1, basis functions)."""
        if interpolated:
            self.table = reference.basis(degree, self.corners)
        elif degree > 1 and dim:
            rule = reference.quadrature(dim, degree + 1)
            self.table = reference.projector(1, *rule) @ reference.basis(degree, rule[0] @ self.corners)
        self.mean = self.table.mean(axis=(0, 1))
        masses = reference.vertex_masses(dim, degree) if divisions == UNCUT and dim else self._projected_masses()
        self.mass = np.ascontiguousarray(np.concatenate([masses, masses.sum(axis=0, keepdims=True)]))
        """∫ λ_v φ_i φ_j: the mass matrix for each vertex's share of an affine density; and then their sum."""
        others = self.table[:, :, dim + 1 :]
        places = reference.nodes(dim, degree)[dim + 1 :] if others.size else np.empty((0, dim + 1))
        self.bulges = np.ascontiguousarray(np.column_stack([places, others.min(axis=(0, 1)), others.max(axis=(0, 1))]))
        """For each node that is no vertex: its barycentric coordinates, and the range of its function in `table`."""

    def _projected_masses(self) -> Floats:
        points, weights = reference.quadrature(self.dim, 3)
        tests = points @ self.table
        return np.einsum("q,sqv,sqi,sqj->vij", weights / self.size, points @ self.corners, tests, tests, order="C")

    def bounds(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Bounds on a function over each cell's lattice, which see a sign change between the nodes too."""
        low, high = row_range(coefficients[:, : self.dim + 1])
        for node, (*place, least, most) in enumerate(self.bulges, start=self.dim + 1):
            bulge = coefficients[:, node] - coefficients[:, : self.dim + 1] @ place
            low += np.minimum(bulge * least, bulge * most)
            high += np.maximum(bulge * least, bulge * most)
        return low, high


lattice_for = cache(Lattice)
