"""Give up a share of the optimum for a smooth control.

The control is that of the problem with a Tikhonov weight, which is chosen as large as the slack allows. Its gap is
that of the user's own problem, with a dual point from further down the path. All is collective.
"""

import math
from dataclasses import replace

from .iterate import Iterate, Smoothing, Start, around
from .path import central_points, has_vanished
from .point import Point
from .starts import carried
from .steps import CoupledNewton
from .tuning import FALL, MOST_ATTEMPTS

_AIM = 0.7
"""The share of the allowed gap that a weight is chosen for. The rest is room for the dual point's own error."""
_ORDER = 1.3
"""J exceeds J* by a power of the weight, between 0.8 and 2 in the problems tried."""
_SOLVED = 1e-3
"""The mismatch of a solved Tikhonov problem, over the allowed gap. J depends on the root of this."""


class Smoother:
    """Finds the smooth control on one mesh. Each method returns None if it does not."""

    def __init__(self, newton: CoupledNewton, slack: float) -> None:
        self._newton, self._slack = newton, slack

    def from_optimum(self, optimum: Iterate) -> Iterate | None:
        """A Tikhonov weight τ adds at most τ ∫ u² / 2 to J, and mostly far less. So the weight rises from there."""
        if not (energy := optimum.control.energy):
            return optimum
        allowed = self._allowed(optimum.objective)
        point = self._enter(Start.of(optimum), allowed / energy / FALL**2, allowed / FALL)
        return self._fit_weight(point, optimum)

    def from_start(self, start: Start) -> Iterate | None:
        """Begin with the last smooth control, and go only as far down the path as it takes to find a dual point."""
        weight = min(_factor(start.spent), FALL**-0.5) * start.weight
        if (smooth := self._settle(self._enter(start, weight))) is None:
            return None
        margin, gap = (1 - _AIM) * self._allowed(smooth.exact.objective), math.inf
        # Most of the dual point's error goes once the Tikhonov term is centred on the control: an easy step.
        centred = replace(smooth, smoothing=around(smooth.system, smooth.control.switching, weight, weight))
        for point in central_points(self._newton, self._newton.predict(smooth, centred).point, MOST_ATTEMPTS, margin):
            if point.smoothing.weight < weight / 2 and has_vanished(point, smooth):
                break
            if (spent := self._spent(iterate := _bounded(smooth, point.dual_point(point.true_adjoint)))) <= 1:
                return iterate if spent >= FALL else self._fit_weight(smooth, iterate)
            gain, gap = gap - iterate.gap, iterate.gap
            if max(point.error, gain) <= margin + point.credit:  # the bound is sharp, so the weight is too large
                return self._fit_weight(smooth, iterate) if gap < iterate.objective / 2 else None
        return None

    def _enter(self, start: Start, weight: float, least_barrier: float = 0.0) -> Point:
        """The same control, as far as the nodes can tell, under a plain Tikhonov weight."""
        system = self._newton.system
        if start.is_smooth:
            adjoint = weight / start.weight * start.switching - start.budget_multiplier
        else:
            adjoint = start.adjoint + around(system, start.switching, start.weight, weight).memory
        point = carried(system, start, least_barrier)
        return self._newton.enter(
            replace(point, smoothing=Smoothing(weight), adjoint=adjoint * system.free, summed=None)
        )

    def _fit_weight(self, point: Point, dual_point: Iterate) -> Iterate | None:
        """Change the weight until the dual point certifies the control, and a fair share of the slack is used."""
        best, before = None, math.nan
        for _ in range(MOST_ATTEMPTS):
            if (smooth := self._settle(point)) is None:
                break
            if (spent := self._spent(iterate := _bounded(smooth, dual_point))) <= 1:
                best = iterate
                if spent >= FALL or spent <= before:
                    break
            elif best or spent >= before:
                break
            smoothing, before = Smoothing(_factor(spent) * smooth.smoothing.weight), spent
            point = self._newton.predict(smooth, replace(smooth, smoothing=smoothing)).point
        return best

    def _settle(self, first: Point) -> Point | None:
        """Solve a Tikhonov problem."""
        allowed = self._allowed(first.system.tracking(first.trial_state) + first.control.cost)
        last = self._newton.progress.steps + MOST_ATTEMPTS
        for point in central_points(self._newton, first, MOST_ATTEMPTS, FALL * allowed, is_weight_fixed=True):
            is_solved = point.rough.mismatch <= _SOLVED * self._allowed(point.rough.objective)
            if is_solved and point.multipliers.barrier <= FALL * allowed + point.credit and point.exact.is_admissible:
                return point
            if self._newton.progress.steps >= last:
                break
        return None

    def _spent(self, iterate: Iterate) -> float:
        return iterate.gap / self._allowed(iterate.objective)

    def _allowed(self, objective: float) -> float:
        return self._newton.progress.allowed(objective, self._slack)


def _bounded(smooth: Point, dual_point: Iterate) -> Iterate:
    """With the better lower bound on J*. That of a zero adjoint is the best where the target is within reach."""
    iterate, reached = smooth.exact.with_dual_point(dual_point), smooth.exact.with_zero_adjoint()
    return reached if reached.mismatch < iterate.gap and reached.gap < iterate.gap else iterate


def _factor(spent: float) -> float:
    """By which to change a weight that has spent this share of the allowed gap."""
    return min(max((_AIM / spent) ** (1 / _ORDER), FALL), 1 / FALL) if spent else 1 / FALL
