"""The best schedule for a given end: rows that adapt to it, a smooth solution on them, and its gap."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.errors import ConvergenceError
from .._data.signals import merged
from .condensing import Task
from .programme import Minimiser, Programme
from .rows import Rows

GAP = 1e-9
"""Of the objective at rest, as for a steady problem."""
_CHATTER, _CHATTER_AT_END = 1e-5, 1e-3
"""The share of the objective that a schedule may give up, to do without rapid swings. A target at the end leaves a
far smaller objective, beside the same swings."""
_UNKNOWNS, _FEWEST, _MOST = 400, 48, 192
"""The plain rows of all controls together; and of one, at least and at most."""
_GRADING = 2.0 ** -np.arange(1, 6)
"""In plain rows: the edges near the start and the end."""
_NEAREST = 1 / 200
"""Of two edges, in plain rows."""
_ROUNDS, _SETTLED = 4, 1e-3
"""The rows adapt until each control changes by less than this share, on average."""
_RIDING = 0.004
"""A bound that varies in time changes by at most this share of its span within a row."""


@dataclass(frozen=True)
class Schedule:
    rows: list[Rows]
    objective: float
    steps: int
    gap: float = np.nan
    tolerance: float = np.nan
    at_rest: float = np.nan
    impulses: tuple[Floats, Ints, Floats] | None = None

    @property
    def end(self) -> float:
        return float(self.rows[0].edges[-1])


class Scheduler:
    def __init__(self, task: Task, end: float, fineness: float = 1.0) -> None:
        self._task, self._end = task, end
        self._count = round(fineness * np.clip(_UNKNOWNS / len(task.controls), _FEWEST, _MOST))
        self._programme: Programme
        self._found: Minimiser
        self._price = 0.0

    def search(self, start: Schedule | None, rounds: int = _ROUNDS) -> Schedule:
        """A `start` may have another end."""
        rows, steps = [each.stretched(self._end) for each in start.rows] if start else None, 0
        objective = start.objective if start else 0.0
        for _ in range(rounds):
            self._programme = programme = Programme(self._task, self._edges(rows), self._end / self._count)
            guess, self._price = (
                programme.resampled(rows) if rows else None,
                self._allowed(objective) / (2 * len(self._task.controls)),
            )
            self._found = found = programme.solve(self._price, guess)
            rows, objective, steps = programme.schedule(found.shares), found.objective, steps + programme.steps
            changes = np.split(
                np.abs(found.shares - (np.inf if guess is None else guess)), programme.model.starts[1:-1]
            )
            if max(each @ np.diff(own.edges) for each, own in zip(changes, rows, strict=True)) < _SETTLED * self._end:
                break
        return Schedule(programme.schedule(found.shares), found.objective, steps)

    def _allowed(self, objective: float) -> float:
        share = max(self._task.slack, _CHATTER_AT_END if self._task.horizon.is_at_end else _CHATTER)
        return objective * share / (1 + share)

    def _edges(self, rows: list[Rows] | None) -> list[Floats]:
        task, end, plain = self._task, self._end, self._end / self._count
        breaks, grid = (each[each < end] for each in (task.horizon.breaks, task.grid))
        common: list[Any] = [
            np.linspace(0, end, self._count + 1),
            plain * _GRADING,
            end - plain * _GRADING,
            grid if self._count < len(grid) < 4 * self._count else [],
        ]
        result = []
        for number, part in enumerate(task.controls):
            switches, finer = rows[number].finer() if rows else ((), ())
            riding = (
                _riding(part.ends_at(times := np.linspace(0, end, 2001)), times) if part.bounds.vary_in_time else ()
            )
            own = breaks if len(breaks) < 2 * self._count or part.bounds.vary_in_time else ()
            result.append(merged(end, own, merged(end, own, switches, finer, *common, riding, apart=_NEAREST * plain)))
        return result

    def certify(self, found: Schedule) -> Schedule:
        """The last search's, with sharp switches and its gap. The price of a swing falls until that is small enough."""
        steps = found.steps + self._watch_peaks() - self._programme.steps
        programme, best = self._programme, self._found
        floor = GAP * programme.at_rest
        bound = programme.lower_bound(best)
        if best.objective - bound > floor:
            bound = max(bound, programme.lower_bound(programme.solve(0.0, None)))
        tolerance = max(floor, self._allowed(best.objective))
        for _ in range(_ROUNDS):
            if best.objective - bound <= 0.9 * tolerance:
                break
            self._price *= min(0.5 * tolerance / max(best.objective - bound, tolerance), 0.5)
            best = programme.solve(self._price, None)
        else:
            raise ConvergenceError(
                f"the schedule's gap stays at {best.objective - bound:.1e}, above its tolerance of {tolerance:.1e}"
            )
        rows, objective = self._sharpened(best, bound + tolerance)
        gap = max(objective - max(bound, 0.0), 0.0)
        return replace(
            found,
            rows=rows,
            objective=objective,
            steps=steps + programme.steps,
            gap=gap,
            tolerance=tolerance,
            at_rest=programme.at_rest,
            impulses=programme.impulses(best),
        )

    def _watch_peaks(self) -> int:
        """Solve again while the state passes a limit between the instants that are checked. Returns the steps."""
        steps = 0
        for _ in range(_ROUNDS):
            if not len(peaks := self._programme.peaks(self._found.shares)):
                break
            self._task = replace(self._task, grid=merged(self._end, self._task.grid, peaks))
            self._programme = Programme(self._task, self._programme.model.edges, self._end / self._count)
            self._found = self._programme.solve(self._price, self._found.shares)
            steps += self._programme.steps
        return steps

    def _sharpened(self, found: Minimiser, most: float) -> tuple[list[Rows], float]:
        """Everywhere if the constraints allow that, or else where they are far."""
        plain, calm = self._programme.schedule(found.shares), self._programme.calm(found.shares)
        for masks in ([np.ones_like(each) for each in calm], calm):
            rows = [each.sharpened(mask) for each, mask in zip(plain, masks, strict=True)]
            check = Programme(self._task, [each.edges for each in rows], self._end / self._count)
            shares = check.resampled(rows)
            if (
                objective := found.objective + check.objective(shares) - check.objective(check.resampled(plain))
            ) <= most and check.keeps_constraints(shares):
                return rows, objective
        return plain, found.objective


def _riding(ends: Floats, times: Floats) -> Floats:
    """Edges between which the bounds change little."""
    finite = np.nan_to_num(ends, posinf=0, neginf=0)
    changes = np.minimum(np.abs(np.diff(finite)).max(axis=0) / (np.ptp(finite) or 1.0), _RIDING).cumsum()
    return times[1:][np.diff(changes // max(_RIDING, changes[-1] / (2 * _MOST)), prepend=0) > 0]
