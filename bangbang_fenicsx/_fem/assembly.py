"""The matrices of a space: from forms, from blocks, and between two spaces."""

from collections.abc import Sequence

from mpi4py import MPI  # noqa: F401

import dolfinx.fem.petsc
import numpy as np
from petsc4py import PETSc

from .._base.arrays import Floats, Ints
from .._cutting import reference
from .._linalg import matrices
from .._mesh.refinement import Refinement
from .space import Space


def from_blocks(space: Space, parts: matrices.Blocks) -> PETSc.Mat:
    """Collective."""
    numbers = [space.global_dofs(dofs).astype(PETSc.IntType) for dofs, _ in parts]
    matrix = PETSc.Mat().create(space.comm)
    matrix.setSizes((_sizes(space), _sizes(space)))
    matrix.setType(PETSc.Mat.Type.AIJ)
    rows = np.concatenate([np.repeat(each, each.shape[1]) for each in numbers])
    matrix.setPreallocationCOO(rows, np.concatenate([np.tile(each, each.shape[1]).ravel() for each in numbers]))
    matrix.setValuesCOO(np.concatenate([blocks.ravel() for _, blocks in parts]))
    return matrix


def assembled(space: Space, bound: Sequence[dolfinx.fem.Form]) -> PETSc.Mat:
    """The sum of some bilinear forms. Collective."""
    pattern = dolfinx.fem.create_sparsity_pattern(bound[0])
    for form in bound[1:]:
        if dolfinx.fem.IntegralType.interior_facet in form.integral_types:
            dolfinx.fem.build_sparsity_pattern(pattern, form)
    pattern.finalize()
    # Multigrid keeps the matrix longer than the mesh lives, so it must not use the mesh's communicator.
    matrix = dolfinx.cpp.la.petsc.create_matrix(space.comm, pattern, None)
    del pattern
    for form in bound:
        matrices.add_form(matrix, form)
    matrix.assemble()
    return matrix


def prolongation(coarse: Space, fine: Space, refinement: Refinement) -> PETSc.Mat:
    """The matrix that writes a coarse function in the fine space: exactly, unless vertices moved. Collective."""
    cells, _ = fine.holders()
    weights = reference.basis(fine.degree, refinement.locate(cells, fine.points_among(refinement.straight)))
    columns = refinement.fetch(coarse.global_dofs(coarse.cell_dofs).astype(PETSc.IntType))
    return _from_rows(coarse, fine, columns.take(refinement.ancestor[cells], axis=0), weights)


def embedding(own: Space, enriched: Space) -> PETSc.Mat:
    """The matrix that writes a function in elements of a higher degree on the same mesh. Collective."""
    cells, numbers = enriched.holders()
    weights = reference.basis(own.degree, reference.nodes(own.dim, enriched.degree))[numbers]
    return _from_rows(own, enriched, own.global_dofs(own.cell_dofs[cells]).astype(PETSc.IntType), weights)


def _from_rows(source: Space, image: Space, columns: Ints, weights: Floats) -> PETSc.Mat:
    kept = weights != 0
    starts = np.concatenate([[0], np.cumsum(kept.ravel())[kept.shape[1] - 1 :: kept.shape[1]]])
    csr = starts.astype(PETSc.IntType), columns[kept], weights[kept]
    return PETSc.Mat().createAIJ((_sizes(image), _sizes(source)), csr=csr, comm=image.comm)


def _sizes(space: Space) -> tuple[int, int]:
    return space.size, space.index_map.size_global
