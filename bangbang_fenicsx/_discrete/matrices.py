"""PETSc matrices that act on NumPy vectors."""

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._arrays import Bools, Floats, Ints
from .._mesh.refinement import Refinement
from .._simplex import reference
from .space import Space


def multiply(matrix: PETSc.Mat, vector: Floats) -> Floats:
    result = np.empty(matrix.getLocalSize()[0])
    right, left = wrap(matrix, vector, 1), wrap(matrix, result, 0)
    matrix.mult(right, left)
    right.destroy()
    left.destroy()
    return result


def wrap(matrix: PETSc.Mat, vector: Floats, axis: int = 0) -> PETSc.Vec:
    """A PETSc vector that shares the array's memory. The caller destroys it."""
    return PETSc.Vec().createWithArray(vector, matrix.getSizes()[axis], comm=matrix.comm)


def mask(matrix: PETSc.Mat, rows: Bools, columns: Bools | None = None) -> None:
    left = wrap(matrix, rows.astype(np.float64))
    right = None if columns is None else wrap(matrix, columns.astype(np.float64), 1)
    matrix.diagonalScale(left, right)
    for vector in (left, right):
        if vector is not None:
            vector.destroy()


def diagonal(matrix: PETSc.Mat) -> Floats:
    vector = matrix.getDiagonal()
    result = vector.array.copy()
    vector.destroy()
    return result


def from_cells(space: Space, dofs: Ints, blocks: Floats) -> PETSc.Mat:
    """Assemble one square block for each row of local degrees of freedom. Collective."""
    numbers = space.global_dofs(dofs).astype(PETSc.IntType)
    matrix = PETSc.Mat().create(space.comm)
    matrix.setSizes((_sizes(space), _sizes(space)))
    matrix.setType(PETSc.Mat.Type.AIJ)
    matrix.setPreallocationCOO(np.repeat(numbers, dofs.shape[1]), np.tile(numbers, dofs.shape[1]).ravel())
    matrix.setValuesCOO(blocks.ravel())
    return matrix


def prolongation(coarse: Space, fine: Space, refinement: Refinement) -> PETSc.Mat:
    """The matrix that writes a function of the coarse space in the fine one, exactly. Collective."""
    cells, _ = fine.holders()
    weights = reference.basis(fine.degree, refinement.locate(cells, fine.points))
    columns = refinement.fetch(coarse.global_dofs(coarse.cell_dofs).astype(PETSc.IntType))
    kept = weights != 0
    starts = np.concatenate([[0], np.cumsum(kept.ravel())[kept.shape[1] - 1 :: kept.shape[1]]])
    csr = (
        starts.astype(PETSc.IntType),
        columns.take(refinement.ancestor[cells], axis=0)[kept],
        weights[kept],
    )
    return PETSc.Mat().createAIJ((_sizes(fine), _sizes(coarse)), csr=csr, comm=fine.comm)


def _sizes(space: Space) -> tuple[int, int]:
    return space.size, space.index_map.size_global
