"""The optimality system on one mesh: a forward problem, the adjoint equation Kᵀ p = M y - t, and the constraints."""

from functools import cached_property

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Floats
from .._fem.constraints import Constraints
from .._forward.problem import ForwardProblem
from .._linalg import matrices
from .._linalg.block import BlockSolver
from .._linalg.krylov import mass_solver

_RIDGE = 1e-13
"""Sensors leave M singular. This much more on its diagonal picks one of the nearest states."""


class System:
    """All methods are collective. States carry the Dirichlet values; other vectors vanish there."""

    def __init__(self, forward: ForwardProblem) -> None:
        self.forward, self.space, self.comm = forward, forward.space, forward.comm
        self.free, self.controls, self.ndofs = forward.free, forward.controls, 2 * forward.unknowns
        self.observations = [part.on(self.space, forward.equation.quadrature) for part in forward.model.observations]
        self.constraints = Constraints(self.controls, self.free, forward.boundary_values)
        for constraint in forward.model.constraints:
            constraint.add_to(self.constraints)
        self.mass = forward.operator.duplicate(PETSc.Mat.DuplicateOption.SHARE_NONZERO_PATTERN)
        for observation in self.observations:
            observation.add_mass(self.mass)
        self.mass.assemble()
        matrices.mask(self.mass, self.free)
        self.seen = matrices.diagonal(self.mass) > 0
        """The free unknowns that the objective depends on."""
        self._target = sum(each.load() for each in self.observations) * self.free

    def expand_at(self, state: Floats, adjoint: Floats) -> None:
        """A linear problem is its own convex model."""

    @property
    def is_bordered(self) -> bool:
        """Whether it has unknowns beside state and adjoint: settings, or the budget's multiplier."""
        return bool(self.constraints.has_budget or len(self.controls.uniform))

    def block_solver(self) -> BlockSolver:
        """The caller closes it."""
        return BlockSolver(self.forward.hierarchy, self.mass, self.free, self.forward.equation.is_symmetric)

    def close(self) -> None:
        self.mass.destroy()

    def adjoint(self, state: Floats, guess: Floats, rtol: float, limit_multipliers: Floats | None = None) -> Floats:
        """`limit_multipliers` are the multipliers of the state's limits."""
        return guess + self.forward.solve_adjoint(self.adjoint_residual(state, guess, limit_multipliers), rtol)

    def adjoint_residual(self, state: Floats, adjoint: Floats, limit_multipliers: Floats | None = None) -> Floats:
        residual = self.weigh(state) - self._target - self.forward.apply_adjoint(adjoint)
        if limit_multipliers is not None and len(limit_multipliers):
            residual += self.constraints.adjoint_load(limit_multipliers)
        return residual * self.free

    def weigh(self, vector: Floats) -> Floats:
        return matrices.multiply(self.mass, vector)

    def inner(self, first: Floats, second: Floats) -> float:
        """The product in which the target is tracked."""
        return self.space.dot(first, self.weigh(second))

    def tracking(self, state: Floats) -> float:
        """½‖state - target‖², from non-negative parts."""
        return sum(each.value(state) for each in self.observations)

    @cached_property
    def nearest_state(self) -> Floats:
        """The function of the space that is nearest to the target. Its adjoint vanishes."""
        symmetric, guess = self.mass.copy(), self.forward.boundary_values
        matrices.mask(symmetric, self.seen, self.seen)
        diagonal = matrices.wrap(symmetric, np.where(self.seen, (1 + _RIDGE) * matrices.diagonal(symmetric), 1.0))
        symmetric.setDiagonal(diagonal)
        diagonal.destroy()
        solver = mass_solver(symmetric)
        result = guess + solver.solve((self._target - self.weigh(guess)) * self.seen, 1e-14)
        solver.destroy()
        symmetric.destroy()
        return result
