"""Give up a share of the optimum for a smooth control.

The control is that of the problem with a Tikhonov weight, which is chosen as large as the slack allows. Its gap is
that of the user's own problem, with a dual point from the proximal stages: a trial state and its true adjoint.
"""

import math
from dataclasses import replace

from .._linalg.krylov import ROUGH
from .barrier import FALL
from .coupled import CoupledNewton
from .iterate import Iterate, Smoothing, Start
from .point import TWO_DIGITS, Point
from .proximal import trial_steps
from .stages import BRISK, MOST_STEPS, has_vanished, next_smoothing
from .starts import cold_start, warm_start

_AIM = 0.7
"""The share of the allowed gap that a weight is chosen for. The rest is room for the next mesh."""
_ORDER = 1.3
"""J exceeds J* by a power of the weight, between 0.8 and 2 in the problems tried."""
_BOLDEST, _GENTLEST = 0.1, 0.8
"""The range of the factor by which a weight that is too large is reduced."""
_MOST_RISE = 3.0
_MOST_WEIGHTS = 30
_DUAL_STEPS = 30
_SETTLED = 0.3
"""A dual point's stage is left once Newton's decrement is below this share of its error."""
_BARRIER_SHARE = 0.05
"""Of the excess that a weight causes, the barrier may add this much."""
_SOLVED = 1e-3
"""The mismatch of a solved Tikhonov problem, over its excess. J depends on the root of this."""


def allowed_gap(objective: float, slack: float) -> float:
    """The gap up to which J ≤ (1 + slack) J* is certain."""
    return objective * slack / (1 + slack)


class Smoother:
    """Finds the smooth control on one mesh. Each method returns None if it does not. All are collective."""

    def __init__(self, newton: CoupledNewton, slack: float) -> None:
        self._newton, self._slack, self._strict = newton, slack, newton.progress.gap_goal

    def from_optimum(self, first: Iterate, optimum: Iterate) -> Iterate | None:
        """Lower the weight from a cold start, with the certified optimum as the dual point."""
        point = self._solve(cold_start(first, self._newton.progress), optimum.objective, MOST_STEPS)
        return self._fit_weight(point, optimum) if point else None

    def from_start(self, first: Iterate, start: Start) -> Iterate | None:
        """Begin with the last mesh's weight, and take only as many stages as it takes to find a dual point."""
        factor = min((_AIM / start.spent) ** (1 / _ORDER), _MOST_RISE) if start.spent else _MOST_RISE
        factor = 1.0 if _GENTLEST < factor < 1 / _GENTLEST else factor  # a small change is not worth its steps
        start = replace(start, adjoint=(start.switching - start.budget_multiplier) * first.system.free)
        point = warm_start(
            first,
            start,
            Smoothing(factor * start.weight),
            self._newton.progress,
            self._allowed(first.system.tracking(first.trial_state)),
        )
        if (smooth := self._solve(self._newton.enter(point), None, trial_steps(first))) is None:
            return None
        if self._spent(reached := smooth.exact.with_zero_adjoint()) <= 1:
            return reached
        dual_point = self._find_dual_point(smooth)
        return dual_point and self._fit_weight(smooth, dual_point)

    def _find_dual_point(self, smooth: Point) -> Iterate | None:
        """Take proximal steps until they bound J* well enough. The bound settles long before their control does."""
        point, iterate, decrement = smooth, smooth.exact, 0.0
        margin = (1 - _AIM) * self._allowed(iterate.objective)
        for _ in range(_DUAL_STEPS):
            if decrement > _SETTLED * max(point.error, margin):
                point, decrement = self._newton.step(point, ROUGH)
            elif point.error > margin + point.credit:
                point, decrement = self._newton.steepen(point, next_smoothing(point, _BOLDEST)), math.inf
            else:  # the bound is sharp, so it is the weight that is too large
                return iterate.with_dual_point(point.dual_point(point.true_adjoint))
            if self._spent(iterate.with_dual_point(point.dual_point(point.adjoint))) > 1:
                continue
            if has_vanished(point.ramp, smooth.ramp, point.smoothing.weight / smooth.smoothing.weight):
                break
            if self._spent(dual_point := iterate.with_dual_point(point.dual_point(point.true_adjoint))) <= 1:
                return dual_point
        return None

    def _fit_weight(self, point: Point, dual_point: Iterate) -> Iterate | None:
        """Reduce the weight until the dual point certifies the control."""
        for _ in range(_MOST_WEIGHTS):
            iterate = point.exact.with_dual_point(dual_point)
            if (spent := self._spent(iterate)) <= 1:
                return iterate
            if point.rough.gap < _AIM * iterate.gap:  # the point has become its own better dual point
                dual_point = point.exact
            factor = min(max((_AIM / spent) ** (1 / _ORDER), _BOLDEST), _GENTLEST)
            point = self._newton.steepen(point, Smoothing(factor * point.smoothing.weight))
            if (solved := self._solve(point, dual_point.objective, MOST_STEPS)) is None:
                break
            point = solved
        return None

    def _solve(self, point: Point, optimum: float | None, patience: int) -> Point | None:
        """Solve a Tikhonov problem: roughly if it is known to be far from the optimum."""
        for _ in range(patience):
            objective = point.rough.objective
            excess = max(self._allowed(objective), 0.0 if optimum is None else objective - optimum)
            if (barrier := point.multipliers.barrier) > _BARRIER_SHARE * excess + point.credit:
                point = point.with_barrier(FALL * barrier) if point.unsolved <= BRISK.mismatch * barrier else point
            elif point.system.constraints and excess > 2 * self._allowed(objective):  # its weight will fall anyway
                if point.unsolved <= excess:
                    return point
            elif point.unsolved <= _SOLVED * excess and (not point.system.constraints or point.exact.is_admissible):
                return point
            point = self._newton.step(point, TWO_DIGITS).point
        return None

    def _spent(self, iterate: Iterate) -> float:
        spent = iterate.gap / self._allowed(iterate.objective)
        return spent if iterate.is_admissible else max(spent, 1 / _GENTLEST)

    def _allowed(self, objective: float) -> float:
        return max(self._strict, allowed_gap(objective, self._slack))
