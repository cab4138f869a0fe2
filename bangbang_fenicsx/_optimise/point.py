"""A point of the coupled Newton method: all its unknowns, and what follows from them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.arrays import Floats
from .._base.parallel import largest
from .._fem.constraints import Multipliers
from .._fem.control import Control
from .._linalg.krylov import ROUGH, TIGHT
from . import barrier
from .iterate import NO_MULTIPLIERS, Iterate, Smoothing, prices_of
from .linearisation import Direction
from .system import System

TWO_DIGITS = 1e-2
"""Enough for a direction while the ramp has not found its place, and for a number that only steers."""


@dataclass(frozen=True, eq=False)
class Point:
    """A trial state and an adjoint that solve their equations only roughly. All properties are collective."""

    system: System
    smoothing: Smoothing
    dual: Floats
    adjoint: Floats
    settings: Floats | None = None
    multipliers: Multipliers = NO_MULTIPLIERS
    summed: Floats | None = None
    """The adjoint plus the budget's price, summed step by step. The two cancel on a ramp, which may be narrower than
    their own round-off."""

    @cached_property
    def prices(self) -> Floats:
        return prices_of(self.adjoint, self.multipliers) if self.summed is None else self.summed

    @cached_property
    def control(self) -> Control:
        return self.smoothing.control(self.system, self.prices, self.settings)

    @cached_property
    def state_residual(self) -> Floats:
        return self.system.forward.state_residual(self.control.load, self.dual)

    @cached_property
    def lack(self) -> Floats:
        return barrier.lack(self.system.constraints, self.dual, self.multipliers)

    @property
    def excess(self) -> float:
        return self.system.constraints.excess(self.control) if self.system.constraints.has_budget else 0.0

    @cached_property
    def rough(self) -> Iterate:
        """The point as an iterate, whose gap is an estimate and certifies nothing."""
        return self._iterate(self.adjoint, self.dual + self.system.forward.solve(self.state_residual, TWO_DIGITS))

    @cached_property
    def exact(self) -> Iterate:
        """The same with the control's true state, and the trial state's true adjoint."""
        rtol = TIGHT**0.5 if self.system.constraints.has_limits else ROUGH  # its error enters their gap unsquared
        return self._iterate(self.true_adjoint, self.system.forward.state(self.control.load, self.rough.state, rtol))

    @cached_property
    def true_adjoint(self) -> Floats:
        return self.system.adjoint(self.dual, self.adjoint, ROUGH * TWO_DIGITS, self.multipliers.forces)

    @cached_property
    def law_error(self) -> float:
        return self.control.rough_complementarity(self.prices) if self.smoothing.weight else 0.0

    @cached_property
    def credit(self) -> float:
        return barrier.credit(self.system.constraints, self.multipliers)

    @cached_property
    def error(self) -> float:
        """The gap that would be left if the point solved its equations, before the credit."""
        error, reached = self.law_error, self.witness(self.adjoint).with_zero_adjoint()
        return self.multipliers.barrier + (error if reached.mismatch > error else min(error, reached.gap))

    @cached_property
    def unsolved(self) -> float:
        """The part of the gap that is there because it does not."""
        system, multipliers = self.system, self.multipliers
        result = self.rough.mismatch + self.control.settings_complementarity(self.prices)
        if system.constraints.has_budget:
            price = largest(system.comm, np.abs(self.prices)) if self.excess > 0 else 0.0
            result += max(multipliers.price, price) * abs(self.excess)
        if system.constraints.has_limits:
            lack = barrier.lack(system.constraints, self.rough.state, multipliers)
            result += system.space.dot(multipliers.forces, np.abs(lack))
        return result

    @cached_property
    def ramp(self) -> float:
        """The measure of the set where a pointwise control is on a ramp."""
        return self.control.measures(self.system.controls.pointwise)["between"]

    def with_barrier(self, size: float) -> "Point":
        """It does not rise."""
        if size >= self.multipliers.barrier:
            return self
        return replace(self, multipliers=barrier.lowered(self.system.constraints, self.dual, self.multipliers, size))

    def moved(self, direction: Direction, length: float) -> "Point":
        """The settings take their new values at any length: they are the multipliers of the step's own problem."""
        multipliers = replace(self.multipliers, price=self.multipliers.price + length * direction.price)
        if self.system.constraints.has_limits:
            multipliers = barrier.moved(multipliers, direction.forces, length)
        dual, adjoint = self.dual + length * direction.dual, self.adjoint + length * direction.adjoint
        summed = self.prices + length * (direction.adjoint + direction.price) if multipliers.price else None
        return Point(self.system, self.smoothing, dual, adjoint, direction.settings, multipliers, summed)

    def slope(self, direction: Direction) -> float:
        """Of the dual function."""
        dot = self.system.space.dot
        result = -dot(direction.adjoint, self.state_residual) - direction.price * self.excess
        return result - dot(direction.forces, self.lack) if self.system.constraints.has_limits else result

    def witness(self, adjoint: Floats) -> Iterate:
        """The point as an iterate, if its trial state were the true one."""
        return self._iterate(adjoint, self.dual)

    def _iterate(self, adjoint: Floats, state: Floats) -> Iterate:
        dual = np.where(self.system.seen, self.dual, state)
        return Iterate(self.system, dual, adjoint, self.control, state, self.multipliers)
