"""Newton's method on the dual problem, after D. and G. Wachsmuth (2025).

y - state(u(adjoint(y))) is the gradient of a strongly convex function of y, so Newton's steps with a
line search converge from any start wherever that function is smooth enough.
"""

import math

import numpy as np

from .._base.arrays import Floats
from .._base.parallel import largest
from .._linalg.krylov import ROUGH, TIGHT
from .directions import Directions
from .iterate import EXACT, GAP_TOLERANCE, Iterate, Progress, evaluate
from .line_search import line_search
from .tuning import HEADWAY, INNER_SHARE, TWO_DIGITS

_CLEAR_GAIN = 0.1
"""A full step that leaves at most this share of the residual needs no line search."""


def newton(iterate: Iterate, progress: Progress) -> Iterate:
    """Step until the goal is met, or until two steps have failed to halve the residual, or a limit is passed.

    Returns the iterate with the least gap, certified or not.
    """
    best, directions, patience = iterate, Directions(iterate.system), 2
    while not progress.is_done(best) and iterate.residual > 0:
        rtol = _forcing(iterate, progress)
        if (changes := directions(iterate.control, iterate.state - iterate.trial_state, rtol)) is None:
            break
        iterate = _step(iterate, *changes, max(TIGHT, ROUGH / directions.stiffness))
        progress.count("newton", iterate.residual)
        stalled = not iterate.residual < HEADWAY * best.residual
        best = min(best, iterate, key=lambda each: each.residual)
        patience -= stalled
        if (stalled and (patience <= 0 or progress.certifies(best))) or _passes_limits(iterate):
            break
    return best


def _passes_limits(iterate: Iterate) -> bool:
    """Whether it does so by more than further steps could mend."""
    constraints = iterate.system.constraints
    if not constraints.has_limits:
        return False
    uncertainty = largest(iterate.system.comm, np.abs(iterate.state - iterate.trial_state))
    return constraints.violation(iterate.state) > uncertainty


def _forcing(iterate: Iterate, progress: Progress) -> float:
    """Solve Newton's equation roughly while it is a rough model, and never beyond the goal."""
    closeness = iterate.residual / math.sqrt(2 * progress.gap_goal / GAP_TOLERANCE) if progress.gap_goal else 1.0
    enough = INNER_SHARE * progress.residual_goal / iterate.residual
    return min(max(enough, ROUGH, min(closeness, TWO_DIGITS)), _CLEAR_GAIN)


def _step(iterate: Iterate, change: Floats, adjoint_change: Floats, rtol: float) -> Iterate:
    system, dot = iterate.system, iterate.system.space.dot

    def advance(length: float) -> Iterate:
        return evaluate(system, iterate.trial_state + length * change, iterate.adjoint + length * adjoint_change, rtol)

    def slope_at(length: float) -> float:
        """It needs no solve."""
        control = EXACT.control(system, iterate.adjoint + length * adjoint_change)
        return first + length * dot(change, weighted) - dot(control.load - iterate.control.load, adjoint_change)

    weighted, full = system.weigh(change), advance(1.0)
    first, last = (dot(each.trial_state - each.state, weighted) for each in (iterate, full))
    if full.residual < _CLEAR_GAIN * iterate.residual or (length := line_search(slope_at, first, last)) == 1:
        return full
    return advance(length)
