"""The steps of the adaptive loop for a problem in time. One mesh serves the whole run."""

import copy
import math
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.errors import ConvergenceError, InputError
from .._base.parallel import total, warn
from .._data.signals import Signal, Stairs
from .._fem import assembly
from .._fem.residuals import Sides
from .._fem.space import Space
from .._fem.support import Support
from .._forward.problem import Simulation
from .._linalg import matrices
from .._mesh.gaps import gaps_closed
from .._mesh.refinement import refine
from .._time.course import FRAMES, Course, Recorder
from .._time.least_time import ACCURACY, Arrival
from .._time.level import Adjoint, TimeLevel
from .._time.starts import packed, unpacked
from .._time.trajectories import Instant, settings_at
from .estimates.estimates import Estimates, why_too_coarse
from .exact_errors.norms import measure_errors
from .facts import Facts, describe_state
from .history import Row
from .indicators.residual import Indicators, estimate
from .level import Certificate, Solution
from .run import Run
from .timelines import schedule_of, time_facts

_ENRICHED_MEMORY = 12
"""What a run of one degree more needs, over what `capacity` counts on."""
_FINEST = 8.0
"""The most that a goal divides the rows by."""


class TransientRun(Run[TimeLevel]):
    def refine(self, last: Solution | None, bisections: Ints | None) -> tuple[TimeLevel, Arrival | None]:
        for name in (each for each in ("paper", "control_tolerance") if getattr(self.options, each)):
            raise InputError(f"{name}: it applies to steady problems. Leave it out, or remove [time].")
        if last is None or bisections is None or last.course is None:
            return self._level_on(Space(self.model.mesh, self.options.degree), None), None
        self._level = len(last.history)
        self.report("refining")
        space = Space(self.model.shaped(refine(last.space.mesh, bisections).mesh), self.options.degree)
        return self._level_on(space, last.course), unpacked(last.course.search)

    def _level_on(self, space: Space, course: Course | None) -> TimeLevel:
        self.report(f"assembling on {space.mesh.global_size:,} cells")
        return TimeLevel(self.model, space, course.end if course else self._longest, self.report)

    @property
    def _longest(self) -> float:
        assert self.model.horizon is not None
        return min(
            [
                self.model.horizon.end,
                *(each.value.end for each in self.model.controls if isinstance(each.value, Stairs)),
            ]
        )

    def _restore(self, solution: Solution) -> TimeLevel:
        return self._level_on(solution.space, solution.course)

    def solve(self, equations: TimeLevel, start: Arrival | None, last: Solution | None) -> Solution:
        level, horizon, fineness = equations, equations.horizon, self._fineness(last)
        try:
            found = None if self.model.is_simulated else self._find(level, start, fineness)
            signals = self._signals(level, found)
            recorder, objective = level.follow(
                signals, min([horizon.end, *(each.end for each in signals if isinstance(each, Stairs))])
            )
        except ConvergenceError as error:
            raise ConvergenceError(f"Level {self._level} did not converge: {error}.") from error
        self.report("estimating the error")
        indicators, adjoint = self._indicators(level, signals, found, recorder.probes)
        end, state = recorder.probes[-1].time, recorder.probes[-1].state
        control, observations = level.dynamics.control_at(end, settings_at(signals, np.array(end))), level.aims.at(end)
        misses = level.aims.deviation(observations, state, end) if observations else None
        facts = describe_state(level.dynamics.equation, Simulation(control, state), observations, misses, False)
        search = packed(found) | {"fineness": fineness} if found else {}
        course = Course(
            recorder.rows,
            *schedule_of(level, signals, recorder),
            recorder.frames,
            recorder.targets,
            recorder.tracked,
            search,
        )
        row = self._row(
            level, found, objective if observations else None, indicators, self._error(level, recorder, control)
        )
        return Solution(
            state=state,
            control=control,
            indicators=indicators,
            certificate=Certificate(state, adjoint, 0.0, np.zeros_like(state), 0.0) if found else None,
            deviation=misses,
            history=(*(last.history if last else ()), row),
            facts=time_facts(facts, level, signals, found, recorder, control),
            run=self._about,
            stop_reason=None,
            course=course,
        )

    def _find(self, level: TimeLevel, start: Arrival | None, fineness: float) -> Arrival:
        if level.horizon.reach:
            return level.arrive(start, self.options.slack)
        return Arrival(level.schedule(start.schedule if start else None, self.options.slack, fineness), math.nan, None)

    def _fineness(self, last: Solution | None) -> float:
        """The rows are halved while they cause much of the error that a goal allows."""
        if last is None or last.course is None:
            return 1.0
        fineness, loss = last.course.search.get("fineness", 1.0), last.facts.get("estimate_from_rows") or 0.0
        return min(2 * fineness, _FINEST) if loss > self.options.goals.get("objective", math.inf) / 3 else fineness

    def _signals(self, level: TimeLevel, found: Arrival | None) -> list[Any]:
        if found is None:
            return [
                each.value
                for each, is_on in zip(self.model.controls, level.dynamics.is_scheduled, strict=True)
                if is_on
            ]
        changes = (np.flatnonzero(np.diff(each.values, prepend=np.nan)) for each in found.schedule.rows)
        return [
            Stairs(each.edges[own], each.values[own], level.horizon.clock, each.edges[-1])
            for each, own in zip(found.schedule.rows, changes, strict=True)
        ]

    def _indicators(
        self, level: TimeLevel, signals: Sequence[float | Signal], found: Arrival | None, probes: list[Instant]
    ) -> tuple[Indicators, Floats]:
        """The root mean square of those at the probes, and the adjoint's mean there."""
        dynamics, zero = level.dynamics, np.zeros(level.space.size)
        adjoints = level.adjoints(signals, found.schedule, probes) if found else [Adjoint(zero, zero)] * len(probes)
        cells, squares, mean = Support(level.space, dynamics.equation.cells), np.zeros((2, level.space.mesh.size)), zero
        for probe, adjoint in zip(probes[::-1], adjoints, strict=True):

            def add_rates(
                state: Floats, _: Floats, *sides: Sides, rates: tuple[Floats, ...] = (-probe.rate, adjoint.rate)
            ) -> None:
                for side, rate in zip(sides, rates, strict=True):
                    side.add(cells.patch, dynamics.capacities * cells.values(rate))

            equation = (
                dynamics.equation_at(probe.time) if level.horizon.varying("equation") else copy.copy(dynamics.equation)
            )
            equation.residuals = [*equation.residuals, add_rates]
            control = dynamics.control_at(probe.time, settings_at(signals, np.array(probe.time)))
            observations = level.aims.at(probe.time) if found and not level.horizon.is_at_end else []
            with level.horizon.clock.at(probe.time):
                own = estimate(equation, Simulation(control, probe.state), adjoint.value, observations, True)
            squares, mean = (
                squares + np.array([own.state, own.adjoint]) ** 2 / len(probes),
                mean + adjoint.value / len(probes),
            )
        return Indicators(np.sqrt(squares[0]), np.sqrt(squares[1]), own.measures), mean

    def _error(self, level: TimeLevel, recorder: Recorder, control: Any) -> float | None:
        """Against an exact state: the greatest of those at some frames."""
        if not (self.model.exact and self.options.errors):
            return None
        errors = []
        for frame in range(FRAMES, 0, -FRAMES // 8):
            with level.horizon.clock.at(recorder.times[-1] * frame / FRAMES):
                errors.append(measure_errors(self.model, recorder.frames[:, frame].copy(), np.empty(0), control).state)
        return max(errors)

    def _row(
        self,
        level: TimeLevel,
        found: Arrival | None,
        objective: float | None,
        indicators: Indicators,
        error: float | None,
    ) -> Row:
        eta_state, eta_adjoint = indicators.estimators(self.comm)
        estimator = math.hypot(eta_state, eta_adjoint)
        return Row(
            level=self._level,
            cells=level.space.mesh.global_size,
            ndofs=level.dynamics.unknowns * (2 if found else 1),
            solver="schedule" if found else "forward",
            iterations=found.schedule.steps if found else 0,
            objective=objective,
            gap=found.schedule.gap if found else None,
            eta_state=eta_state,
            eta_adjoint=eta_adjoint,
            estimator=estimator,
            error_control=None,
            error_state=error,
            error_adjoint=None,
            effectivity=estimator / error if error else None,
            seconds=self._seconds(),
        )

    def _answers(self, solution: Solution, equations: Callable[[], TimeLevel], is_last: bool) -> Facts:
        if is_last and (nearest := solution.facts.get("nearest_deviation")) is not None:
            warn(
                self.comm,
                f"objective.reach: {solution.facts['reach']:g} cannot be reached within time.end. The deviation gets "
                "no lower "
                f"than {nearest:.4g}. This schedule comes that near at t = {solution.facts['end_time']:.5g}.",
            )
        return {}

    def _estimates(self, solution: Solution, equations: TimeLevel) -> Estimates | None:
        """From a run of the same schedule with one degree more, whose tolerance in time is tighter too."""
        row, course, space = solution.history[-1], solution.course, solution.space
        assert course is not None
        if _ENRICHED_MEMORY * row.ndofs > self._capacity:
            return None
        found = unpacked(course.search)
        signals = self._signals(equations, found)
        with (
            gaps_closed(space.mesh) as (moved, _),
            closing(self._level_on(Space(moved, space.degree + 1), course)) as finer,
        ):
            finer.tolerance = equations.tolerance / 3
            recorder, objective = finer.follow(signals, course.end, is_recorded=False)
            state, second_order = _differences(finer, recorder, course, space)
        from_mesh = abs(objective - (row.objective or 0.0)) + second_order
        from_rows = 0.0
        if found:  # halving the rows would gain a third of what doubling them loses
            rough = equations.rough_objective(found.schedule, self.options.slack, course.search["fineness"])
            from_rows = max(rough - found.schedule.objective, 0.0) / 2
        error, more = (
            from_mesh + from_rows + (row.gap or 0.0),
            dict[str, float | None](estimate_from_rows=from_rows if found else None),
        )
        if found and equations.horizon.reach and found.slope < 0 and row.objective:
            more["estimate_end_time"] = (
                solution.facts["rms_deviation"] * error / (2 * row.objective) / -found.slope + 2 * ACCURACY * course.end
            )
        lasting = (row.gap or 0.0) + from_rows * (
            course.search.get("fineness") == _FINEST or bool(equations.horizon.reach)
        )
        coarse = why_too_coarse(equations.dynamics.equation, equations.dynamics.unknowns, [course.frames], [state])
        return Estimates(None, state, error, lasting, coarse, bool(coarse), None, more)


def _differences(finer: TimeLevel, recorder: Recorder, course: Course, space: Space) -> tuple[float, float]:
    """The greatest of the state at some frames, in L²; and what their squares add to the objective."""
    lift, cells = assembly.embedding(space, finer.space), Support(finer.space, finer.dynamics.equation.cells)
    norms, squares = [], []
    for frame in range(FRAMES, 0, -FRAMES // 8):
        state = recorder.frames[:, frame].copy()
        change = state - matrices.multiply(lift, course.frames[:, frame].copy())
        norms.append(math.sqrt(total(space.comm, cells.square(cells.values(change), cells.patch.density))))
        values = [
            sum(each.value(state + sign * change) for each in finer.aims.at(course.end * frame / FRAMES))
            for sign in (-1, 0, 1)
        ]
        squares.append(abs(values[0] + values[2] - 2 * values[1]) / 2)
    lift.destroy()
    return max(norms), squares[0] if finer.horizon.is_at_end else course.end * float(np.mean(squares))
