"""A point of the coupled Newton method: all its unknowns, and what follows from them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.arrays import Floats
from .._base.parallel import largest
from .._fem.constraints import Multipliers
from .._fem.control import Control
from .._linalg.krylov import ROUGH, TIGHT
from . import limits
from .iterate import NO_MULTIPLIERS, Iterate, Smoothing, reduced_gradient
from .linearisation import Direction
from .system import System
from .tuning import TWO_DIGITS


@dataclass(frozen=True, eq=False)
class Point:
    """A trial state and an adjoint that solve their equations only roughly. All properties are collective."""

    system: System
    smoothing: Smoothing
    trial_state: Floats
    adjoint: Floats
    settings: Floats | None = None
    multipliers: Multipliers = NO_MULTIPLIERS
    summed: Floats | None = None
    """The adjoint plus the budget's multiplier, summed step by step. The two cancel on a ramp, which may be narrower
    than their own round-off."""

    @cached_property
    def gradient(self) -> Floats:
        return reduced_gradient(self.adjoint, self.multipliers) if self.summed is None else self.summed

    @cached_property
    def control(self) -> Control:
        return self.smoothing.control(self.system, self.gradient, self.settings)

    @cached_property
    def state_residual(self) -> Floats:
        return self.system.forward.state_residual(self.control.load, self.trial_state)

    @cached_property
    def lack(self) -> Floats:
        return limits.lack(self.system.constraints, self.trial_state, self.multipliers)

    @property
    def excess(self) -> float:
        return self.system.constraints.excess(self.control) if self.system.constraints.has_budget else 0.0

    @cached_property
    def rough(self) -> Iterate:
        """The point as an iterate, whose gap is an estimate and certifies nothing."""
        change = self.system.forward.solve(self.state_residual, TWO_DIGITS)
        return self._iterate(self.adjoint, self.trial_state + change)

    @cached_property
    def exact(self) -> Iterate:
        """The same with the control's true state, and the trial state's true adjoint."""
        rtol = TIGHT**0.5 if self.multipliers.barrier else ROUGH  # its error enters their gap unsquared
        return self._iterate(self.true_adjoint, self.system.forward.state(self.control.load, self.rough.state, rtol))

    @cached_property
    def true_adjoint(self) -> Floats:
        return self.system.adjoint(self.trial_state, self.adjoint, ROUGH * TWO_DIGITS, self.multipliers.limits)

    @cached_property
    def law_error(self) -> float:
        return self.control.rough_complementarity(self.gradient) if self.smoothing.weight else 0.0

    @cached_property
    def credit(self) -> float:
        return limits.credit(self.system.constraints, self.multipliers)

    @cached_property
    def error(self) -> float:
        """The gap that would be left if the point solved its equations, before the credit."""
        error, reached = self.law_error, self.dual_point(self.adjoint).with_zero_adjoint()
        return self.multipliers.barrier + (error if reached.mismatch > error else min(error, reached.gap))

    @cached_property
    def unsolved(self) -> float:
        """The part of the gap that is there because it does not."""
        system, multipliers = self.system, self.multipliers
        result = self.rough.mismatch + self.control.settings_complementarity(self.gradient)
        if system.constraints.has_budget:
            budget_multiplier = largest(system.comm, np.abs(self.gradient)) if self.excess > 0 else 0.0
            result += max(multipliers.budget, budget_multiplier) * abs(self.excess)
        if multipliers.barrier:
            lack = limits.lack(system.constraints, self.rough.state, multipliers)
            result += system.space.dot(multipliers.limits, np.abs(lack))
        return result

    @cached_property
    def ramp(self) -> float:
        """The measure of the set where a pointwise control is on a ramp."""
        return self.control.measures(self.system.controls.pointwise)["between"]

    def with_barrier(self, size: float) -> "Point":
        """It does not rise."""
        if size >= self.multipliers.barrier:
            return self
        lowered = limits.lowered(self.system.constraints, self.trial_state, self.multipliers, size)
        return replace(self, multipliers=lowered)

    def moved(self, direction: Direction, length: float) -> "Point":
        """The settings take their new values at any length: they are the multipliers of the step's own problem."""
        multipliers = replace(self.multipliers, budget=self.multipliers.budget + length * direction.budget_multiplier)
        if multipliers.barrier:
            reached = self.system.constraints.slack(self.trial_state + direction.trial_state, multipliers.allowance)
            multipliers = limits.moved(multipliers, length * direction.limit_multipliers, reached)
        trial_state = self.trial_state + length * direction.trial_state
        adjoint = self.adjoint + length * direction.adjoint
        rise = direction.adjoint + direction.budget_multiplier
        summed = self.gradient + length * rise if multipliers.budget else None
        return Point(self.system, self.smoothing, trial_state, adjoint, direction.settings, multipliers, summed)

    def slope(self, direction: Direction) -> float:
        """Of the dual function."""
        dot = self.system.space.dot
        result = -dot(direction.adjoint, self.state_residual) - direction.budget_multiplier * self.excess
        return result - dot(direction.limit_multipliers, self.lack) if self.multipliers.barrier else result

    def dual_point(self, adjoint: Floats) -> Iterate:
        """The point as an iterate, if its trial state were the true one."""
        return self._iterate(adjoint, self.trial_state)

    def _iterate(self, adjoint: Floats, state: Floats) -> Iterate:
        trial_state = np.where(self.system.seen, self.trial_state, state)
        return Iterate(self.system, trial_state, adjoint, self.control, state, self.multipliers)
