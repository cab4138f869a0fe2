"""Newton's method on the dual problem, after D. and G. Wachsmuth (2025).

y - state(u(adjoint(y))) is the gradient of a strongly convex function of y, so Newton's steps with a
line search converge from any start wherever that function is smooth enough.
"""

import math

from .._arrays import Floats
from .directions import Directions
from .iterate import GAP_TOLERANCE, ROUGH, TIGHT, Iterate, Progress, evaluate

_SLOPE = 0.2
"""A step ends where the dual's slope has shrunk to this share of the first."""


def newton(iterate: Iterate, directions: Directions, progress: Progress, patience: int) -> Iterate:
    """Step until the goal is met, or until `patience` steps have failed to halve the residual.

    Returns the iterate with the least gap, certified or not.
    """
    best = iterate
    while not progress.is_done(best) and iterate.residual > 0:
        rtol = min(0.1, max(0.3 * progress.residual_goal / iterate.residual, _forcing(iterate, progress)))
        iterate = newton_step(iterate, directions, rtol)
        progress.count("newton", iterate)
        stalled = not iterate.residual < 0.5 * best.residual
        best = min(best, iterate, key=lambda each: each.residual)
        patience -= stalled
        if stalled and (patience <= 0 or progress.certifies(best)):
            break
    return best


def _forcing(iterate: Iterate, progress: Progress) -> float:
    """Solve Newton's equation roughly while far from the optimum, where it is a rough model."""
    closeness = iterate.residual / math.sqrt(2 * progress.gap_goal / GAP_TOLERANCE) if progress.gap_goal else 1.0
    return max(1e-4, min(1e-2, closeness))


def newton_step(iterate: Iterate, directions: Directions, rtol: float) -> Iterate:
    system = iterate.system
    change, adjoint_change = directions(iterate, rtol)
    accuracy = TIGHT if directions.factorise else max(TIGHT, ROUGH / directions.stiffness)

    def advance(length: float) -> Iterate:
        dual, guess = iterate.dual + length * change, iterate.adjoint + length * adjoint_change
        return evaluate(system, dual, guess, accuracy, iterate.smoothing)

    weighted = system.weigh(change)
    full = advance(1.0)
    first, last = (system.space.dot(each.dual - each.state, weighted) for each in (iterate, full))
    if last <= -_SLOPE * first or not first < 0 or full.residual < 0.1 * iterate.residual:
        return full
    return advance(_line_search(iterate, adjoint_change, first, last, system.space.dot(change, weighted)))


def _line_search(iterate: Iterate, adjoint_change: Floats, first: float, last: float, square: float) -> float:
    """Find where the slope, which rises from `first` < 0 to `last` > 0, is about zero. It needs no solve.

    The dual's values cancel near the optimum; its slope does not.
    """
    system = iterate.system
    (low, below), (high, above) = (0.0, first), (1.0, last)
    for attempt in range(30):
        if attempt % 2 == 0:
            length = low + (high - low) * below / (below - above)
        else:  # the slope is steep in one place and flat elsewhere, where interpolation crawls
            length = math.sqrt(low * high) if low else high / 8
        control = iterate.smoothing.control(system, iterate.adjoint + length * adjoint_change)
        slope = first + length * square - system.space.dot(control.load - iterate.control.load, adjoint_change)
        if abs(slope) <= -_SLOPE * first:
            return length
        if slope < 0:
            low, below = length, slope
        else:
            high, above = length, slope
    return low
