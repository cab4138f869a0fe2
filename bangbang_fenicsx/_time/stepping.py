"""Time steps for any equation, by Hairer and Wanner's L-stable SDIRK method of order 4."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ConvergenceError, InputError
from .._base.parallel import extremes, total
from .._data.signals import Signal, merged
from . import instants
from .aims import Aims
from .dynamics import Dynamics, Shifted
from .trajectories import Instant, data_grid, settings_at

_GAMMA = 1 / 4
_STAGES: tuple[list[float], ...] = (
    [],
    [1 / 2],
    [17 / 50, -1 / 25],
    [371 / 1360, -137 / 2720, 15 / 544],
    [25 / 24, -49 / 48, 125 / 16, -85 / 12],
)
_ERROR = np.array([-3 / 16, -27 / 32, 25 / 32, 0, 1 / 4])
"""The last stage, less the solution of order 3."""
_SAFETY, _MOST_GROWTH, _LEAST_GROWTH = 0.85, 6.0, 1.8
"""A new step needs a new matrix, so it is kept unless it can grow by the last factor."""
_NEWTON_SHARE, _NEWTON_STEPS = 0.03, 7
"""Of the tolerance: what a stage's iteration may leave, within so many steps."""
_SHORTEST = 1e-12
"""Of the run."""
_GAUSS = np.polynomial.legendre.leggauss(3)


