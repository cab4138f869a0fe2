"""The levels of multigrid: the nested meshes of a run, and below a large first mesh algebraic ones."""

import sys
from dataclasses import dataclass

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Bools
from .._base.parallel import Comm, largest
from . import matrices
from .petsc_options import PREFIX, default_options
from .smoother import crowded

_DIRECT_LIMIT = {1: 10**7, 2: 8000, 3: 2000}
"""Up to this many unknowns a factorisation beats multigrid."""
_WIDE_STENCIL = 4
"""Factors cost about this many times as much where a form couples the two cells of a facet."""
_COARSENING = 2.5
"""A mesh stays in the hierarchy if it has this many times the unknowns of the one below."""
_ITERATIONS_PER_DIGIT = 6
"""Multigrid needs 1 to 4 where it suits the mesh. On very flat cells it needs 10 and more."""
_CHEAP_FACTORS = {1: 10**7, 2: 200_000, 3: 25_000}
"""Beyond this many unknowns, a factorisation costs more than those iterations do, and ever more so."""
_ALGEBRAIC_PREFIX = f"{PREFIX}coarsening_"
_AGGREGATION = {"pc_type": "gamg", "pc_gamg_threshold": 0.01, "mg_coarse_pc_type": "none", "mg_levels_ksp_type": "none"}
"""The threshold keeps aggregates from reaching along flat cells or across materials. Only the levels are used."""


@dataclass(frozen=True)
class _Grid:
    matrix: PETSc.Mat
    prolongation: PETSc.Mat | None
    radius: float
    """Gershgorin's bound on the eigenvalues after Jacobi scaling; unlike an estimate, the same on any ranks."""
    crowd: Bools
    """The unknowns that are far finer than the level below."""

    def destroy(self) -> None:
        self.matrix.destroy()
        if self.prolongation is not None:
            self.prolongation.destroy()


class Hierarchy:
    """Operators from coarse to fine. The coarsest is small enough to factor. It owns its matrices."""

    def __init__(self, comm: Comm, dim: int, is_direct: bool = False) -> None:
        """If it `is_direct`, it has no coarse levels. Factors pay where one matrix serves hundreds of solves."""
        self.comm, self.dim, self.is_direct, self._cost = comm, dim, is_direct, 1
        self.grids: list[_Grid] = []
        self._free, self._is_first = np.empty(0, bool), True

    def add(self, matrix: PETSc.Mat, free: Bools, prolongation: PETSc.Mat | None, is_wide: bool = False) -> None:
        """Put the next mesh on top, with its free unknowns and the prolongation from the one before."""
        self._cost = _WIDE_STENCIL if is_wide else 1
        if prolongation is not None and (matrix.size[0] <= self.direct_limit or not self.grids):
            prolongation.destroy()
            prolongation = None
        if prolongation is not None:
            matrices.mask(prolongation, free, self._free)
        self._free, self._is_first = free, prolongation is None
        if prolongation is None:
            self.destroy()
            if matrix.size[0] > self.direct_limit:
                prolongation = self._coarsen(matrix, free)
        elif (below := self.grids[-1].prolongation) is not None and below.size[0] < _COARSENING * below.size[1]:
            product = prolongation.matMult(below)
            skipping = product.copy()  # the product itself keeps its factors alive
            product.destroy()
            prolongation.destroy()
            self.grids.pop().destroy()
            prolongation = skipping
        self._push(matrix, prolongation)

    def update(self) -> None:
        """After the finest matrix has changed. Algebraic levels follow it, and earlier meshes keep their own."""
        matrix, prolongation = self.grids[-1].matrix, self.grids.pop().prolongation
        if self._is_first and prolongation is not None:
            prolongation.destroy()
            self.destroy()
            prolongation = self._coarsen(matrix, self._free)
        self._push(matrix, prolongation)

    @property
    def direct_limit(self) -> int:
        return sys.maxsize if self.is_direct else _DIRECT_LIMIT[self.dim] // self._cost

    @property
    def levels(self) -> list[tuple[PETSc.Mat, PETSc.Mat | None]]:
        return [(grid.matrix, grid.prolongation) for grid in self.grids]

    @property
    def patience(self) -> float:
        """The iterations of multigrid for each digit, beyond which it is faster to factor the finest matrix."""
        size = max(self.grids[-1].matrix.size[0] / _CHEAP_FACTORS[self.dim], 1.0)
        return self._cost * _ITERATIONS_PER_DIGIT * size ** ((self.dim - 1) / 2)

    def destroy(self) -> None:
        while self.grids:
            self.grids.pop().destroy()

    def _push(self, matrix: PETSc.Mat, prolongation: PETSc.Mat | None) -> None:
        if prolongation is None:  # the coarsest level has no smoother
            self.grids.append(_Grid(matrix, None, 0.0, np.empty(0, bool)))
        else:
            crowd = crowded(prolongation, self.dim, self.direct_limit)
            self.grids.append(_Grid(matrix, prolongation, self._radius(matrix), crowd))

    def _coarsen(self, matrix: PETSc.Mat, free: Bools) -> PETSc.Mat | None:
        """Add the levels that smoothed aggregation finds below a matrix, and return the prolongation to it."""
        gamg = PETSc.PC().create(matrix.comm)
        gamg.setOptionsPrefix(_ALGEBRAIC_PREFIX)
        gamg.setOperators(matrix)
        with default_options(_ALGEBRAIC_PREFIX, _AGGREGATION | {"pc_gamg_coarse_eq_limit": self.direct_limit // 2}):
            gamg.setFromOptions()
            gamg.setUp()
        prolongation = None
        for level in range(gamg.getMGLevels() - 1):
            self._push(gamg.getMGSmoother(level).getOperators()[0].copy(), prolongation)
            prolongation = gamg.getMGInterpolation(level + 1).copy()
        gamg.destroy()
        if prolongation is not None:
            matrices.mask(prolongation, free)
        return prolongation

    def _radius(self, matrix: PETSc.Mat) -> float:
        starts, _, values = matrix.getValuesCSR()
        sums = np.add.reduceat(np.abs(values, out=values), starts[:-1]) if len(values) else values
        return largest(self.comm, sums / matrices.diagonal(matrix))
