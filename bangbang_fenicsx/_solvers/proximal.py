"""Certify a level on which plain Newton steps fail: by proximal stages, from ever safer starts."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from .._errors import ConvergenceError
from .coupled import CoupledNewton
from .iterate import EXACT, ROUGH, Iterate, Start, around, is_arbitrary
from .point import Point
from .stages import BRISK, CAREFUL, MOST_STEPS, Pace, certify, stages
from .starts import cold_start, warm_start

TRIAL_STEPS = 8
"""What a warm start, or the exact law, gets to show that it works."""
_EASY_LEVEL = 10
_RISE = {True: 10, False: 100}
"""A warm start has this multiple of the last mesh's weight, by whether that level took at most `_EASY_LEVEL` steps."""
_AFTER_EXACT = 1e-4
"""The share of the cold weight for a warm start from a control that needed none."""
_WITH_LIMITS = 0.01
"""And for one under limits on the state, whose barrier has to rise and fall again too."""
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
    """From bold to safe. The last two know nothing of the mesh before."""
    has_limits, progress = first.system.constraints.has_limits, newton.progress
    if start is not None and not start.weight and not has_limits:
        yield lambda: _try_exact_law(newton, newton.enter(warm_start(first, start, EXACT, progress)))
    cold = cold_start(first, progress)
    if start is not None and has_limits:
        yield partial(_descend_warm, newton, first, start, _WITH_LIMITS * cold.smoothing.weight)
    elif start is not None and (safe := cold.smoothing.weight):
        warm = min(_RISE[start.steps <= _EASY_LEVEL] * start.weight or _AFTER_EXACT * safe, safe)
        for weight in dict.fromkeys((warm, math.sqrt(warm / safe) * safe)):
            yield partial(_descend_warm, newton, first, start, weight)
    for pace in (BRISK, CAREFUL):
        yield partial(_descend, newton, cold, MOST_STEPS, pace)


def _descend_warm(newton: CoupledNewton, first: Iterate, start: Start, weight: float) -> Iterate | None:
    point = warm_start(first, start, around(first.system, start.switching, start.weight, weight), newton.progress)
    return _descend(newton, newton.enter(point), trial_steps(first), BRISK)


def _descend(newton: CoupledNewton, point: Point, patience: int, pace: Pace) -> Iterate | None:
    """Run stages until one is certified, or the exact law takes over."""
    for stage in stages(newton, point, patience, pace):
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