class Stepper:
    """A `Trajectory`. Each step's error, as a root mean square, stays below a share of the state's range."""

    def __init__(
        self,
        dynamics: Dynamics,
        aims: Aims,
        signals: Sequence[float | Signal],
        breaks: Floats,
        tolerance: float,
        report: Callable[[str], None],
    ) -> None:
        self._dynamics, self._aims, self._signals, self._breaks = dynamics, aims, signals, breaks
        self._grid, self._tolerance, self._report = data_grid(dynamics, aims, signals, breaks), tolerance, report
        self._whole, self._range = (
            total(dynamics.comm, dynamics.store(np.ones(dynamics.space.size))),
            (math.inf, -math.inf),
        )
        self._solve: Shifted | None = None
        self._factored, self.tracking = math.nan, 0.0
        """The step that the matrix is for."""

    def __call__(self, times: Floats) -> Iterator[Instant]:
        state, pending = self._dynamics.initial_state(), times[:0:-1].tolist()
        self._range, length = extremes(self._dynamics.comm, state), times[-1] / 100
        yield Instant(0.0, state, np.zeros_like(state))
        try:
            for start, end in zip(self._breaks[:-1].tolist(), self._breaks[1:].tolist(), strict=True):
                for span in self._across(start, end, state, length):
                    self._integrate(span)
                    while pending and pending[-1] <= span.end:
                        yield self._at(span, pending.pop())
                state, length = span.states[1], span.next_length
        finally:
            self._discard()
        if self._dynamics.horizon.is_at_end:
            self.tracking = self._misfit(times[-1], state)

    def _across(self, start: float, end: float, state: Floats, length: float) -> Iterator["_Span"]:
        """The steps between two breaks. None is longer than a few intervals on which the data are polynomials."""
        time, rate, inside = start, None, instants.samples(np.array([start, end]))[0, [0, -1]]
        while time < end:
            self._report(f"stepping, at t = {time:.4g}")
            if length < _SHORTEST * self._breaks[-1]:
                raise self._failure(time, state)
            furthest = self._grid[min(int(np.searchsorted(self._grid, time, "right")) + 3, len(self._grid) - 1)]
            while length > 1.001 * (furthest - time) and furthest < end:
                length /= 2
            step = (end - time) / math.ceil((end - time) / length - 1e-6)
            found, error = self._step(time, step, state, inside)
            factor = min(_SAFETY * (error or 1e-300) ** -0.25, _MOST_GROWTH) if error < math.inf else 0.25
            if found is None or error > 1:
                length = step * min(max(factor, 0.1), 0.5)
                continue
            length = max(length, step * factor) if factor >= _LEAST_GROWTH else length
            later = end if end - time < 1.001 * step else time + step
            yield _Span(time, later, (state, found[0]), (rate, found[1]), length)
            time, (state, rate) = later, found

    def _step(
        self, time: float, length: float, state: Floats, inside: Floats
    ) -> tuple[tuple[Floats, Floats] | None, float]:
        """The new state and its rate, and the error over the tolerance."""
        dynamics, shift, rates = self._dynamics, 1 / (_GAMMA * length), list[Floats]()
        if not abs(length - self._factored) < 1e-6 * length:
            self._discard()
            with suppress(ConvergenceError):
                self._solve, self._factored = dynamics.shifted(shift, time + length / 2, state), length
        stage = state
        for row in _STAGES:
            known = state + length * sum(share * each for share, each in zip(row, rates, strict=True))
            guess, now = (
                known + rates[-1] / shift if rates else state,
                float(np.clip(time + length * (sum(row) + _GAMMA), *inside)),
            )
            if self._solve is None or (found := self._stage(self._solve, now, shift, known, guess)) is None:
                self._discard()
                return None, math.inf
            rates.append(shift * ((stage := found) - known))
        assert self._solve is not None
        error = self._solve(shift * length * dynamics.store(_ERROR @ np.array(rates)))
        ratio = self._norm(error) / self._allowed(stage)
        self._range = self._widened(stage) if ratio <= 1 else self._range
        return (stage, rates[-1]), ratio

    def _stage(self, solve: Shifted, time: float, shift: float, known: Floats, guess: Floats) -> Floats | None:
        """By Newton's method, with the matrix as it is."""
        dynamics, last = self._dynamics, math.inf
        shares, load, held = dynamics.data_at(time)
        load, state = (
            load + settings_at(self._signals, np.array(time)) @ dynamics.unit_loads,
            np.where(dynamics.free, guess, held),
        )
        for _ in range(_NEWTON_STEPS):
            residual = dynamics.surplus(state, time, shares, load) - shift * dynamics.store(state - known)
            if total(dynamics.comm, ~(np.abs(residual) < 1e150)):
                return None
            state = state + (change := solve(residual))
            if dynamics.model.is_linear and dynamics.has_fixed_operator:
                return state
            if not (size := self._norm(change)) < last:
                return None
            left = size * min(size / (last - size), 1.0) if last < math.inf else size
            if left <= _NEWTON_SHARE * self._allowed(state):
                return state
            last = size
        return None

    def _norm(self, vector: Floats) -> float:
        return math.sqrt(max(self._dynamics.space.dot(vector, self._dynamics.store(vector)), 0) / self._whole)

    def _widened(self, state: Floats) -> tuple[float, float]:
        low, high = extremes(self._dynamics.comm, state)
        return min(low, self._range[0]), max(high, self._range[1])

    def _allowed(self, state: Floats) -> float:
        low, high = self._widened(state)
        return self._tolerance * (high - low) + 1e-10 * max(high, -low) + 1e-300

    def _discard(self) -> None:
        if self._solve:
            self._solve.close()
        self._solve, self._factored = None, math.nan

    def _failure(self, time: float, state: Floats) -> Exception:
        for obstacle in filter(None, [each.obstacle() for each in self._dynamics.equation.nonlinear]):
            return InputError(obstacle)
        size = float(np.abs(extremes(self._dynamics.comm, state)).max())
        return ConvergenceError(
            f"the time steps stall at t = {time:.6g}, with a state of magnitude {size:.6g}. It may blow up there, or "
            "leave "
            "the range in which the nonlinearity is defined"
        )

    def _at(self, span: "_Span", time: float) -> Instant:
        state, rate = span(time)
        if time < span.end and self._dynamics.horizon.varying("equation") and not self._dynamics.separation.miss:
            state = np.where(self._dynamics.free, state, self._dynamics.data_at(time)[2])
        return Instant(time, state, rate)

    def _integrate(self, span: "_Span") -> None:
        if self._dynamics.model.observations and not self._dynamics.horizon.is_at_end:
            ends = span.start + merged(span.end - span.start, self._grid - span.start)
            for middle, half in zip(ends[:-1] + np.diff(ends) / 2, np.diff(ends) / 2, strict=True):
                for point, weight in zip(middle + half * _GAUSS[0], half * _GAUSS[1], strict=True):
                    self.tracking += float(weight) * self._misfit(point, self._at(span, point).state)

    def _misfit(self, time: float, state: Floats) -> float:
        return sum(each.value(state) for each in self._aims.at(time))


class _Span:
    """A step, as Hermite's cubic; or after a break, where its first rate is unknown, as a parabola."""

    def __init__(
        self,
        start: float,
        end: float,
        states: tuple[Floats, Floats],
        rates: tuple[Floats | None, Floats],
        next_length: float,
    ) -> None:
        self.start, self.end, self.states, self.next_length = start, end, states, next_length
        rise, last = states[1] - states[0], (end - start) * rates[1]
        first = 2 * rise - last if rates[0] is None else (end - start) * rates[0]
        self._coefficients = np.array([states[0], first, 3 * rise - 2 * first - last, first + last - 2 * rise])

    def __call__(self, time: float) -> tuple[Floats, Floats]:
        s, length = (time - self.start) / (self.end - self.start), self.end - self.start
        return np.array([1, s, s**2, s**3]) @ self._coefficients, np.array(
            [0, 1, 2 * s, 3 * s**2]
        ) / length @ self._coefficients
