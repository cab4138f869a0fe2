"""The rows of one control's schedule: where it switches, and where it needs finer ones."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.arrays import Bools, Floats
from .._data.signals import merged

_PINNED = 1e-4
"""Of the range: a value this near to a bound is at it."""
_WINDOWS = np.array([1 / 4, 1 / 16, 1 / 64])
"""In plain rows: the distances of the edges around a switch."""
_SWITCH, _SHARP = 2.01, 1 / 7
"""In plain rows: a passage between bounds may be a switch below the first, and is one below the second."""
_STEP, _JUMP = 0.01, 0.08
"""Of the range: an edge with a greater change stays, and the rows beside one with the second are divided."""


class Passage(NamedTuple):
    """Some rows between the bounds, perhaps none, and what they stand for if they are short."""

    first: int
    stop: int
    times: list[float]
    """Of the switches."""
    shares: list[float]
    """Of the range: before, between and after them."""


@dataclass(frozen=True)
class Rows:
    edges: Floats
    values: Floats
    ends: Floats
    """The bounds of each row; for an infinite one, a value of the right magnitude."""
    levels: Floats
    """The shares of the range at which each row can rest: its finite bounds, and zero under sparsity. Else NaN."""
    plain: float
    """The length of a row that was not divided."""

    @property
    def shares(self) -> Floats:
        widths = self.ends[1] - self.ends[0]
        return np.divide(self.values - self.ends[0], widths, np.zeros_like(widths), where=widths > 0)

    @property
    def rests(self) -> np.ndarray:
        """The number of each row's level, or -1."""
        is_near = np.abs(self.shares - self.levels) < _PINNED
        return np.where(is_near.any(axis=0), is_near.argmax(axis=0), -1)

    def at(self, times: Floats) -> Floats:
        return self.values[np.clip(np.searchsorted(self.edges, times, "right") - 1, 0, len(self.values) - 1)]

    def stretched(self, end: float) -> "Rows":
        factor = end / self.edges[-1]
        return replace(self, edges=np.append(factor * self.edges[:-1], end), plain=factor * self.plain)

    def passages(self, longest: float) -> Iterator[Passage]:
        """One that is longer than so many plain rows has no switches."""
        rests, start = self.rests, 0
        for rest, run in itertools.groupby(rests.tolist()):
            stop = start + len(list(run))
            if rest < 0 or (start and rests[start - 1] >= 0):
                yield self._passage(start, stop if rest < 0 else start, longest)
            start = stop

    def _passage(self, first: int, stop: int, longest: float) -> Passage:
        start, end, shares = self.edges[first], self.edges[stop], self.shares
        sides = [float(shares[each]) if 0 <= each < len(shares) else None for each in (first - 1, stop)]
        if first == stop or end - start > longest * self.plain or sides == [None, None]:
            return Passage(first, stop, [float(start)] * (first == stop), [])
        lengths = np.diff(self.edges[first : stop + 1])
        mean, known = (
            float(np.average(shares[first:stop], weights=lengths)),
            next(each for each in sides if each is not None),
        )
        peak = float(mean > known)
        before, after = (peak if each is None else each for each in sides)
        if abs(before - after) > 2 * _PINNED:
            share = (mean - after) / (before - after)
            return Passage(first, stop, [float(start + share * (end - start))] * (0 <= share <= 1), [before, after])
        width, heights = (end - start) * (mean - known) / (peak - known), np.abs(shares[first:stop] - known) * lengths
        middle = np.clip(
            np.average(self.edges[first:stop] + lengths / 2, weights=heights), start + width / 2, end - width / 2
        )
        return Passage(first, stop, [float(middle - width / 2), float(middle + width / 2)], [before, peak, after])

    def finer(self) -> tuple[Floats, Floats]:
        """The switches; and the further edges that the next solve should have."""
        switches = np.array([time for each in self.passages(_SWITCH) for time in each.times])
        changes, lengths = np.abs(np.diff(self.shares)), np.diff(self.edges)
        for each in (each for each in self.passages(_SHARP) if each.times):
            changes[max(each.first - 1, 0) : each.stop] = 0
        is_beside = np.pad(changes > _JUMP, 1)
        rows = np.flatnonzero((is_beside[:-1] | is_beside[1:]) & (lengths > 1.01 * _WINDOWS[1] * self.plain))
        quarters = self.edges[rows, None] + lengths[rows, None] * np.arange(5) / 4
        windows = switches[:, None] + self.plain * np.append(_WINDOWS, -_WINDOWS)
        return switches, np.concatenate([self.edges[1:-1][changes > _STEP], quarters.ravel(), windows.ravel()])

    def sharpened(self, is_calm: Bools) -> "Rows":
        """Short passages become switches, and rows at a level take it exactly.

        That holds for the rows that are calm.
        """
        shares, rests = self.shares, self.rests
        shares = np.where((rests >= 0) & is_calm, self.levels[rests, np.arange(len(rests))], shares)
        found = [
            each
            for each in self.passages(_SHARP)
            if each.times and each.shares and is_calm[each.first : each.stop].all()
        ]
        edges = merged(self.edges[-1], self.edges, [time for each in found for time in each.times])
        rows = np.searchsorted(self.edges, middles := edges[:-1] + np.diff(edges) / 2) - 1
        result = shares[rows]
        for each in found:
            own = (rows >= each.first) & (rows < each.stop)
            steps = np.array(each.shares)[np.searchsorted(each.times, middles[own])]
            levels = self.levels[:, rows[own]]
            result[own] = np.take_along_axis(
                levels, np.nan_to_num(np.abs(levels - steps), nan=9).argmin(axis=0)[None], 0
            )[0]
        ends = self.ends[:, rows]
        values = np.where(
            result == 1, ends[1], np.where(result == self.levels[1, rows], 0.0, ends[0] + result * (ends[1] - ends[0]))
        )
        return replace(self, edges=edges, values=values, ends=ends, levels=self.levels[:, rows])

    def switching_times(self) -> list[float]:
        """When it leaves a level, or comes to one."""
        found = (each.times or self.edges[[each.first, each.stop]].tolist() for each in self.passages(_SHARP))
        return [time for times in found for time in times if 0 < time < self.edges[-1]]
