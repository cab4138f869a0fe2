"""A system with nonlinear terms. To the solvers it shows its convex model at one state and adjoint."""

from mpi4py import MPI  # noqa: F401

import dolfinx.fem.petsc
import numpy as np
from petsc4py import PETSc

from .._base.arrays import Floats
from .._data.projection import Quadrature
from .._fem.space import Space
from .._linalg import matrices
from .._problem.model import Model
from .system import System

_SECANT = 0.01
"""The share of the state's range over which the nonlinearity's curvature is measured."""


def make_system(model: Model, space: Space, quadrature: Quadrature) -> System:
    return (System if model.is_linear else Semilinear)(model, space, quadrature)


class Semilinear(System):
    """K is the tangent of the equation, and M gains the convex part of what its curvature adds to J's.

    The model has the true value and gradient of J at its centre. All methods are collective.
    """

    def _assemble(self) -> None:
        super()._assemble()
        self._linear, self._linear_source = self.operator.copy(), self._source
        self._tracked, self._tracked_target = self.mass.copy(), self._target
        self._curvature, self._centre = self.mass.duplicate(), np.zeros(self.space.size)
        for matrix in (self._linear, self._tracked, self._curvature):
            self._owned.callback(matrix.destroy)

    def imbalance(self, load: Floats, state: Floats) -> Floats:
        """The residual of the true equation."""
        with np.errstate(all="ignore"):
            losses = sum(each.residual(state) for each in self.equation.nonlinear)
            return np.where(self.free, load + self._linear_source - matrices.multiply(self._linear, state) - losses, 0)

    def linearise(self, state: Floats) -> None:
        self._discard_solver()
        tangents, rise = zip(*(each.tangent(state) for each in self.equation.nonlinear), strict=True)
        self.equation.tangents, self.equation.is_monotone = list(tangents), all(rise)
        self._linear.copy(self.operator, PETSc.Mat.Structure.SAME)
        for each in tangents:
            dolfinx.fem.petsc.assemble_matrix(self.operator, each.bind(self.space))
        self.operator.assemble()
        self.operator.zeroRowsColumnsLocal(np.flatnonzero(~self.free).astype(PETSc.IntType))
        self._source = self.imbalance(np.zeros_like(state), state) + matrices.multiply(self.operator, state)
        self.hierarchy.update()

    def bend(self, state: Floats, adjoint: Floats) -> None:
        """Without that curvature, the steps from model to model would overshoot."""
        self._curvature.zeroEntries()
        for each in self.equation.nonlinear if (width := _SECANT * self.constraints.state_range(state)) else ():
            dolfinx.fem.petsc.assemble_matrix(
                self._curvature, each.second_order_term(state, adjoint, width).bind(self.space)
            )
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
