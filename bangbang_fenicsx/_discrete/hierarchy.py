"""The nested meshes of a run, as the levels of geometric multigrid."""

from dataclasses import dataclass

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._arrays import Bools
from .._parallel import Comm, largest
from . import matrices

_DIRECT_LIMIT = {2: 8000, 3: 2000}
"""Up to this many unknowns a factorisation beats multigrid."""
_COARSENING = 2.5
"""A mesh stays in the hierarchy if it has this many times the unknowns of the one below."""


@dataclass(frozen=True)
class _Grid:
    matrix: PETSc.Mat
    prolongation: PETSc.Mat | None
    radius: float
    """Gershgorin's bound on the eigenvalues after Jacobi scaling; unlike an estimate, the same on any ranks."""

    def destroy(self) -> None:
        self.matrix.destroy()
        if self.prolongation is not None:
            self.prolongation.destroy()


class Hierarchy:
    """The operators of earlier meshes, which are nested, for geometric multigrid. It owns its matrices."""

    def __init__(self, comm: Comm, dim: int) -> None:
        self.comm, self.direct_limit = comm, _DIRECT_LIMIT[dim]
        self.grids: list[_Grid] = []
        self._free = np.empty(0, bool)

    def add(self, matrix: PETSc.Mat, free: Bools, prolongation: PETSc.Mat | None) -> None:
        """Put the next mesh on top, with its free unknowns and the prolongation from the one before."""
        if prolongation is not None and (matrix.size[0] <= self.direct_limit or not self.grids):
            prolongation.destroy()
            prolongation = None
        if prolongation is not None:
            matrices.mask(prolongation, free, self._free)
        self._free = free
        if prolongation is None:
            self.destroy()
        elif (below := self.grids[-1].prolongation) is not None and below.size[0] < _COARSENING * below.size[1]:
            product = prolongation.matMult(below)
            skipping = product.copy()  # the product itself keeps its factors alive
            product.destroy()
            prolongation.destroy()
            self.grids.pop().destroy()
            prolongation = skipping
        self.grids.append(_Grid(matrix, prolongation, self._radius(matrix) if prolongation else 0.0))

    def destroy(self) -> None:
        while self.grids:
            self.grids.pop().destroy()

    def _radius(self, matrix: PETSc.Mat) -> float:
        starts, _, values = matrix.getValuesCSR()
        sums = np.add.reduceat(np.abs(values, out=values), starts[:-1]) if len(values) else values
        return largest(self.comm, sums / matrices.diagonal(matrix))
