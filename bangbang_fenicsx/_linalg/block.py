"""Multigrid for Newton's block system [K S; -M Kᵀ], whose cost depends on neither the mesh nor the size of S.

The two unknowns of a node form a block of the matrix, and are smoothed together. Both take the prolongations of K.
"""

import math
from collections.abc import Iterable
from contextlib import ExitStack
from functools import reduce

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Bools, Floats
from .._base.parallel import add_up, largest
from . import matrices
from .hierarchy import Hierarchy
from .krylov import ROUGH, LinearSolver, Method, general_methods
from .petsc_options import PREFIX


class _Level:
    """One level's block matrix, and the values of K and M in the pattern that all its blocks share."""

    def __init__(self, operator: PETSc.Mat, mass: PETSc.Mat, is_symmetric: bool) -> None:
        self._starts, self._columns, self._operator = operator.getValuesCSR()
        self.mass = mass.getValuesCSR()[2]
        self._transposed = self._operator
        if not is_symmetric:
            transposed = operator.transpose(PETSc.Mat())
            self._transposed = transposed.getValuesCSR()[2]
            transposed.destroy()
        # Galerkin's product leaves the row of a node on a Dirichlet boundary empty.
        rows = np.repeat(np.arange(*operator.getOwnershipRange()), np.diff(self._starts))
        for values in (self._operator, self._transposed):
            values[(rows == self._columns) & (values == 0)] = 1
        sizes = [(2 * own, 2 * everyone) for own, everyone in operator.getSizes()]
        self.matrix = PETSc.Mat().createBAIJ(sizes, 2, csr=(self._starts, self._columns), comm=operator.comm)
        self.matrix.setOption(PETSc.Mat.Option.ROW_ORIENTED, False)
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

    def fill(self, derivative: PETSc.Mat, unit: float) -> None:
        entries = np.empty((len(self._columns), 4))
        entries[:, 0], entries[:, 3] = self._operator, self._transposed
        np.divide(self.mass, -unit, out=entries[:, 1])
        np.multiply(derivative.getValuesCSR()[2], unit, out=entries[:, 2])
        self.matrix.setValuesBlockedCSR(self._starts, self._columns, entries)
        self.matrix.assemble()


