"""Certify a level on which plain Newton steps fail: by proximal stages, from ever safer starts."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._errors import ConvergenceError
from .._parallel import largest
from .coupled import CoupledNewton, Point
from .iterate import EXACT, ROUGH, Iterate, Smoothing, Start
from .stages import BRISK, CAREFUL, MOST_STEPS, Pace, certify, stages

TRIAL_STEPS = 8
"""What a warm start, or the exact law, gets to show that it works."""
_EASY_LEVEL = 10
_RISE = {True: 10, False: 100}
"""A warm start has this multiple of the last mesh's weight, by whether that level took at most `_EASY_LEVEL` steps."""
_AFTER_EXACT = 1e-4
"""The share of the cold weight for a warm start from a control that needed none."""
_COLD_STIFFNESS = 100
"""The cold weight keeps Newton's operator below about this."""
_CONTRACTION = 0.25
"""The exact law is given up when a step leaves more than this share of the decrement."""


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
    system = first.system
    if start is not None and not start.weight:
        yield lambda: _try_exact_law(newton, newton.enter(Point(system, EXACT, first.dual, start.adjoint)))
    cold = cold_start(first)
    if start is not None:
        safe = cold.smoothing.weight
        warm = min(_RISE[start.steps <= _EASY_LEVEL] * start.weight or _AFTER_EXACT * safe, safe)
        for weight in dict.fromkeys((warm, math.sqrt(warm / safe) * safe)):
            yield partial(_descend_warm, newton, first, start, weight)
    for pace in (BRISK, CAREFUL):
        yield partial(_descend, newton, cold, MOST_STEPS, pace)


def _descend_warm(newton: CoupledNewton, first: Iterate, start: Start, weight: float) -> Iterate | None:
    control = first.system.controls.envelope.smoothed(start.weight)(start.switching)
    point = Point(first.system, Smoothing(weight, 1.0, -weight * control), first.dual, start.adjoint)
    return _descend(newton, newton.enter(point), TRIAL_STEPS, BRISK)


def _descend(newton: CoupledNewton, point: Point, patience: int, pace: Pace) -> Iterate | None:
    """Run stages until one is certified, or the exact law takes over."""
    for stage in stages(newton, point, patience, pace):
        is_ripe = stage.is_bang_bang or stage.point.smoothing.weight < point.system.controls.envelope.tikhonov
        if result := (_try_exact_law(newton, stage.point) if is_ripe else None) or stage.certified:
            return result
    return None


def cold_start(iterate: Iterate) -> Point:
    """A stage that Newton solves in a few steps from anywhere: its ramp is as wide as the adjoint's range."""
    system, law = iterate.system, iterate.system.controls.envelope
    load = -system.controls.ramp_times(iterate.adjoint)
    response = system.solve(load, ROUGH)
    gain = system.inner(response, response) / (-system.space.dot(load, iterate.adjoint) or math.inf)
    weight = max(largest(system.comm, np.abs(iterate.adjoint)) / (law.upper - law.lower), gain / _COLD_STIFFNESS)
    return Point(system, Smoothing(weight), iterate.dual, iterate.adjoint)


def _try_exact_law(newton: CoupledNewton, point: Point) -> Iterate | None:
    """The optimum under the problem's own law, to the level's accuracy, if a few steps find it."""
    point, best, before = replace(point, smoothing=EXACT), None, math.inf
    for count in range(TRIAL_STEPS):
        point, decrement = newton.step(point, ROUGH)
        best = certify(point, newton.progress) or best
        if (best and newton.progress.is_done(best)) or (count and not decrement < _CONTRACTION * before):
            break
        before = decrement
    return best
