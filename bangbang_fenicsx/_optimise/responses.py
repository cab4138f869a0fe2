"""How state and adjoint respond to residuals, to the uniform controls' settings, and to the budget's multiplier."""

from functools import cached_property, partial

import numpy as np

from .._base.arrays import Floats
from .._base.parallel import add_up
from .._forward.response import Response, SteadyResponse
from .._linalg.matrices import Blocks
from .system import System

_COLUMN_RTOL = 1e-7
"""For the responses to the few unknowns. Their matrix is ill-conditioned, so it needs more digits than a step."""


class Coupled:
    """With pointwise controls, each of the few unknowns takes a solve of the block system in every step."""

    precision = 1e-8

    def __init__(self, system: System) -> None:
        self._system, self._block = system, system.block_solver()
        self.close, self.apply_derivative, self.solve = (
            self._block.close,
            self._block.apply_derivative,
            self._block.solve,
        )

    def set_derivative(self, blocks: Blocks) -> None:
        self._block.set_derivative(blocks)
        self.__dict__.pop("_columns", None)

    def stiffen(self, diagonal: Floats) -> None:
        self._block.stiffen(diagonal)
        self.__dict__.pop("_columns", None)

    @cached_property
    def _columns(self) -> Floats:
        system, zero = self._system, np.zeros(self._system.space.size)
        loads = (system.controls.unit_loads.T @ unit * system.free for unit in np.eye(len(system.controls.uniform)))
        return np.reshape(
            [self.solve(load, zero, _COLUMN_RTOL) for load in loads], (len(system.controls.uniform), 2, len(zero))
        )

    def gradient(self, adjoint: Floats, change: Floats) -> Floats:
        return self._system.controls.integrals(adjoint + change)

    def curvature(self) -> Floats:
        return self._system.controls.integrals(self._columns[:, 1].T)

    def answers(self, sensitivity: Floats) -> Floats:
        """By how much the pointwise controls' total falls, for a unit of each setting."""
        return add_up(self._system.comm, self._columns[:, 1] @ sensitivity)

    def response(self, changes: Floats) -> Floats:
        return np.tensordot(changes, self._columns, 1)

    def budget_response(self) -> Floats:
        """It is solved for δq, since on a steep ramp δp cancels the multiplier almost wholly."""
        system, ones = self._system, self._system.free.astype(float)
        trial_state, gradient = self.solve(
            -self.apply_derivative(1 - ones), system.forward.apply_adjoint(ones) * ones, _COLUMN_RTOL
        )
        return np.stack([trial_state, gradient - ones])


class Triangular:
    """With uniform controls alone, S vanishes, and the states of their unit settings serve all steps."""

    precision = 1e-12

    def __init__(self, system: System) -> None:
        self._system = system
        self._response: Response = SteadyResponse(system.forward)
        self._gram = self._response.gram(system.weigh)
        self._diagonal: Floats | None = None
        self._side = np.zeros(system.space.size)

    def close(self) -> None:
        """It holds only arrays."""

    def set_derivative(self, blocks: Blocks) -> None:
        """There is none."""

    def stiffen(self, diagonal: Floats) -> None:
        self._diagonal = diagonal

    def apply_derivative(self, vector: Floats) -> Floats:
        return np.zeros_like(vector)

    def solve(self, state_side: Floats, adjoint_side: Floats, rtol: float) -> tuple[Floats, Floats]:
        """The adjoint's change is left to `response`, since its two parts cancel."""
        change = self._system.forward.solve(state_side, _COLUMN_RTOL)
        self._side = adjoint_side + self._weigh(change)
        return change, np.zeros_like(change)

    def gradient(self, adjoint: Floats, change: Floats) -> Floats:
        """From the states, so that a change of settings that the objective cannot see has no gradient at all."""
        return self._response.transposed(self._system.forward.apply_adjoint(adjoint) + self._side)

    def curvature(self) -> Floats:
        if self._diagonal is None:
            return self._gram
        return self._gram + self._response.gram(partial(np.multiply, self._diagonal))

    def answers(self, sensitivity: Floats) -> Floats:
        return np.zeros(len(self._gram))

    def response(self, changes: Floats) -> Floats:
        change = self._response.apply(changes)
        return np.stack([change, self._system.forward.solve_adjoint(self._side + self._weigh(change), _COLUMN_RTOL)])

    def budget_response(self) -> Floats:
        return np.zeros((2, self._system.space.size))

    def _weigh(self, vector: Floats) -> Floats:
        return self._system.weigh(vector) + (0 if self._diagonal is None else self._diagonal * vector)
