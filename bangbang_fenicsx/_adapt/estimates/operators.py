"""K in elements of one degree higher. Its solutions differ from the level's own mostly within single cells."""

from mpi4py import MPI  # noqa: F401

import dolfinx
import numpy as np
from petsc4py import PETSc

from ..._base.arrays import Bools, Floats
from ..._fem import assembly
from ..._fem.space import Space
from ..._forward.problem import ForwardProblem
from ..._linalg import matrices
from ..._linalg.krylov import general_solver

_SETTLED = 1e-3
"""The iteration ends once two steps have added less than this share of the correction's energy."""
_MOST_ITERATIONS = 80
_COARSE_RTOL, _LAST_RTOL = 0.2, 1e-3
"""The last solve makes the smooth part accurate: it holds little energy, but most of the error in L²."""
_RTOL = 1e-5
"""Of a residual, which hardly shows that smooth part."""


class MatrixFree:
    """For a definite K: Jacobi's method, with the level's solver for the smooth rest. All methods are collective."""

    def __init__(self, forward: ForwardProblem, space: Space, free: Bools, lift: PETSc.Mat) -> None:
        self._forward, self._space, self._free, self._lift = forward, space, free, lift
        self.has_settled = True
        self._operand = dolfinx.fem.Function(space.functions)
        self._action = [each.action(space, self._operand) for each in forward.equation.operator]
        self._jacobi = free / space.assemble([each.bind(space, "diagonal") for each in forward.equation.operator])

    def close(self) -> None:
        """It holds no matrix."""

    def apply(self, vector: Floats, transposed: bool = False) -> Floats:
        self._operand.x.array[:] = self._space.with_ghosts(vector)
        return self._space.assemble(self._action) * self._free

    def solve(self, residual: Floats, transposed: bool = False) -> tuple[Floats, Floats]:
        """K⁻¹ to two digits by flexible CG, and the residual that is left."""
        dot, result, gains = self._space.dot, np.zeros_like(residual), [np.inf, np.inf]
        search = image = result
        for count in range(_MOST_ITERATIONS):
            step = self._jacobi * residual + self._smooth(residual, _COARSE_RTOL)
            search = step - dot(step, image) / dot(search, image) * search if count else step
            image = self.apply(search)
            if not (curvature := dot(search, image)) > 0:
                break
            length = dot(search, residual) / curvature
            result, residual = result + length * search, residual - length * image
            gains.append(length**2 * curvature)
            if sum(gains[-2:]) <= _SETTLED * sum(gains[2:]):
                break
        else:
            self.has_settled = False
        smooth = self._smooth(residual, _LAST_RTOL)
        return result + smooth, residual - self.apply(smooth)

    def _smooth(self, residual: Floats, rtol: float) -> Floats:
        coarse = self._forward.solve(matrices.multiply(self._lift, residual, transposed=True), rtol)
        return matrices.multiply(self._lift, coarse) * self._free


class Assembled:
    """For any other K, on which Jacobi's method may fail: one more level of multigrid. All methods are collective."""

    has_settled = True

    def __init__(self, forward: ForwardProblem, space: Space, free: Bools, lift: PETSc.Mat) -> None:
        self._free, self._lift = free, lift.copy()
        self._whole = assembly.assembled(space, [each.bind(space) for each in forward.equation.operator])
        self._inner = self._whole.copy()
        self._inner.zeroRowsColumnsLocal(np.flatnonzero(~free).astype(PETSc.IntType))
        matrices.mask(self._lift, free, forward.free)
        self._solver = general_solver(
            [*forward.hierarchy.levels, (self._inner, self._lift)], forward.hierarchy.patience
        )

    def close(self) -> None:
        for each in (self._solver, self._inner, self._whole, self._lift):
            each.destroy()

    def apply(self, vector: Floats, transposed: bool = False) -> Floats:
        return matrices.multiply(self._whole, vector, transposed) * self._free

    def solve(self, residual: Floats, transposed: bool = False) -> tuple[Floats, Floats]:
        result = self._solver.solve(residual * self._free, _RTOL, transposed) * self._free
        return result, residual - self.apply(result, transposed)
