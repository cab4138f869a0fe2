"""The state equation on one mesh, K y + N(y) = load + f, with its solver. It knows no objective."""

from functools import cached_property
from typing import NamedTuple

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Floats
from .._base.parallel import total
from .._data.projection import Quadrature
from .._fem import assembly
from .._fem.control import Control, Controls
from .._fem.equation import Equation
from .._fem.space import Space
from .._linalg import matrices
from .._linalg.hierarchy import Hierarchy
from .._linalg.krylov import LinearSolver, solver_for
from .._problem.model import Model


class Simulation(NamedTuple):
    """A control and its state."""

    control: Control
    state: Floats


class ForwardProblem:
    """States carry the Dirichlet values; other vectors vanish there. All methods are collective.

    Under nonlinear terms, the operator and the linear solves are those of the tangent at the last `linearise`.
    """

    def __init__(self, model: Model, space: Space, quadrature: Quadrature) -> None:
        self.model, self.space, self.comm = model, space, space.comm
        self.equation = Equation(space, quadrature)
        for term in model.terms:
            term.add_to(self.equation)
        self.controls = Controls(space, tuple(part.on(space, quadrature) for part in model.controls))
        self.free, self.boundary_values = self.equation.dirichlet_values(space)
        self.unknowns = int(total(self.comm, self.free))
        self.operator = assembly.assembled(space, [each.bind(space) for each in self.equation.operator])
        self._source = self.equation.load()
        self.held_sources = self._source[~self.free]
        self._source -= matrices.multiply(self.operator, self.boundary_values)
        self.held_rows = matrices.submatrix(self.operator, ~self.free)
        """What the linear terms have at the Dirichlet nodes."""
        self._hold_dirichlet_values()
        self._linear = self.operator if model.is_linear else self.operator.copy()
        self._linear_source, self._work = self._source, (0, 0)
        self.hierarchy: Hierarchy

    def prepare(self, hierarchy: Hierarchy, prolongation: PETSc.Mat | None) -> None:
        """Hand the operator to the hierarchy, which owns it from now on."""
        hierarchy.add(self.operator, self.free, prolongation, self.equation.is_wide)
        self.hierarchy = hierarchy

    def close(self) -> None:
        self._discard_solver()
        self.held_rows.destroy()
        if self._linear is not self.operator:
            self._linear.destroy()

    def state(self, load: Floats, guess: Floats, rtol: float) -> Floats:
        """The state of a control's load. The tolerance applies to the correction of the guess."""
        return guess + self.solve(self.state_residual(load, guess), rtol)

    def state_residual(self, load: Floats, state: Floats) -> Floats:
        return (load + self._source - matrices.multiply(self.operator, state)) * self.free

    def apply_adjoint(self, vector: Floats) -> Floats:
        return matrices.multiply(self.operator, vector, transposed=not self.equation.is_symmetric)

    def solve(self, right_side: Floats, rtol: float) -> Floats:
        """K⁻¹ with zero boundary values."""
        return self.solver.solve(right_side * self.free, rtol) * self.free

    def solve_adjoint(self, right_side: Floats, rtol: float) -> Floats:
        return self.solver.solve(right_side * self.free, rtol, transposed=not self.equation.is_symmetric) * self.free

    def nonlinear_residual(self, load: Floats, state: Floats) -> Floats:
        """That of the equation itself, and not of its tangent."""
        with np.errstate(all="ignore"):
            terms = sum(each.residual(state) for each in self.equation.nonlinear)
            return np.where(self.free, load + self._linear_source - matrices.multiply(self._linear, state) - terms, 0)

    def linearise(self, state: Floats) -> None:
        if self.model.is_linear:
            return
        self._discard_solver()
        tangents = [each.tangent(state) for each in self.equation.nonlinear]
        self.equation.tangents = [each.form for each in tangents]
        self.equation.is_monotone = all(each.is_definite for each in tangents)
        self._linear.copy(self.operator, PETSc.Mat.Structure.SAME)
        for each in tangents:
            matrices.add_form(self.operator, each.form.bind(self.space))
        self.operator.assemble()
        self._hold_dirichlet_values()
        self._source = self.nonlinear_residual(np.zeros_like(state), state) + matrices.multiply(self.operator, state)
        self.hierarchy.update()

    def _hold_dirichlet_values(self) -> None:
        self.operator.zeroRowsColumnsLocal(np.flatnonzero(~self.free).astype(PETSc.IntType))

    @cached_property
    def solver(self) -> LinearSolver:
        return solver_for(self.hierarchy, self.equation.is_definite)

    def _discard_solver(self) -> None:
        if solver := self.__dict__.pop("solver", None):
            self._work = self._work[0] + solver.solves, self._work[1] + solver.iterations
            solver.destroy()

    @property
    def work(self) -> tuple[int, int]:
        """The solves with K so far, and their iterations."""
        return self._work[0] + self.solver.solves, self._work[1] + self.solver.iterations
