"""A system with nonlinear terms. To the solvers it shows its convex model at one state and adjoint."""

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Floats
from .._forward.problem import ForwardProblem
from .._linalg import matrices
from .system import System

_SECANT = 0.01
"""The share of the state's range over which the nonlinearity's curvature is measured."""


def make_system(forward: ForwardProblem) -> System:
    return (System if forward.model.is_linear else Semilinear)(forward)


class Semilinear(System):
    """K is the tangent of the equation, and M gains the convex part of what its curvature adds to J's.

    The model has the true value and gradient of J at its centre. All methods are collective.
    """

    def __init__(self, forward: ForwardProblem) -> None:
        super().__init__(forward)
        self._tracked, self._tracked_target = self.mass.copy(), self._target
        self._curvature, self._centre = self.mass.duplicate(), np.zeros(self.space.size)

    def close(self) -> None:
        super().close()
        self._tracked.destroy()
        self._curvature.destroy()

    def expand_at(self, state: Floats, adjoint: Floats) -> None:
        """Without the Lagrangian's second-order term, the steps from model to model would overshoot."""
        self.forward.linearise(state)
        self._curvature.zeroEntries()
        for each in self.forward.equation.nonlinear if (width := _SECANT * self.constraints.state_range(state)) else ():
            if form := each.second_order_term(state, adjoint, width):
                matrices.add_form(self._curvature, form.bind(self.space))
        self._curvature.assemble()
        matrices.mask(self._curvature, self.free)
        self._tracked.copy(self.mass, PETSc.Mat.Structure.SAME)
        self.mass.axpy(1.0, self._curvature, PETSc.Mat.Structure.SAME)
        self._centre, self.seen = state, matrices.diagonal(self.mass) > 0
        self._target = self._tracked_target + matrices.multiply(self._curvature, state)
        self.__dict__.pop("nearest_state", None)

    def tracking(self, state: Floats) -> float:
        """That of the model."""
        offset = state - self._centre
        return self.true_tracking(state) + 0.5 * self.space.dot(offset, matrices.multiply(self._curvature, offset))

    def true_tracking(self, state: Floats) -> float:
        return super().tracking(state)
