"""PETSc matrices that act on NumPy vectors."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from mpi4py import MPI  # noqa: F401

import dolfinx.fem.petsc
import numpy as np
from petsc4py import PETSc

from .._base.arrays import Bools, Floats, Ints
from .petsc_options import needs_order

Blocks = Sequence[tuple[Ints, Floats]]
"""Rows of local degrees of freedom, and a square matrix for each row."""
_FLUSH = PETSc.Mat.AssemblyType.FLUSH


def multiply(matrix: PETSc.Mat, vector: Floats, transposed: bool = False) -> Floats:
    result = np.empty(matrix.getLocalSize()[transposed])
    right, left = wrap(matrix, vector, not transposed), wrap(matrix, result, transposed)
    (matrix.multTranspose if transposed else matrix.mult)(right, left)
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


def submatrix(matrix: PETSc.Mat, rows: Bools, columns: Bools | None = None) -> PETSc.Mat:
    """Of a square matrix; by default with all its columns. The caller destroys it."""
    first, end = matrix.getOwnershipRange()
    chosen = [
        PETSc.IS().createStride(end - first, first, 1, comm=matrix.comm)
        if each is None
        else PETSc.IS().createGeneral((first + np.flatnonzero(each)).astype(PETSc.IntType), comm=matrix.comm)
        for each in (rows, columns)
    ]
    result = matrix.createSubMatrix(*chosen)
    for each in chosen:
        each.destroy()
    return result


def magnitudes(matrix: PETSc.Mat) -> PETSc.Mat:
    """The absolute values of its entries. The caller destroys it."""
    starts, columns, values = matrix.getValuesCSR()
    return PETSc.Mat().createAIJ(matrix.getSizes(), csr=(starts, columns, np.abs(values)), comm=matrix.comm)


def diagonal(matrix: PETSc.Mat) -> Floats:
    vector = matrix.getDiagonal()
    result = vector.array.copy()
    vector.destroy()
    return result


def add_blocks(matrix: PETSc.Mat, parts: Blocks) -> None:
    """To a matrix that has room for them. The caller assembles it. Collective."""
    with _own_turn(matrix):
        for dofs, blocks in parts:
            if len(dofs):
                numbers = dofs.astype(PETSc.IntType)
                matrix.setValuesLocalRCV(numbers, numbers, blocks.reshape(len(dofs), -1), PETSc.InsertMode.ADD)
        matrix.assemble(_FLUSH)


def add_form(matrix: PETSc.Mat, form: dolfinx.fem.Form) -> None:
    """The same for a bilinear form."""
    with _own_turn(matrix):
        dolfinx.fem.petsc.assemble_matrix(matrix, form)  # it ends with one flush


@contextmanager
def _own_turn(matrix: PETSc.Mat) -> Iterator[None]:
    """For a block that adds entries and flushes them once. The ranks that wait take part in each flush."""
    comm = matrix.comm
    before, after = (comm.rank, comm.size - 1 - comm.rank) if needs_order(comm) else (0, 0)
    for _ in range(before):
        matrix.assemble(_FLUSH)
    yield
    for _ in range(after):
        matrix.assemble(_FLUSH)
