"""The state and adjoint equations on one mesh: K y = load + f, and Kᵀ p = M y - t."""

from contextlib import ExitStack
from functools import cached_property

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Floats
from .._base.parallel import total
from .._data.projection import Quadrature
from .._fem import assembly
from .._fem.constraints import Constraints
from .._fem.control import Controls
from .._fem.equation import Equation
from .._fem.space import Space
from .._linalg import matrices
from .._linalg.block import BlockSolver
from .._linalg.hierarchy import Hierarchy
from .._linalg.krylov import LinearSolver, general_solver, mass_solver, operator_solver
from .._problem.model import Model

_RIDGE = 1e-13
"""Sensors leave M singular. This much more on its diagonal picks one of the nearest states."""


class System:
    """All methods are collective. States carry the Dirichlet values; other vectors vanish there."""

    def __init__(self, model: Model, space: Space, quadrature: Quadrature) -> None:
        self.model, self.space, self.comm = model, space, space.comm
        self.equation = Equation(space, quadrature)
        for term in model.terms:
            term.add_to(self.equation)
        self.observations = [part.on(space, quadrature) for part in model.observations]
        self.controls = Controls(space, tuple(part.on(space, quadrature) for part in model.controls))
        self.free, self.boundary_values = self.equation.dirichlet_values(space)
        self.ndofs = 2 * int(total(self.comm, self.free))
        self.constraints = Constraints(self.controls, self.free, self.boundary_values)
        for constraint in model.constraints:
            constraint.add_to(self.constraints)
        self._owned, self._work = ExitStack(), (0, 0)
        self._assemble()
        self.hierarchy: Hierarchy

    def _assemble(self) -> None:
        self.operator = assembly.assembled(self.space, [each.bind(self.space) for each in self.equation.operator])
        self.mass = self.operator.duplicate()
        self._owned.callback(self.mass.destroy)
        for observation in self.observations:
            observation.add_mass(self.mass)
        self.mass.assemble()
        matrices.mask(self.mass, self.free)
        self.seen = matrices.diagonal(self.mass) > 0
        """The free unknowns that the objective depends on."""
        self._target = sum(each.load() for each in self.observations) * self.free
        self._source = self.equation.load() - matrices.multiply(self.operator, self.boundary_values)
        self.operator.zeroRowsColumnsLocal(np.flatnonzero(~self.free).astype(PETSc.IntType))

    def prepare(self, hierarchy: Hierarchy, prolongation: PETSc.Mat | None) -> None:
        """Hand the operator to the hierarchy."""
        hierarchy.add(self.operator, self.free, prolongation, self.equation.is_wide)
        self.hierarchy = hierarchy
        self._owned.callback(self._discard_solver)

    @cached_property
    def solver(self) -> LinearSolver:
        if self.equation.is_definite:
            return operator_solver(self.hierarchy)
        return general_solver(self.hierarchy.levels, self.hierarchy.patience)

    def _discard_solver(self) -> None:
        if solver := self.__dict__.pop("solver", None):
            self._work = self._work[0] + solver.solves, self._work[1] + solver.iterations
            solver.destroy()

    @property
    def work(self) -> tuple[int, int]:
        """The solves with K so far, and their iterations."""
        return self._work[0] + self.solver.solves, self._work[1] + self.solver.iterations

    def linearise(self, state: Floats) -> None:
        """A linear equation is its own tangent."""

    def bend(self, state: Floats, adjoint: Floats) -> None:
        """And it adds no curvature to the objective."""

    @property
    def is_bordered(self) -> bool:
        """Whether it has unknowns beside state and adjoint: settings, or multipliers."""
        return bool(self.constraints or len(self.controls.uniform))

    def block_solver(self) -> BlockSolver:
        """The caller closes it."""
        return BlockSolver(self.hierarchy, self.mass, self.free, self.equation.is_symmetric)

    def close(self) -> None:
        self._owned.close()

    def state(self, load: Floats, guess: Floats, rtol: float) -> Floats:
        """The state of a control's load. The tolerance applies to the correction of the guess."""
        return guess + self.solve(self.state_residual(load, guess), rtol)

    def adjoint(self, state: Floats, guess: Floats, rtol: float, forces: Floats | None = None) -> Floats:
        """`forces` are the multipliers of the state's limits."""
        return guess + self.solve_adjoint(self.adjoint_residual(state, guess, forces), rtol)

    def state_residual(self, load: Floats, state: Floats) -> Floats:
        return (load + self._source - matrices.multiply(self.operator, state)) * self.free

    def adjoint_residual(self, state: Floats, adjoint: Floats, forces: Floats | None = None) -> Floats:
        residual = self.weigh(state) - self._target - self.apply_adjoint(adjoint)
        if forces is not None and len(forces):
            residual += self.constraints.pull(forces)
        return residual * self.free

    def apply_adjoint(self, vector: Floats) -> Floats:
        return matrices.multiply(self.operator, vector, transposed=not self.equation.is_symmetric)

    def solve(self, right_side: Floats, rtol: float) -> Floats:
        """K⁻¹ with zero boundary values."""
        return self.solver.solve(right_side * self.free, rtol) * self.free

    def solve_adjoint(self, right_side: Floats, rtol: float) -> Floats:
        return self.solver.solve(right_side * self.free, rtol, transposed=not self.equation.is_symmetric) * self.free

    def weigh(self, vector: Floats) -> Floats:
        return matrices.multiply(self.mass, vector)

    def inner(self, first: Floats, second: Floats) -> float:
        """The product in which the target is tracked."""
        return self.space.dot(first, self.weigh(second))

    def tracking(self, state: Floats) -> float:
        """½‖state - target‖², from non-negative parts."""
        return sum(each.value(state) for each in self.observations)

    def deviation(self, state: Floats) -> Floats:
        """State minus target at the nodes; NaN where no target is tracked, or where it is not finite."""
        target = np.full(self.space.size, np.nan)
        for observation in self.observations:
            observation.write_target(target)
        return state - np.where(np.isfinite(target), target, np.nan)

    @cached_property
    def nearest_state(self) -> Floats:
        """The function of the space that is nearest to the target. Its adjoint vanishes."""
        symmetric, guess = self.mass.copy(), self.boundary_values
        matrices.mask(symmetric, self.seen, self.seen)
        diagonal = matrices.wrap(symmetric, np.where(self.seen, (1 + _RIDGE) * matrices.diagonal(symmetric), 1.0))
        symmetric.setDiagonal(diagonal)
        diagonal.destroy()
        solver = mass_solver(symmetric)
        result = guess + solver.solve((self._target - self.weigh(guess)) * self.seen, 1e-14)
        solver.destroy()
        symmetric.destroy()
        return result
