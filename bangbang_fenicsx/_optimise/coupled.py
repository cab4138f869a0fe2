"""Newton's method on the state and adjoint equations together, for laws that make the reduced equation stiff.

The adjoint is an unknown of its own here, and is not computed from the trial state, since a steep ramp would amplify
every error of that solve. So a step needs only one rough solve of the block system.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._linalg.krylov import ROUGH
from . import barrier
from .iterate import Progress, Smoothing
from .line_search import is_far_enough, line_search
from .linearisation import Direction, Imbalance, Linearisation
from .point import TWO_DIGITS, Point
from .system import System

_NOISE = 1e-6
"""A slope below this share of the allowed gap is round-off, and no reason to part the settings from their step."""
_FEASIBILITY_CHECKS = 8
"""Every so many steps, the limits' multipliers are tried as a proof that no control keeps them."""


class Step(NamedTuple):
    point: Point
    decrement: float
    """Twice the gain in the dual function that Newton's model promised; infinite if the step had to be shortened."""


class CoupledNewton:
    """The steps on one mesh. All methods are collective."""

    def __init__(self, system: System, progress: Progress) -> None:
        self.system, self.progress = system, progress
        self._equations = Linearisation(system)

    def close(self) -> None:
        self._equations.close()

    def step(self, point: Point, rtol: float) -> Step:
        return self._search(point, self.direction(point, rtol))

    def enter(self, point: Point) -> Point:
        """The first step from the last mesh's solution. It is a full one, since the dual's slope means nothing until
        the adjoint fits the trial state. The new nodes' residuals hide the smooth ones, so two digits are too few."""
        direction = self.direction(point, ROUGH)
        return point.moved(direction, self._longest(point, direction))

    def steepen(self, point: Point, smoothing: Smoothing) -> Point:
        """The first step under another weight. Its model keeps the control on the ramps and plateaus where it is."""
        old, point = point.control, replace(point, smoothing=smoothing)
        tikhonov = self.system.controls.envelope.tikhonov
        steepening = (tikhonov + old.weight) / (tikhonov + smoothing.weight)
        self._equations.set(old, steepening * smoothing.share)
        shift = (point.control.switching - old.switching) / smoothing.share
        load = old.load + (steepening - 1) * old.ramp_load()
        excess = self._equations.excess(load, shift)
        residual = self.system.forward.state_residual(load - self._equations.apply_derivative(shift), point.trial_state)
        return self._search(point, self._solve(point, residual, excess, TWO_DIGITS), must_descend=True).point

    def relax(self, point: Point, smoothing: Smoothing) -> Point:
        """The first step under a lower barrier. Its model keeps the old stiffness, without which it would overshoot."""
        self._equations.set(point.control, point.smoothing.share)
        point = replace(point, smoothing=smoothing)
        direction = self._solve(point, point.state_residual, point.excess, ROUGH)
        return self._search(point, direction, must_descend=True).point

    def direction(self, point: Point, rtol: float) -> Direction:
        self._equations.set(point.control, point.smoothing.share)
        return self._solve(point, point.state_residual, point.excess, rtol)

    def _solve(self, point: Point, state_side: Floats, excess: float, rtol: float) -> Direction:
        system, multipliers, settings = self.system, point.multipliers, point.control.settings
        self._equations.set_barrier_hessian(barrier_hessian := multipliers.limits / multipliers.slacks)
        adjoint_side = system.adjoint_residual(point.trial_state, point.adjoint, multipliers.limits)
        imbalance = Imbalance(state_side, adjoint_side, np.zeros(len(settings)), excess, barrier_hessian * point.lack)
        direction = self._equations.solve(imbalance, point.adjoint, settings, multipliers.budget, rtol)
        size = math.sqrt(abs(system.inner(direction.trial_state, direction.trial_state)))
        self.progress.count(point.smoothing.method if point.smoothing.weight else "newton", size)
        if system.constraints.has_limits and not self.progress.steps % _FEASIBILITY_CHECKS:
            barrier.refuse_if_infeasible(system, multipliers, point.control)
        return direction

    def _longest(self, point: Point, direction: Direction) -> float:
        constraints = self.system.constraints
        return (
            barrier.longest_step(constraints, point.multipliers.limits, direction.limit_multipliers)
            if constraints.has_limits
            else 1.0
        )

    def _search(self, point: Point, direction: Direction, must_descend: bool = False) -> Step:
        moved = start = replace(point, settings=direction.settings) if len(direction.settings) else point
        longest = self._longest(point, direction)

        def slope_at(share: float) -> float:
            nonlocal moved
            moved = point.moved(direction, share * longest)
            return moved.slope(direction)

        if not (first := start.slope(direction)) < 0 and must_descend:
            return Step(point, math.inf)
        if is_far_enough(first, last := slope_at(1.0)) or (
            len(direction.settings) and -first < _NOISE * self.progress.gap_goal
        ):
            return Step(moved, abs(first) if longest == 1 else math.inf)
        line_search(slope_at, first, last)
        return Step(moved, math.inf)
