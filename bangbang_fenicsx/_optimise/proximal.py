"""Certify a level on which plain Newton steps fail: by proximal stages, from ever safer starts."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from .._base.errors import ConvergenceError
from .._linalg.krylov import ROUGH
from .coupled import CoupledNewton
from .iterate import EXACT, Iterate, Start, around, is_arbitrary
from .point import Point
from .softening import METHOD, follow_barrier
from .stages import BRISK, CAREFUL, MOST_STEPS, Pace, certify, stages
from .starts import cold_start, warm_start

TRIAL_STEPS = 8
"""What a warm start, or the exact law, gets to show that it works."""
_RISES = ((10, 10), (15, 100), (math.inf, 1000))
"""After a level of at most so many steps, a warm start has this multiple of its weight: the harder, the safer."""
_AFTER_EXACT = 1e-4
"""The share of the cold weight for a warm start from a control that needed none."""
_WITH_LIMITS = 0.01
"""And for one under limits on the state, whose barrier has to rise and fall again too."""
_BARRIER_STEPS = 1000
"""A cold start is dropped after so many steps. The barrier takes fewer, which together cost about as much."""
_CONTRACTION = 0.25
"""The exact law is given up when a step leaves more than this share of the decrement."""


def trial_steps(first: Iterate) -> int:
    """Constraints must be kept to many digits, and a barrier shortens the first steps."""
    return TRIAL_STEPS * (4 if first.system.constraints else 1)


def proximal(newton: CoupledNewton, first: Iterate, start: Start | None) -> Iterate:
    """A certified iterate; or `first`, if no start leads to one."""
    failure = None
    for attempt in _attempts(newton, first, start):
        try:
            if result := attempt():
                return result
        except ConvergenceError as error:  # a wild start can make the block system too ill-conditioned to solve
            failure = error
    if failure:
        raise failure
    return first


def _attempts(newton: CoupledNewton, first: Iterate, start: Start | None) -> Iterator[Callable[[], Iterate | None]]:
    """From bold to safe. The cold ones know nothing of the mesh before."""
    has_limits, progress = first.system.constraints.has_limits, newton.progress
    may_soften = not has_limits and len(first.system.controls.pointwise) > 0
    if is_soft := may_soften and start is not None and METHOD in start.methods:
        yield lambda: follow_barrier(newton, cold_start(first, progress))
    if start is not None and not start.weight and not has_limits:
        yield lambda: _try_exact_law(newton, newton.enter(warm_start(first, start, EXACT, progress)))
    cold = cold_start(first, progress)
    if start is not None and has_limits:
        yield partial(_descend_warm, newton, first, start, _WITH_LIMITS * cold.smoothing.weight)
    elif start is not None and (safe := cold.smoothing.weight):
        rise = next(rise for steps, rise in _RISES if start.steps <= steps)
        warm = min(rise * start.weight or _AFTER_EXACT * safe, safe)
        for weight in dict.fromkeys((warm, math.sqrt(warm / safe) * safe)):
            yield partial(_descend_warm, newton, first, start, weight)
    yield lambda: _descend(newton, cold, MOST_STEPS, BRISK, progress.steps + _BARRIER_STEPS if may_soften else math.inf)
    if may_soften and not is_soft:
        yield partial(follow_barrier, newton, cold)
    yield partial(_descend, newton, cold, MOST_STEPS, CAREFUL)


def _descend_warm(newton: CoupledNewton, first: Iterate, start: Start, weight: float) -> Iterate | None:
    point = warm_start(first, start, around(first.system, start.switching, start.weight, weight), newton.progress)
    return _descend(newton, newton.enter(point), trial_steps(first), BRISK)


def _descend(newton: CoupledNewton, point: Point, patience: int, pace: Pace, last: float = math.inf) -> Iterate | None:
    """Run stages until one is certified, or the exact law takes over, or the level has taken its `last` step."""
    for stage in stages(newton, point, patience, pace, last):
        is_faint = stage.point.smoothing.weight < point.system.controls.envelope.tikhonov
        is_ripe = stage.point.smoothing.weight and stage.is_sharp and (stage.is_bang_bang or is_faint)
        if result := (_try_exact_law(newton, stage.point) if is_ripe else None) or stage.certified:
            return result
    return None


def _try_exact_law(newton: CoupledNewton, point: Point) -> Iterate | None:
    """The optimum under the problem's own law, to the level's accuracy, if a few steps find it."""
    point, best, before = replace(point, smoothing=EXACT), None, math.inf
    grace = 0 if point.multipliers.barrier else 1  # steps that may be short; under limits each is dear
    for count in range(TRIAL_STEPS):
        point, decrement = newton.step(point, ROUGH)
        best = certify(point, newton.progress) or best
        if best and is_arbitrary(best, newton.progress):
            return None
        if (best and newton.progress.is_done(best)) or (count >= grace and not decrement < _CONTRACTION * before):
            break
        before = decrement
    return best
