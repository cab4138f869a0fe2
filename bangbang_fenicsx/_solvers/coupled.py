"""Newton's method on the state and adjoint equations together, for laws that make the reduced equation stiff.

The adjoint is an unknown of its own here, and is not computed from the trial state, since a steep ramp would amplify
every error of that solve. So a step needs only one rough solve of the block system.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._discrete.control import Control
from .._discrete.system import System
from .iterate import ROUGH, Iterate, Progress, Smoothing
from .line_search import is_far_enough, line_search

TWO_DIGITS = 1e-2
"""Enough for a direction while the ramp has not found its place, and for a number that only steers."""


@dataclass(frozen=True, eq=False)
class Point:
    """A trial state and an adjoint that solve their equations only roughly. All properties are collective."""

    system: System
    smoothing: Smoothing
    dual: Floats
    adjoint: Floats

    @cached_property
    def control(self) -> Control:
        return self.smoothing.control(self.system, self.adjoint)

    @cached_property
    def state_residual(self) -> Floats:
        return self.system.state_residual(self.control.load, self.dual)

    @cached_property
    def rough(self) -> Iterate:
        """The point as an iterate, whose gap is an estimate and certifies nothing."""
        return self._iterate(self.adjoint, self.dual + self.system.solve(self.state_residual, TWO_DIGITS))

    @cached_property
    def exact(self) -> Iterate:
        """The same with the control's true state, and the trial state's true adjoint."""
        return self._iterate(self.true_adjoint, self.system.state(self.control.load, self.rough.state, ROUGH))

    @cached_property
    def true_adjoint(self) -> Floats:
        return self.system.adjoint(self.dual, self.adjoint, ROUGH * TWO_DIGITS)

    @cached_property
    def error(self) -> float:
        """The gap that would be left if the point solved its equations."""
        error = self.control.rough_complementarity(self.adjoint)
        reached = self._iterate(self.adjoint, self.dual).with_zero_adjoint()
        return error if reached.mismatch > error else min(error, reached.gap)

    @cached_property
    def ramp(self) -> float:
        """The measure of the set where the control is on a ramp."""
        return self.control.measures()["between"]

    def _iterate(self, adjoint: Floats, state: Floats) -> Iterate:
        return Iterate(self.system, np.where(self.system.seen, self.dual, state), adjoint, self.control, state)


class Step(NamedTuple):
    point: Point
    decrement: float
    """Twice the gain in the dual function that Newton's model promised; infinite if the step had to be shortened."""


class CoupledNewton:
    """The steps on one mesh. All methods are collective."""

    def __init__(self, system: System, progress: Progress) -> None:
        self.system, self.progress = system, progress
        self._block = system.block_solver()

    def close(self) -> None:
        self._block.close()

    def step(self, point: Point, rtol: float) -> Step:
        return self._search(point, *self.direction(point, rtol))

    def enter(self, point: Point) -> Point:
        """The first step from the last mesh's solution. It is a full one, since the dual's slope means nothing until
        the adjoint fits the trial state. The new nodes' residuals hide the smooth ones, so two digits are too few."""
        change, adjoint_change = self.direction(point, ROUGH)
        return replace(point, dual=point.dual + change, adjoint=point.adjoint + adjoint_change)

    def steepen(self, point: Point, smoothing: Smoothing) -> Point:
        """The first step under another weight. Its model keeps the control on the ramps and plateaus where it is."""
        old, point = point.control, replace(point, smoothing=smoothing)
        tikhonov = self.system.controls.envelope.tikhonov
        steepening = (tikhonov + old.weight) / (tikhonov + smoothing.weight)
        self._linearise(old, steepening * smoothing.share)
        shift = self._block.apply_derivative(point.control.switching - old.switching) / smoothing.share
        load = old.load + (steepening - 1) * old.ramp_load() - shift
        changes = self._solve(point, self.system.state_residual(load, point.dual), TWO_DIGITS)
        is_downhill = self.system.space.dot(changes[1], point.state_residual) > 0
        return self._search(point, *changes).point if is_downhill else point

    def direction(self, point: Point, rtol: float) -> tuple[Floats, Floats]:
        """The change of the trial state, and that of the adjoint."""
        self._linearise(point.control, point.smoothing.share)
        return self._solve(point, point.state_residual, rtol)

    def _linearise(self, control: Control, factor: float) -> None:
        self._block.set_derivative(control.derivative(factor))

    def _solve(self, point: Point, state_side: Floats, rtol: float) -> tuple[Floats, Floats]:
        changes = self._block.solve(state_side, self.system.adjoint_residual(point.dual, point.adjoint), rtol)
        size = math.sqrt(abs(self.system.inner(changes[0], changes[0])))
        self.progress.count("proximal" if point.smoothing.weight else "newton", size)
        return changes

    def _search(self, point: Point, change: Floats, adjoint_change: Floats) -> Step:
        moved, dot = point, self.system.space.dot

        def slope_at(length: float) -> float:
            nonlocal moved
            moved = replace(point, dual=point.dual + length * change, adjoint=point.adjoint + length * adjoint_change)
            return -dot(adjoint_change, moved.state_residual)

        first, last = -dot(adjoint_change, point.state_residual), slope_at(1.0)
        if is_far_enough(first, last):
            return Step(moved, abs(first))
        line_search(slope_at, first, last)
        return Step(moved, math.inf)