class BlockSolver:
    """It keeps what Newton's steps on one mesh share. All methods are collective."""

    def __init__(self, hierarchy: Hierarchy, mass: PETSc.Mat, free: Bools, is_symmetric: bool) -> None:
        self._comm, self._free, self._owned = hierarchy.comm, free, ExitStack()
        self._prolongations = [grid.prolongation for grid in hierarchy.grids[1:]]
        self._patience, self._mass = hierarchy.patience, mass
        self._largest_mass = largest(self._comm, matrices.diagonal(mass))
        self._derivatives = self._galerkin(self._own(mass.copy()), self._owned)
        with ExitStack() as scratch:
            operators = self._galerkin(hierarchy.grids[-1].matrix, scratch)
            self._levels = [_Level(*pair, is_symmetric) for pair in zip(operators, self._derivatives, strict=True)]
        self._matrices = [self._own(level.matrix) for level in self._levels]
        self._solver: LinearSolver | None = None
        self._coarse_solver: LinearSolver | None = None
        self._masses: list[PETSc.Mat] = []
        self._unit, self._is_filled = 1.0, False

    def close(self) -> None:
        self._owned.close()

    def stiffen(self, diagonal: Floats) -> None:
        """From now on, M has this diagonal added."""
        if not self._masses:
            self._masses = self._galerkin(self._own(self._mass.copy()), self._owned)
        self._mass.copy(self._masses[-1], PETSc.Mat.Structure.SAME)
        vector = matrices.wrap(self._mass, diagonal)
        self._masses[-1].setDiagonal(vector, PETSc.InsertMode.ADD)
        vector.destroy()
        for level, matrix in zip(self._levels, self._coarsened(self._masses), strict=True):
            level.mass = matrix.getValuesCSR()[2]
        self._is_filled = False

    def set_derivative(self, blocks: matrices.Blocks) -> None:
        derivative = self._derivatives[-1]
        derivative.zeroEntries()
        matrices.add_blocks(derivative, blocks)
        derivative.assemble()
        matrices.mask(derivative, self._free)
        self._coarsened(self._derivatives)
        # The adjoint is measured in the unit that balances S and M.
        size = largest(self._comm, matrices.diagonal(derivative))
        self._unit = math.sqrt(self._largest_mass / size) if size and self._largest_mass else self._unit
        self._is_filled = False

    def _coarsened(self, levels: list[PETSc.Mat]) -> list[PETSc.Mat]:
        for level, prolongation in reversed(list(enumerate(self._prolongations))):
            levels[level + 1].ptap(prolongation, levels[level])
        return levels

    def apply_derivative(self, vector: Floats) -> Floats:
        return matrices.multiply(self._derivatives[-1], vector)

    def solve(self, state_side: Floats, adjoint_side: Floats, rtol: float) -> tuple[Floats, Floats]:
        """δy and δp with K δy + S δp = `state_side`, and Kᵀ δp - M δy = `adjoint_side`."""
        self._fill()
        if self._solver is None:
            self._solver = self._own(LinearSolver(self._matrices[-1], f"{PREFIX}block_", self._methods()))
        both = self._solver.solve(np.stack([state_side, adjoint_side / self._unit], axis=1).ravel(), rtol)
        return both[0::2] * self._free, self._unit * both[1::2] * self._free

    @property
    def is_direct(self) -> bool:
        """Whether the mesh is so small that it has no coarser level."""
        return not self._prolongations

    def coarse_products(self, state_sides: Iterable[Floats]) -> Floats:
        """Each of these sides times the δp of each, on the coarsest level alone."""
        self._fill()
        if self._coarse_solver is None:
            methods = general_methods([(self._matrices[0], None)], self._patience)
            self._coarse_solver = self._own(LinearSolver(self._matrices[0], f"{PREFIX}coarse_block_", methods))
        sides = np.array([reduce(_restricted, reversed(self._prolongations), side) for side in state_sides])
        both = [self._coarse_solver.solve(np.stack([side, 0 * side], axis=1).ravel(), ROUGH) for side in sides]
        return add_up(self._comm, self._unit * sides @ np.transpose(both)[1::2])

    def _fill(self) -> None:
        if not self._is_filled:
            for level, matrix in zip(self._levels, self._derivatives, strict=True):
                level.fill(matrix, self._unit)
        self._is_filled = True

    def _methods(self) -> list[Method]:
        doubled = [None, *(self._own(_for_both(prolongation)) for prolongation in self._prolongations)]
        return general_methods(list(zip(self._matrices, doubled, strict=True)), self._patience)

    def _galerkin(self, finest: PETSc.Mat, owner: ExitStack) -> list[PETSc.Mat]:
        """A matrix on all levels, from coarse to fine."""
        result = [finest]
        for prolongation in reversed(self._prolongations):
            result.insert(0, result[0].ptap(prolongation))
            owner.callback(result[0].destroy)
        return result

    def _own[T: (PETSc.Mat, LinearSolver)](self, thing: T) -> T:
        self._owned.callback(thing.destroy)
        return thing


def _restricted(vector: Floats, prolongation: PETSc.Mat) -> Floats:
    return matrices.multiply(prolongation, vector, transposed=True)


def _for_both(prolongation: PETSc.Mat) -> PETSc.Mat:
    """The prolongation of two interleaved components."""
    starts, columns, weights = prolongation.getValuesCSR()
    lengths = np.diff(starts)
    first = np.arange(len(columns)) + np.repeat(starts[:-1], lengths)
    new_columns, new_weights = np.empty(2 * len(columns), columns.dtype), np.empty(2 * len(columns))
    for component, places in enumerate((first, first + np.repeat(lengths, lengths))):
        new_columns[places], new_weights[places] = 2 * columns + component, weights
    new_starts = np.concatenate([[0], np.cumsum(np.repeat(lengths, 2))]).astype(starts.dtype)
    sizes = [(2 * own, 2 * everyone) for own, everyone in prolongation.getSizes()]
    return PETSc.Mat().createAIJ(sizes, csr=(new_starts, new_columns, new_weights), comm=prolongation.comm)
