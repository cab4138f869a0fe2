"""A problem in time on one mesh, from its model to a recorded trajectory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import add
from typing import Any, NamedTuple, cast

import numpy as np

from .._base.arrays import Floats
from .._base.errors import InputError, format_point
from .._base.leading import lead
from .._base.parallel import total, warn
from .._data.signals import Signal, Stairs, merged
from .._fem.constraints import LIMIT_TOLERANCE
from .._fem.space import Space
from .._problem.controls.uniform import UniformControl
from .._problem.model import Model
from . import instants
from .aims import Aims, Misfit
from .condensing import Task
from .course import Recorder
from .dynamics import Dynamics, Shifted
from .hot_spots import HotSpots
from .least_time import Arrival, least_time
from .reduction import SHIFT, Reduction
from .scheduling import Schedule, Scheduler
from .stepping import Stepper
from .trajectories import Exponential, Instant, Trajectory, data_grid, settings_at

_SHARE, _TIGHTEST, _LOOSEST = 0.05, 2e-7, 1e-4
"""The error in time may be this share of the mesh's own, as its size predicts that, and stays between two ends."""
_MOST_INPUTS = 24
"""With more snapshots and controls, a simulation is faster by time steps."""


class Adjoint(NamedTuple):
    value: Floats
    rate: Floats


