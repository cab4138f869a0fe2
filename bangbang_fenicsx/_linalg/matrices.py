"""PETSc matrices that act on NumPy vectors."""

from collections.abc import Sequence

from mpi4py import MPI  # noqa: F401

import dolfinx
import dolfinx.fem.petsc
import numpy as np
from petsc4py import PETSc

from .._base.arrays import Bools, Floats, Ints
from .._cutting import reference
from .._fem.space import Space
from .._mesh.refinement import Refinement

Blocks = Sequence[tuple[Ints, Floats]]
"""Rows of local degrees of freedom, and a square matrix for each row."""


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


def diagonal(matrix: PETSc.Mat) -> Floats:
    vector = matrix.getDiagonal()
    result = vector.array.copy()
    vector.destroy()
    return result


def from_blocks(space: Space, parts: Blocks) -> PETSc.Mat:
    """Collective."""
    numbers = [space.global_dofs(dofs).astype(PETSc.IntType) for dofs, _ in parts]
    matrix = PETSc.Mat().create(space.comm)
    matrix.setSizes((_sizes(space), _sizes(space)))
    matrix.setType(PETSc.Mat.Type.AIJ)
    rows = np.concatenate([np.repeat(each, each.shape[1]) for each in numbers])
    matrix.setPreallocationCOO(rows, np.concatenate([np.tile(each, each.shape[1]).ravel() for each in numbers]))
    matrix.setValuesCOO(np.concatenate([blocks.ravel() for _, blocks in parts]))
    return matrix


def add_blocks(matrix: PETSc.Mat, parts: Blocks) -> None:
    """To a matrix that has room for them. The caller assembles it."""
    for dofs, blocks in parts:
        if len(dofs):
            numbers = dofs.astype(PETSc.IntType)
            matrix.setValuesLocalRCV(numbers, numbers, blocks.reshape(len(dofs), -1), PETSc.InsertMode.ADD)


def assembled(space: Space, bound: Sequence[dolfinx.fem.Form]) -> PETSc.Mat:
    """The sum of some bilinear forms. Collective."""
    widest = max(bound, key=lambda form: dolfinx.fem.IntegralType.interior_facet in form.integral_types)
    pattern = dolfinx.fem.create_sparsity_pattern(bound[0])
    if widest is not bound[0]:
        dolfinx.fem.build_sparsity_pattern(pattern, widest)
    pattern.finalize()
    # Multigrid keeps the matrix longer than the mesh lives, so it must not use the mesh's communicator.
    matrix = dolfinx.cpp.la.petsc.create_matrix(space.comm, pattern, None)
    del pattern
    for form in bound:
        dolfinx.fem.petsc.assemble_matrix(matrix, form)
    matrix.assemble()
    return matrix


def prolongation(coarse: Space, fine: Space, refinement: Refinement) -> PETSc.Mat:
    """The matrix that writes a coarse function in the fine space: exactly, unless vertices moved. Collective."""
    cells, _ = fine.holders()
    weights = reference.basis(fine.degree, refinement.locate(cells, fine.points_among(refinement.straight)))
    columns = refinement.fetch(coarse.global_dofs(coarse.cell_dofs).astype(PETSc.IntType))
    return _from_rows(coarse, fine, columns.take(refinement.ancestor[cells], axis=0), weights)


def embedding(own: Space, richer: Space) -> PETSc.Mat:
    """The matrix that writes a function in elements of a higher degree on the same mesh. Collective."""
    cells, numbers = richer.holders()
    weights = reference.basis(own.degree, reference.nodes(own.dim, richer.degree))[numbers]
    return _from_rows(own, richer, own.global_dofs(own.cell_dofs[cells]).astype(PETSc.IntType), weights)


def _from_rows(source: Space, image: Space, columns: Ints, weights: Floats) -> PETSc.Mat:
    kept = weights != 0
    starts = np.concatenate([[0], np.cumsum(kept.ravel())[kept.shape[1] - 1 :: kept.shape[1]]])
    csr = starts.astype(PETSc.IntType), columns[kept], weights[kept]
    return PETSc.Mat().createAIJ((_sizes(image), _sizes(source)), csr=csr, comm=image.comm)


def _sizes(space: Space) -> tuple[int, int]:
    return space.size, space.index_map.size_global
