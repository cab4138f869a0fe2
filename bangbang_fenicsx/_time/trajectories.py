"""The state under given settings, at the times that are asked for."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .._base.arrays import Floats, chunks
from .._data.signals import Signal, merged, values_at
from . import instants
from .aims import Aims, Misfit
from .dynamics import Dynamics
from .reduction import Reduction

_GRADING = 4.0 ** -np.arange(1, 5)
"""Shares of an interval after a jump. A surface answers that like a root of the time, which one rule would miss."""
_MOST_GRADED = 100


class Instant(NamedTuple):
    time: float
    state: Floats
    """Just before that time; at 0, the initial one."""
    rate: Floats
    misfit: float | None = None
    """The first observation's value, if that is known."""


class Trajectory(Protocol):
    tracking: float
    """The observations' part of the objective, once all instants are through."""

    def __call__(self, times: Floats) -> Iterator[Instant]:
        """They run from 0 to the end, and hold all jumps. Collective."""


def settings_at(signals: Sequence[float | Signal], times: Floats) -> Floats:
    return np.moveaxis(np.reshape([values_at(each, times) for each in signals], (len(signals), *times.shape)), 0, -1)


def data_grid(dynamics: Dynamics, aims: Aims, signals: Sequence[float | Signal], breaks: Floats) -> Floats:
    """It resolves all that varies in time."""
    separations = dynamics.separation, aims.targets, aims.weights, aims.limit_shares
    return instants.resolving(
        breaks,
        lambda times: np.concatenate(
            [*(each.shares(times) for each in separations), settings_at(signals, times)], axis=-1
        ),
    )


class Exponential:
    """A `Trajectory` of a linear problem, which takes no time steps on the mesh."""

    def __init__(
        self,
        dynamics: Dynamics,
        aims: Aims,
        reduction: Reduction,
        misfits: list[Misfit],
        signals: Sequence[float | Signal],
        breaks: Floats,
    ) -> None:
        self._dynamics, self._reduction, self._misfits, self._signals = dynamics, reduction, misfits, signals
        self._grid, self._breaks, self.tracking = data_grid(dynamics, aims, signals, breaks), breaks, 0.0

    def states(self, times: Floats) -> Iterator[Floats]:
        """At some times after 0, in any order."""
        grid = merged(self._breaks[-1], times, self._grid)
        for row in self._coordinates(grid)[np.maximum(np.searchsorted(grid, times * (1 - 1e-9)) - 1, 0), -1]:
            yield row @ self._reduction.basis

    def _coordinates(self, grid: Floats) -> Floats:
        shares = self._dynamics.separation.shares(samples := instants.samples(grid))
        inputs = np.concatenate([shares, settings_at(self._signals, samples)], axis=2)
        return np.concatenate([self._reduction.system.march(grid, inputs), shares], axis=2)

    def __call__(self, times: Floats) -> Iterator[Instant]:
        dynamics, basis, end = self._dynamics, self._reduction.basis, times[-1]
        grid = merged(end, times, self._grid)
        starts = np.minimum(np.searchsorted(grid, self._breaks[:-1][:_MOST_GRADED]), len(grid) - 2)
        grid = merged(end, grid, (grid[starts, None] + np.diff(grid)[starts, None] * _GRADING).ravel())
        coordinates, samples = self._coordinates(grid), instants.samples(grid)
        values = [each(coordinates, samples)[0] for each in self._misfits]
        self.tracking = float(np.sum(sum(values) * instants.weights(grid, dynamics.horizon.is_at_end)))
        rows = np.searchsorted(grid, times[1:]) - 1
        rates = [0, 0, 0.5, -2, 1.5] @ coordinates[rows] * instants.SUBSTEPS / np.diff(grid)[rows, None]
        yield Instant(0.0, self._reduction.initial, np.zeros(basis.shape[1]))
        for part in chunks(len(rows), 1 << 13):
            found = zip(rows[part], coordinates[rows[part], -1] @ basis, rates[part] @ basis, strict=True)
            for row, state, rate in found:
                yield Instant(float(grid[row + 1]), state, rate, float(values[0][row, -1]) if values else None)
