"""What is kept of a trajectory: a row of numbers at each of many times, and the state at a few."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.parallel import extremes, largest, total, worst
from .._data.signals import Signal, merged, values_at
from .._fem.constraints import Standing
from . import instants
from .aims import Aims, root_mean_square
from .dynamics import Dynamics
from .trajectories import Instant, Trajectory, settings_at

FRAMES = 32
"""The state is kept at the ends of so many even intervals, however many steps there are."""
COLUMNS = ("time", "state_min", "state_max", "control_integral", "rms_deviation", "max_deviation")
_ROWS, _PROBES = 4 * FRAMES, 6


@dataclass(frozen=True)
class Course:
    rows: list[list[float | None]]
    """The `COLUMNS`, and then each sensor."""
    schedule: dict[str, list[float]]
    """Of each uniform control: its setting from each of the `schedule_times` to the next."""
    schedule_times: list[float]
    frames: Floats
    """A column for each."""
    targets: list[float | None] = field(default_factory=list)
    """The mean of the target, and that of the state where it is tracked, in each row."""
    tracked: list[float | None] = field(default_factory=list)
    search: dict[str, Any] = field(default_factory=dict)
    """From which the next level's search starts."""

    @property
    def titles(self) -> list[str]:
        return [*COLUMNS, *(f"sensor_{number + 1}" for number in range(len(self.rows[0]) - len(COLUMNS)))]

    @property
    def columns(self) -> dict[str, Floats]:
        """By their titles. An empty cell is NaN."""
        return dict(zip(self.titles, np.array(self.rows, float).T, strict=True))

    @property
    def settings(self) -> dict[str, list[float]]:
        """The schedule with a value for each of its times: the last one is repeated at the end."""
        return {name: [*each, each[-1]] for name, each in self.schedule.items()}

    @property
    def end(self) -> float:
        return self.schedule_times[-1]


class Recorder:
    """It follows a trajectory once. All methods are collective."""

    def __init__(self, dynamics: Dynamics, aims: Aims, signals: Sequence[float | Signal], breaks: Floats) -> None:
        self._dynamics, self._aims, self._signals, self._space, end = (
            dynamics,
            aims,
            signals,
            dynamics.space,
            breaks[-1],
        )
        self.times = merged(end, breaks, np.linspace(0, end, _ROWS + 1))
        self._frames = np.abs(self.times[:, None] - np.linspace(0, end, FRAMES + 1)).argmin(axis=0).tolist()
        self.frames, self.probes = np.empty((self._space.size, FRAMES + 1)), list[Instant]()
        """At the probes, the indicators are taken. The last is at the end."""
        self.rows: list[list[float | None]] = []
        self.targets: list[float | None] = []
        self.tracked: list[float | None] = []
        self._worst: dict[str, list[Any]] = {}
        self._samples = instants.samples(self.times)

    def follow(self, trajectory: Trajectory, is_recorded: bool = True) -> None:
        probes, after = self._probes(), np.append(self._samples[:, 0], self._samples[-1, -1])
        for number, instant in enumerate(trajectory(self.times)):
            self.frames[:, np.equal(self._frames, number)] = instant.state[:, None]
            self.probes += [instant._replace(time=self._samples[number - 1, -1])] * (number in probes)
            if is_recorded:
                self._record(instant, self._samples[number - 1, -1] if number else after[0], after[number])

    def _probes(self) -> set[int]:
        """Spread half by the time, and half by how far the inputs are from their usual values."""
        middles, lengths = self._samples[:, 2], np.diff(self.times)
        inputs = np.hstack([self._dynamics.separation.shares(middles), settings_at(self._signals, middles)])
        unusual = np.abs(inputs - lengths @ inputs / lengths.sum()) / (
            np.ptp(inputs, axis=0) + 1e-9 * np.abs(inputs).max(axis=0) + 1e-300
        )
        density = lengths * (1 + (own := unusual.sum(axis=1)) / max(lengths @ own / lengths.sum(), 1e-3))
        chosen = np.searchsorted(density.cumsum() / density.sum(), (np.arange(_PROBES - 1) + 0.4) / (_PROBES - 1))
        return {*(chosen + 1).tolist(), len(lengths)}

    def _record(self, instant: Instant, before: float, after: float) -> None:
        space, aims, state, comm = self._space, self._aims, instant.state, self._space.comm
        observations, rms, most, sensors = aims.at(before), None, None, []
        means: list[float | None] = [None, None]
        if observations:
            value = observations[0].value(state) if instant.misfit is None else instant.misfit
            rms = float(root_mean_square(np.array(value), aims.weights.shares(np.array(before)) @ aims.measures))
            misses, sensors = aims.deviation(observations, state, before), aims.readings(state)
            most = largest(
                comm,
                np.abs(
                    np.append(
                        misses[is_tracked := np.isfinite(misses)], [each["state"] - each["value"] for each in sensors]
                    )
                ),
            )
            if weight := total(comm, weights := aims.node_weights * is_tracked):
                means = [total(comm, weights @ each) / weight for each in (state - np.nan_to_num(misses), state)]
        spent = self._dynamics.control_totals(np.array(after), settings_at(self._signals, np.array(after))).sum()
        self.rows.append(
            [instant.time, *extremes(comm, state), float(spent), rms, most, *(each["state"] for each in sensors)]
        )
        self.targets.append(means[0])
        self.tracked.append(means[1])
        for name, limit in aims.limits.items():
            bounds, own = aims.limit_shares.shares(np.array(before)) @ limit.bounds, state[limit.nodes]
            self._note(
                name,
                limit.sign,
                worst(comm, limit.sign * (own - bounds), bounds, own, space.points[limit.nodes]),
                instant.time,
            )
        if aims.budget is not None:
            amount = float(values_at(aims.budget, np.array(after)))
            self._note("constraints.budget", 1, [spent - amount, amount, spent, None], instant.time)

    def _note(self, name: str, sign: int, found: list[Any] | None, time: float) -> None:
        if found and found[0] > self._worst.get(name, [-math.inf])[0]:
            self._worst[name] = [*found, sign, time]

    def standings(self) -> list[dict[str, Any]]:
        """Of the constraints, each at its worst time."""
        spread, result = float(np.ptp([each[1:3] for each in self.rows])), []
        for name, (_, limit, value, point, sign, time) in self._worst.items():
            result.append(
                Standing.of(name, sign, limit, value, spread if point else abs(limit), point)._asdict() | {"time": time}
            )
        return result
