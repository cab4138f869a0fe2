"""Newton's method on the state and adjoint equations together, for laws that make the reduced equation stiff.

The adjoint is an unknown of its own here, and is not computed from the trial state, since a steep ramp would amplify
every error of that solve. So a step needs only rough solves of the block system.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.parallel import total
from .._linalg.krylov import ROUGH
from . import limits
from .iterate import Progress
from .line_search import line_search
from .linearisation import Direction, Imbalance, Linearisation
from .point import Point
from .system import System
from .tuning import FALL, TRIAL_STEPS, TWO_DIGITS

ROUND_OFF = 1e-7
"""A decrement below this share of the allowed gap says nothing, and no step can gain more."""
_CORRECTORS = 2
"""A matrix serves so many further solves."""


class Step(NamedTuple):
    point: Point
    decrement: float
    """Twice the gain in the dual function that Newton's model promised."""
    length: float


class CoupledNewton:
    """The steps on one mesh. All methods are collective."""

    def __init__(self, system: System, progress: Progress) -> None:
        self.system, self.progress = system, progress
        self._equations, self._slacks = Linearisation(system), np.empty(0)
        self._solves = math.inf
        """That the matrix has served."""
        self._pressure = math.inf
        """The sum of the limits' multipliers in it."""

    def close(self) -> None:
        self._equations.close()

    def step(self, point: Point, rtol: float = TWO_DIGITS) -> Step:
        return self._search(point, self.direction(point, rtol))

    def correct(self, point: Point, rtol: float = TWO_DIGITS) -> Step:
        """The same with the last matrix, while that is fresh."""
        if self._solves > _CORRECTORS:
            return self.step(point, rtol)
        return self._search(point, self._solve(point, point.state_residual, point.excess, rtol), must_descend=True)

    def enter(self, point: Point) -> Point:
        """The first step from a guess. It is a full one, since the dual's slope means nothing until the adjoint fits
        the trial state. The new nodes' residuals hide the smooth ones, so two digits are too few."""
        direction = self.direction(point, ROUGH)
        return point.moved(direction, limits.longest_step(self.system, point.multipliers, direction.limit_multipliers))

    def predict(self, old: Point, point: Point) -> Step:
        """The first step of the same point under another smoothing or barrier.

        Its model keeps the control on the ramps and plateaus where it is.
        """
        tikhonov, control = self.system.controls.envelope.tikhonov, old.control
        steepening = (tikhonov + control.weight) / (tikhonov + point.smoothing.weight) if control.weight else 1.0
        self._linearise(old, steepening)
        shift = point.control.switching - control.switching
        load = control.load + (steepening - 1) * control.ramp_load() if steepening != 1 else control.load
        residual = self.system.forward.state_residual(load - self._equations.apply_derivative(shift), point.trial_state)
        direction = self._solve(point, residual, self._equations.excess(load, shift), TWO_DIGITS)
        return self._search(point, direction, must_descend=True)

    def direction(self, point: Point, rtol: float) -> Direction:
        self._linearise(point)
        return self._solve(point, point.state_residual, point.excess, rtol)

    def _linearise(self, point: Point, steepening: float = 1.0) -> None:
        """Now and then, and when they soar, the limits' multipliers are tried as a proof that no control keeps them."""
        multipliers = point.multipliers
        if multipliers.barrier:
            before, self._pressure = self._pressure, total(self.system.comm, multipliers.limits)
            if self.progress.steps % TRIAL_STEPS == TRIAL_STEPS - 1 or FALL**2 * self._pressure > before:
                limits.refuse_if_infeasible(self.system, multipliers, point.control)
        self._equations.set(point.control, multipliers, steepening)
        self._slacks, self._solves = multipliers.slacks, 0

    def _solve(self, point: Point, state_side: Floats, excess: float, rtol: float) -> Direction:
        system, multipliers, settings = self.system, point.multipliers, point.control.settings
        adjoint_side = system.adjoint_residual(point.trial_state, point.adjoint, multipliers.limits)
        push = multipliers.limits / self._slacks * point.lack
        imbalance = Imbalance(state_side, adjoint_side, np.zeros(len(settings)), excess, push)
        direction = self._equations.solve(imbalance, point.adjoint, settings, multipliers.budget, rtol)
        if not self._solves:
            size = math.sqrt(abs(system.inner(direction.trial_state, direction.trial_state)))
            self.progress.count("proximal" if point.smoothing.weight else "newton", size)
        self._solves += 1
        return direction

    def _search(self, point: Point, direction: Direction, must_descend: bool = False) -> Step:
        start = replace(point, settings=direction.settings) if len(direction.settings) else point
        if not (first := start.slope(direction)) < 0 and must_descend:
            self._solves = math.inf
            return Step(point, math.inf, 0.0)
        longest = limits.longest_step(self.system, point.multipliers, direction.limit_multipliers)
        moved = lru_cache(3)(lambda share: point.moved(direction, share * longest))
        share = 1.0
        if not len(direction.settings) or -first >= ROUND_OFF * self.progress.gap_goal:
            share = line_search(lambda share: moved(share).slope(direction), first, moved(1.0).slope(direction))
        return Step(moved(share), abs(first), share * longest)
