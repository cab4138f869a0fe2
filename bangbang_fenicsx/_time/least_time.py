"""The least time at which the deviation can be as small as `reach`: the first root of a function of the end."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from .._base.errors import ConvergenceError
from .condensing import Task
from .programme import Infeasible
from .scheduling import Schedule, Scheduler

_LADDER, _ROUGH = 12, 0.25
"""So many ends are tried first, on rows that are so much coarser."""
ACCURACY, _ROUGH_ACCURACY = 2e-5, 5e-4
"""Of the time."""
_MARGIN = 1e-5
"""The deviation aims this share below `reach`, to leave room for sharpening the switches."""
_NEARLY = 0.005
"""A target that is out of reach is approached to within this share of the least deviation."""
_SHORTEST, _MOST_TRIALS = 1e-7, 60


@dataclass(frozen=True)
class Arrival:
    schedule: Schedule
    slope: float
    """Of the deviation, by the time."""
    nearest: float | None
    """The least deviation, if the target is out of reach."""


def least_time(task: Task, reach: float, start: Arrival | None) -> Arrival:
    """A `start` is that of a coarser mesh."""
    if (
        start
        and start.nearest is None
        and (found := _first_root(task, reach, start.schedule, start.schedule.end, start.slope))
    ):
        return found
    rough = Scheduler(task, end := _promising_end(task, reach), _ROUGH).search(None, 1)
    if _deviation(task, rough) < reach and (near := _first_root(task, reach, rough, end, math.nan, _ROUGH)):
        end, slope = near.schedule.end, near.slope
        if found := _first_root(task, reach, near.schedule, end, slope):
            return found
    nearest = _deviation(task, schedule := Scheduler(task, end).search(rough))
    goal = reach if nearest < reach * (1 - 10 * _MARGIN) else nearest * (1 + _NEARLY)
    if (found := _first_root(task, goal, schedule, end, math.nan)) is None:
        raise ConvergenceError("the search for the least time lost its way")
    return replace(found, nearest=nearest if _deviation(task, found.schedule) > reach else None)


def _deviation(task: Task, schedule: Schedule) -> float:
    return float(task.misfit.rms(np.array(schedule.objective), np.array(schedule.end)))


def _promising_end(task: Task, reach: float) -> float:
    """The first on a ladder that reaches the target; or else that which comes nearest."""
    longest, failures = task.horizon.end, []

    def rough(end: float) -> float:
        try:
            return _deviation(task, Scheduler(task, end, _ROUGH).search(None, 1))
        except Infeasible as error:
            failures.append(error)
            return 1e100

    ends, deviations = longest * np.arange(1, _LADDER + 1) / _LADDER, []
    for end in ends.tolist():
        deviations.append(rough(end))
        if deviations[-1] < reach:
            return end
    if len(failures) == _LADDER:
        raise failures[0]
    best = int(np.argmin(deviations))
    bounds = max(ends[best] - ends[0], _SHORTEST * longest), min(ends[best] + ends[0], longest)
    dip = minimize_scalar(rough, bounds=bounds, method="bounded", options={"xatol": 1e-3 * longest, "maxiter": 10})
    return float(dip.x if dip.fun < deviations[best] else ends[best])


def _first_root(
    task: Task, goal: float, schedule: Schedule, end: float, slope: float, fineness: float = 1.0
) -> Arrival | None:
    """By secants, within the bracket that they find. None if the horizon ends first, or the deviation stops falling.

    On coarser rows it is only a guess, and is not certified.
    """
    goal, low, high, last, steps = goal * (1 - _MARGIN), 0.0, math.inf, None, 0
    accuracy = ACCURACY if fineness == 1 else _ROUGH_ACCURACY
    found: tuple[Scheduler, Schedule] | None = None
    for _ in range(_MOST_TRIALS):
        scheduler = Scheduler(task, end, fineness)
        try:
            schedule = scheduler.search(schedule) if fineness == 1 else scheduler.search(None, 1)
        except Infeasible:
            return None
        miss, steps = _deviation(task, schedule) - goal, steps + schedule.steps
        if last and abs(end - last[0]) > 10 * accuracy * end:
            slope = (miss - last[1]) / (end - last[0])
        low, high, found = (end, high, found) if miss > 0 else (low, end, (scheduler, schedule))
        is_near = high - low < 2 * accuracy * high or slope * 2 * accuracy * end < miss <= 0
        if found and (is_near or high < _SHORTEST * task.horizon.end):
            schedule = replace(found[1], steps=steps)
            return Arrival(found[0].certify(schedule) if fineness == 1 else schedule, slope, None)
        if found is None and (end >= task.horizon.end or (last and slope >= 0 and end > 1.01 * last[0])):
            return None
        wanted = end - miss / slope + accuracy * end if slope < 0 else end * (1.05 if miss > 0 else 0.8)
        last, wanted = (end, miss), min(max(wanted, end / 3), 1.3 * end, task.horizon.end)
        end = wanted if low < wanted < high else (low + high) / 2
    raise ConvergenceError(f"the least time was not found in {_MOST_TRIALS} trials")
