"""The right sides of the strong equations, to which each part adds its share for the indicators."""

import numpy as np

from .._base.arrays import Floats
from .._cutting import reference
from .._mesh.patch import Locus, Patch


class Side:
    """On each simplex of a patch: a polynomial, and the mean square of what is orthogonal to it."""

    def __init__(self, patch: Patch, degree: int) -> None:
        self.patch = patch
        self.coefficients = np.zeros((len(patch), len(reference.nodes(patch.dim, degree))))
        self.remainder = np.zeros(len(patch))
        self.is_given = False


class Sides:
    """Of one equation: on all cells, and on the sides of facets through which something may enter."""

    def __init__(self, cells: Patch, facets: Patch, degree: int) -> None:
        self.cells, self.facets = Side(cells, degree), Side(facets, degree)
        self.has_points = False
        """Whether it has point sources too. The jumps show them, but the solution is unbounded there."""

    def of(self, patch: Patch) -> Side:
        return self.facets if patch.on_facets else self.cells

    def add(self, patch: Patch, coefficients: Floats, remainder: Floats | float = 0.0) -> None:
        side = self.of(patch)
        side.is_given = True
        if patch.locus is not Locus.BODY:
            coefficients, remainder = coefficients * patch.shares[:, None], remainder * patch.shares**2
        if isinstance(patch.index, slice):
            side.coefficients += coefficients
            side.remainder += remainder
            return
        rows = patch.rows_in(side.patch)
        side.coefficients[rows[rows >= 0]] += coefficients[rows >= 0]
        side.remainder[rows[rows >= 0]] += np.broadcast_to(remainder, len(rows))[rows >= 0]
