"""Multigrid's smoother for a symmetric matrix: Jacobi's method, with an exact solve where the mesh is crowded.

At a corner, one step of refinement halves the cells many times. The sizes in between then belong to no level, and
neither Jacobi's method nor the coarser mesh removes the error that has them. Those unknowns are few.
"""

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Bools
from .._base.parallel import total
from . import matrices
from .petsc_options import PREFIX, default_options, on_each_rank

_WIDEST_GAP = 5
"""Jacobi's method bridges two meshes whose cells differ by up to this factor in width."""
_CROWD_PREFIX = f"{PREFIX}crowd_"


def crowded(prolongation: PETSc.Mat, dim: int, most: int) -> Bools:
    """The fine unknowns where too many share a coarse one. Beyond `most`, only the worst of them. Collective."""
    weights = matrices.magnitudes(prolongation)
    fine, coarse = map(np.ones, weights.getLocalSize())
    sums, shares = matrices.multiply(weights, coarse), matrices.multiply(weights, fine, transposed=True)
    crowding = matrices.multiply(weights, shares) / np.where(sums, sums, 1)
    weights.destroy()
    limit = _WIDEST_GAP**dim
    while total(prolongation.comm.tompi4py(), crowding > limit) > most:
        limit *= 2
    return crowding > limit


def set_smoother(preconditioner: PETSc.PC, crowd: Bools) -> None:
    """Collective."""
    if total(preconditioner.comm.tompi4py(), crowd):
        preconditioner.setType(PETSc.PC.Type.PYTHON)
        preconditioner.setPythonContext(_CrowdedJacobi(crowd))
    else:
        preconditioner.setType(PETSc.PC.Type.JACOBI)


class _CrowdedJacobi:
    """The crowd is one block. Its couplings to the rest go onto its diagonal, so Gershgorin's bound still holds."""

    def __init__(self, crowd: Bools) -> None:
        self._crowd, self._rows = crowd, np.flatnonzero(crowd)
        self._owned: list[PETSc.Object] = []

    def setUp(self, preconditioner: PETSc.PC) -> None:
        self.destroy(preconditioner)
        matrix = preconditioner.getOperators()[1]
        self._inverse_diagonal = 1 / matrices.diagonal(matrix)
        rows = matrices.submatrix(matrix, self._crowd)
        couplings, block = matrices.magnitudes(rows), matrices.submatrix(matrix, self._crowd, self._crowd)
        self._side, self._result = block.createVecs()
        self._side.array[:] = matrices.multiply(couplings, (~self._crowd).astype(np.float64))
        block.setDiagonal(self._side, PETSc.InsertMode.ADD)
        self._factors = PETSc.PC().create(matrix.comm)
        self._factors.setOptionsPrefix(_CROWD_PREFIX)
        self._factors.setOperators(block)
        self._owned = [rows, couplings, block, self._side, self._result, self._factors]
        with default_options(_CROWD_PREFIX, on_each_rank("cholesky")):
            self._factors.setFromOptions()
            self._factors.setUp()

    def apply(self, preconditioner: PETSc.PC, side: PETSc.Vec, result: PETSc.Vec) -> None:
        self._side.array[:] = side.array_r[self._rows]
        self._factors.apply(self._side, self._result)
        np.multiply(side.array_r, self._inverse_diagonal, out=result.array)
        result.array[self._rows] = self._result.array_r

    def destroy(self, preconditioner: PETSc.PC) -> None:
        while self._owned:
            self._owned.pop().destroy()