class TimeLevel:
    """All methods are collective."""

    def __init__(self, model: Model, space: Space, duration: float, report: Callable[[str], None]) -> None:
        """`duration` is about the length of the run."""
        self.dynamics, self._duration, self._report = Dynamics(model, space), duration, report
        self.aims, self.horizon, self.space = Aims(self.dynamics), self.dynamics.horizon, space
        self.tolerance = float(
            np.clip(_SHARE * space.mesh.global_size ** (-(space.degree + 1) / space.dim), _TIGHTEST, _LOOSEST)
        )
        self._solve: Shifted | None = None

    def close(self) -> None:
        if self._solve:
            self._solve.close()
        self.dynamics.close()

    @cached_property
    def reduction(self) -> Reduction:
        self._solve = self.dynamics.shifted(SHIFT / self._duration)
        result = Reduction(
            self.dynamics, self._solve, self.dynamics.initial_state(), self._duration, self.tolerance, self._report
        )
        if result.error > 10 * _LOOSEST:
            warn(
                self.space.comm,
                f"The reduced model follows the mesh's own only to {result.error:.1%}. Check the result with "
                "`simulate --design`.",
            )
        return result

    @cached_property
    def _misfits(self) -> list[Misfit]:
        return self.aims.misfits(self.reduction.basis)

    @cached_property
    def _spots(self) -> HotSpots | None:
        if not total(self.space.comm, [len(each.nodes) for each in self.aims.limits.values()]):
            return None
        spots = HotSpots(self.dynamics, self.aims, self.reduction, self._duration)
        excess, magnitude, node = spots.at_start()
        if excess > LIMIT_TOLERANCE * magnitude:
            name, point = spots.describe(node)
            raise InputError(
                f"time.initial: it passes {name} by {excess:.4g} at {format_point(point)}, before any control can "
                "act. Change the one or the other."
            )
        return spots

    def follow(self, signals: Sequence[float | Signal], end: float, is_recorded: bool = True) -> tuple[Recorder, float]:
        """Under some settings. And the objective."""
        dynamics, steps = self.dynamics, (each.times for each in signals if isinstance(each, Stairs))
        breaks = merged(end, *steps, self.horizon.breaks)
        is_simple = dynamics.model.is_linear and dynamics.has_fixed_operator and not dynamics.separation.miss
        trajectory: Trajectory
        if not dynamics.model.is_simulated or (is_simple and len(dynamics.loads) + len(signals) <= _MOST_INPUTS):
            trajectory = Exponential(dynamics, self.aims, self.reduction, self._misfits, signals, breaks)
        else:
            trajectory = Stepper(dynamics, self.aims, signals, breaks, self.tolerance, self._report)
        (recorder := Recorder(dynamics, self.aims, signals, breaks)).follow(trajectory, is_recorded)
        samples = instants.samples(grid := data_grid(dynamics, self.aims, signals, breaks))
        return recorder, trajectory.tracking + float(
            np.vdot(instants.weights(grid), dynamics.cost(samples, settings_at(signals, samples)))
        )

    def _lead[T](self, slack: float, search: Callable[[Task], T]) -> T:
        dynamics, aims, horizon = self.dynamics, self.aims, self.horizon
        controls = [each for each in dynamics.model.controls if isinstance(each, UniformControl)]
        if dynamics.separation.miss:
            warn(
                self.space.comm,
                "The equation's data vary too sharply in space and time together, and are followed only to about "
                f"{dynamics.separation.miss:.1%}. Check the schedule with `simulate --design`.",
            )
        misfit, grid = (
            reduce(add, self._misfits[: 1 if horizon.reach else None]),
            data_grid(dynamics, aims, [], horizon.breaks),
        )
        task = Task(
            horizon,
            self.reduction.system,
            dynamics.separation,
            misfit,
            grid,
            controls,
            dynamics.costs,
            dynamics.unit_totals,
            aims.budget,
            aims.limit_shares,
            self._spots,
            slack,
            self._report,
        )
        return lead(
            self.space.comm,
            _Shared(self._spots, self._report),
            lambda shared: search(replace(task, spots=self._spots and cast(HotSpots, shared), report=shared.report)),
        )

    def schedule(self, start: Schedule | None, slack: float, fineness: float) -> Schedule:
        def search(task: Task) -> Schedule:
            scheduler = Scheduler(task, self.horizon.end, fineness)
            return scheduler.certify(scheduler.search(start))

        return self._lead(slack, search)

    def rough_objective(self, found: Schedule, slack: float, fineness: float) -> float:
        """With rows that are twice as long."""
        return self._lead(slack, lambda task: Scheduler(task, found.end, fineness / 2).search(None, 4).objective)

    def arrive(self, start: Arrival | None, slack: float) -> Arrival:
        reach, first = self.horizon.reach, self.aims.at(0.0)[0]
        assert reach is not None
        if (rms := first.facts(self.reduction.initial)["rms_deviation"]) <= reach:
            raise InputError(
                f"objective.reach: the initial state is already within {rms:.4g} of the target, so the least time is "
                "0. Ask for less."
            )
        return self._lead(slack, lambda task: least_time(task, reach, start))

    def adjoints(
        self, signals: Sequence[float | Signal], found: Schedule, probes: Sequence[Instant]
    ) -> Iterator[Adjoint]:
        """At the probes, from the last to the first. They only steer the mesh, so backward Euler steps of 1 / σ do."""
        dynamics, shift, end, pending = self.dynamics, SHIFT / self._duration, found.end, list(probes)
        assert self._solve is not None and found.impulses is not None
        times = end - np.arange(np.ceil(end * shift - 1e-6)) / shift
        trajectory = Exponential(
            dynamics, self.aims, self.reduction, [], signals, merged(end, *(each.edges for each in found.rows))
        )
        adjoint, (when, nodes, multipliers) = np.zeros(self.space.size), found.impulses
        for time, state in zip(times, trajectory.states(times), strict=True):
            side = shift * dynamics.store(adjoint)
            if time == end or not self.horizon.is_at_end:
                side += (shift if self.horizon.is_at_end else 1) * sum(
                    each.gradient(state) for each in self.aims.at(time)
                )
            if self._spots:
                side += shift * self._spots.load(nodes, multipliers * ((time - 1 / shift < when) & (when <= time)))
            later, adjoint = adjoint, self._solve(side, transposed=True)
            while pending and (pending[-1].time >= time - 1 / shift or time == times[-1]):
                pending.pop()
                yield Adjoint(adjoint, shift * (later - adjoint))


class _Shared:
    """What the search may ask of the other ranks."""

    def __init__(self, spots: HotSpots | None, report: Callable[[str], None]) -> None:
        self._spots, self._report = spots, report

    def report(self, message: str) -> None:
        self._report(message)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._spots, name)
