"""One path to the optimum, for singular sets, zones, the budget and limits on the state.

Each point of the path is the optimum under a proximal weight τ, which turns the law's steps into ramps, and under a
barrier for the limits. Both fall together, until what they add to the gap is small enough. All is collective.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from .._linalg.krylov import ROUGH
from .iterate import EXACT, GAP_TOLERANCE, Iterate, Progress, around, is_arbitrary
from .point import Point
from .starts import with_limits
from .steps import ROUND_OFF, CoupledNewton, Step
from .tuning import FALL, HEADWAY, MOST_ITERATIONS, TWO_DIGITS

_AIM = 0.45
"""Of the allowed gap, for the weight and for the barrier each."""
_SHORT = 0.3
"""A step of less than this length has met a ramp or a limit that its matrix did not know."""
_DECREMENT_SHARE = 0.03
"""Of the distance from the path that is tolerated."""
_VANISHING_ORDER = 0.82
"""A ramp around a switching set shrinks as the weight does, with order 1. A singular set does not shrink."""


def follow_path(newton: CoupledNewton, first: Point, patience: float, most: float) -> Iterate | None:
    """A certified iterate: under the exact law, if the ramp vanishes with the weight.

    None if the path is not reached in `patience` steps, or if a stage of it takes `most`.
    """
    progress, wider, is_bang_bang = newton.progress, None, False
    for point in central_points(newton, first, patience, most=most):
        weight, goal = point.smoothing.weight, progress.gap_goal + point.credit
        if wider is None or weight < wider.smoothing.weight / 2:
            is_bang_bang, wider = wider is not None and has_vanished(point, wider), point
        is_faint = weight < point.system.controls.envelope.tikhonov
        is_ripe = weight and (is_bang_bang or is_faint) and point.multipliers.barrier <= goal
        if is_ripe and (result := try_exact_law(newton, point)):
            return result
        is_bang_bang = is_bang_bang and not is_ripe
        if point.error <= goal and (result := certify(point, progress)):
            return result
    return None


def central_points(
    newton: CoupledNewton,
    point: Point,
    patience: float,
    allowed: float = 0.0,
    is_weight_fixed: bool = False,
    most: float = MOST_ITERATIONS,
) -> Iterator[Point]:
    """The points that are nearer to the path than it is to the optimum, down to the goal or an `allowed` gap.

    From there on they get ever nearer to the path. A limit gets its barrier once such a point passes it.
    """
    progress, step, promised, solves = newton.progress, Step(point, math.inf, 1.0), math.inf, 0
    last, least = progress.steps + patience, math.inf
    while progress.steps < last:
        point, decrement, length = step
        if progress.is_goal_open and length == 1 and point.rough.is_admissible:
            progress.gap_goal = max(progress.gap_goal, GAP_TOLERANCE * point.rough.objective)
        goal, error = (allowed or progress.gap_goal) + point.credit, math.nan
        if length > _SHORT:
            error = point.multipliers.barrier if is_weight_fixed else point.error
        if length > _SHORT and _is_central(step, max(min(error, promised), goal)):
            if not point.multipliers.barrier and not newton.system.constraints.keeps_limits(point.trial_state):
                point = newton.enter(with_limits(point, max(error, goal), is_weight_fixed))
                step, promised, least = Step(point, math.inf, 1.0), math.inf, math.inf
                continue
            yield point
            if error < HEADWAY * least:
                last, least = progress.steps + most, error
            if error > 2 * _AIM * goal or decrement < ROUND_OFF**2 * goal:  # or round-off keeps it from its certificate
                # After a step that needed no correction, the next may go twice as far.
                fall = FALL**2 if solves == 1 and point.unsolved < FALL * decrement else FALL
                step, solves = newton.predict(point, _aimed(point, fall, min(goal, error), is_weight_fixed)), 1
                promised = min(error, step.decrement)
                continue
        rtol = ROUGH if decrement < goal else TWO_DIGITS
        step, solves = (newton.correct if length > _SHORT else newton.step)(point, rtol), solves + 1


def _is_central(step: Step, tolerance: float) -> bool:
    """Newton's decrement is the cheaper measure, but it sees neither the ramps nearby nor a limit that the control's
    true state passes. Under a barrier, the residuals must not lag more than one stage behind."""
    point = step.point
    if point.multipliers.barrier:
        return point.unsolved <= (tolerance / FALL if step.decrement <= tolerance else tolerance)
    return step.decrement <= _DECREMENT_SHARE * tolerance or point.unsolved <= tolerance


def _aimed(point: Point, fall: float, goal: float, is_weight_fixed: bool) -> Point:
    """The same point under the weight and the barrier that leave a share of its error."""
    law_error, weight = 0.0 if is_weight_fixed else point.law_error, point.smoothing.weight
    error = max(fall * max(law_error, point.multipliers.barrier), _AIM * goal)
    if law_error:
        lower = weight * min(error / law_error, 1.0)
        point = replace(point, smoothing=around(point.system, point.control.switching, weight, lower))
    return point.with_barrier(error)


def has_vanished(point: Point, wider: Point) -> bool:
    """Whether a ramp has shrunk about as the weight did. Then it holds no singular set."""
    return point.ramp <= (point.smoothing.weight / wider.smoothing.weight) ** _VANISHING_ORDER * wider.ramp


def try_exact_law(newton: CoupledNewton, point: Point) -> Iterate | None:
    """The optimum under the problem's own law, to the level's accuracy, if Newton's steps contract towards it."""
    point, best, before, is_first = replace(point, smoothing=EXACT), None, math.inf, True
    while True:
        point, decrement, length = newton.step(point, ROUGH)
        best = certify(point, newton.progress) or best
        if best and is_arbitrary(best, newton.progress):
            return None
        is_contracting = decrement < HEADWAY**2 * before and (length == 1 or (is_first and length > _SHORT))
        if (best and newton.progress.is_done(best)) or not is_contracting:
            return best
        before, is_first = decrement if length == 1 else math.inf, False


def certify(point: Point, progress: Progress) -> Iterate | None:
    """The point's control with a true state and adjoint, if their gap meets the goal. Cheap tests come first."""
    for dual_point in (Iterate.with_zero_adjoint, lambda iterate: iterate):
        is_promising = dual_point(point.rough).mismatch <= progress.gap_goal + point.credit
        if is_promising and progress.certifies(iterate := dual_point(point.exact)):
            return iterate
    return None
