"""Solve Newton's equation (I + K⁻¹ S K⁻¹ M) δ = -r: by CG while that is cheap, and else as a block system."""

import math
from contextlib import ExitStack

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._arrays import Floats
from .._discrete import matrices
from .._discrete.krylov import LinearSolver
from .._discrete.system import System
from .._parallel import largest
from .iterate import TIGHT, Iterate


class Directions:
    """Newton directions on one mesh. It remembers how hard the last ones were."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.stiffness = 1.0
        """The largest Rayleigh quotient of Newton's operator so far; it amplifies the errors of solves."""
        self.factorise = False
        size = system.ndofs / 2
        # About as many iterations as one factorisation costs.
        self._limit = int(20 + math.sqrt(size) / 20 if system.space.dim == 2 else 30 + size / 400)

    def __call__(self, iterate: Iterate, rtol: float) -> tuple[Floats, Floats]:
        """The change of the trial state, and that of its adjoint."""
        dofs, blocks = iterate.control.derivative()
        derivative = matrices.from_cells(self.system.space, dofs, blocks * iterate.smoothing.share)
        right_side = iterate.state - iterate.dual
        try:
            if not self.factorise and (found := self._conjugate_gradients(derivative, right_side, rtol)):
                return found
            self.factorise = True
            return self._block_solve(derivative, right_side)
        finally:
            derivative.destroy()

    def _conjugate_gradients(
        self, derivative: PETSc.Mat, residual: Floats, rtol: float
    ) -> tuple[Floats, Floats] | None:
        """CG in the M product, in which the operator is symmetric. None if it takes too long."""
        system, dot = self.system, self.system.space.dot
        change, adjoint_change = np.zeros_like(residual), np.zeros_like(residual)
        search, weighted_search = residual, system.weigh(residual)
        square = first = dot(residual, weighted_search)
        for _ in range(self._limit):
            if square <= rtol**2 * first:
                return change, adjoint_change
            # Later search directions are smaller, and may be less exact.
            inner_rtol = max(TIGHT, min(0.03, 0.3 * rtol * math.sqrt(first / square)) / self.stiffness)
            adjoint = system.solve(weighted_search, inner_rtol)
            image = search + system.solve(matrices.multiply(derivative, adjoint), inner_rtol)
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

    def _block_solve(self, derivative: PETSc.Mat, right_side: Floats) -> tuple[Floats, Floats]:
        """[K S; -M K] (δ, δp) = (-K r, 0), with δp in the unit that balances S and M."""
        system = self.system
        matrices.mask(derivative, system.free, system.free)
        sizes = [largest(system.comm, matrices.diagonal(each)) for each in (derivative, system.mass)]
        unit = math.sqrt(sizes[1] / sizes[0]) if all(sizes) else 1.0
        with ExitStack() as owned:
            mass = system.mass.copy()
            owned.callback(mass.destroy)
            mass.scale(-1 / unit)
            derivative.scale(unit)
            nest = PETSc.Mat().createNest([[system.operator, derivative], [mass, system.operator]], comm=system.comm)
            owned.callback(nest.destroy)
            block = nest.convert(PETSc.Mat.Type.AIJ, PETSc.Mat())
            owned.callback(block.destroy)
            solver = LinearSolver.for_block_system(block)
            owned.callback(solver.destroy)
            top = matrices.multiply(system.operator, right_side)
            change, adjoint_change = solver.solve(np.concatenate([top, np.zeros_like(top)]), 1e-10).reshape(2, len(top))
        return change * system.free, unit * adjoint_change * system.free
