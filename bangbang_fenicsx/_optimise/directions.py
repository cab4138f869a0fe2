"""Solve Newton's equation (I + K⁻¹ S K⁻ᵀ M) δ = -r by CG, which is cheap while the switching set is thin."""

import math

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Floats
from .._fem import assembly
from .._fem.control import Control
from .._linalg import matrices
from .._linalg.krylov import TIGHT
from .system import System
from .tuning import INNER_SHARE

_MOST_ITERATIONS = 20
"""Beyond this, the block system of the coupled steps is the cheaper way."""
_ROUGHEST = 0.03
"""The solves with K need this tolerance for CG to stay conjugate."""


class Directions:
    """Newton directions on one mesh. It remembers how hard the last ones were."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.stiffness = 1.0
        """The largest Rayleigh quotient of Newton's operator so far; it amplifies the errors of solves."""

    def __call__(self, control: Control, residual: Floats, rtol: float) -> tuple[Floats, Floats] | None:
        """The change of the trial state, and that of its adjoint. None if CG takes too long."""
        derivative = assembly.from_blocks(self.system.space, control.derivative())
        try:
            return self._conjugate_gradients(derivative, residual, rtol)
        finally:
            derivative.destroy()

    def _conjugate_gradients(
        self, derivative: PETSc.Mat, residual: Floats, rtol: float
    ) -> tuple[Floats, Floats] | None:
        """CG in the M product, in which the operator is symmetric."""
        system, dot = self.system, self.system.space.dot
        change, adjoint_change = np.zeros_like(residual), np.zeros_like(residual)
        search, weighted_search = residual, system.weigh(residual)
        square = first = dot(residual, weighted_search)
        for _ in range(_MOST_ITERATIONS):
            if square <= rtol**2 * first:
                return change, adjoint_change
            # Later search directions are smaller, and may be less exact.
            inner_rtol = max(TIGHT, min(_ROUGHEST, INNER_SHARE * rtol * math.sqrt(first / square)) / self.stiffness)
            adjoint = system.forward.solve_adjoint(weighted_search, inner_rtol)
            image = search + system.forward.solve(matrices.multiply(derivative, adjoint), inner_rtol)
            curvature = dot(image, weighted_search)
            if not 0 < curvature < math.inf:
                return None
            self.stiffness = max(self.stiffness, curvature / dot(search, weighted_search))
            change += square / curvature * search
            adjoint_change += square / curvature * adjoint
            residual = residual - square / curvature * image
            weighted = system.weigh(residual)
            previous, square = square, dot(residual, weighted)
            search = residual + square / previous * search
            weighted_search = weighted + square / previous * weighted_search
        return None
