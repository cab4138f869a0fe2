"""Numbers that vary in time alone: a formula, or a column of a schedule."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Floats, digest_of
from .._base.errors import InputError
from .formulas.tape import Tape
from .formulas.terminals import Clock
from .formulas.translation import Formulas
from .values import is_infinity, to_expression, to_number

SIMULTANEOUS = 1e-10
"""Of the end time: instants that lie closer are one."""
_SAMPLES, _SEARCHES, _HALVINGS = 4096, 3, 40


@dataclass(frozen=True, eq=False)
class Formula:
    tape: Tape

    def __call__(self, times: Floats) -> Floats:
        values = self.tape.in_time(times.ravel())
        for time in times.ravel()[~(np.abs(values) < 1e150)][:1]:
            raise InputError(
                f"{self.tape.place}: the value is not finite at t = {time:.6g}. Look for an overflow, a division by "
                "zero, or a root of a negative number."
            )
        return values.reshape(times.shape)

    def __float__(self) -> float:
        assert self.tape.clock is not None
        return float(self(np.array([self.tape.clock.now]))[0])

    def __repr__(self) -> str:
        return self.tape.digest()


@dataclass(frozen=True, eq=False)
class Stairs:
    """Each value holds from its time until the next."""

    times: Floats
    values: Floats
    clock: Clock
    end: float

    def __call__(self, times: Floats) -> Floats:
        return self.values[np.clip(np.searchsorted(self.times, times, "right") - 1, 0, len(self.values) - 1)]

    def __float__(self) -> float:
        return float(self(np.array([self.clock.now]))[0])

    def __repr__(self) -> str:
        return digest_of(self.times, self.values, np.array([self.end]))


Signal = Formula | Stairs
"""As a float, it is its present value."""


def to_signal(value: Any, place: str, formulas: Formulas) -> float | Formula:
    """A number, which may depend on the time."""
    if (
        not is_infinity(value)
        and (tape := Tape(to_expression(value, place, formulas), place)).clock is not None
        and not tape.varies_in_space
    ):
        return Formula(tape)
    return to_number(value, place, formulas)


def values_at(signal: float | Signal, times: Floats) -> Floats:
    return signal(times) if isinstance(signal, Signal) else np.full(times.shape, signal)


def merged(end: float, *groups: Iterable[float] | Floats, apart: float = 0.0) -> Floats:
    """Rising times from 0 to the end. Of those that are not so far `apart`, the earlier group's stays."""
    result, apart = np.array([0.0, end]), max(apart, SIMULTANEOUS * end)
    for group in groups:
        times = np.sort(np.fromiter(group, float))
        times = times[(times > 0) & (times < end) & (np.diff(times, prepend=-np.inf) > apart)]
        after = np.searchsorted(result, times)
        result = np.union1d(result, times[np.minimum(result[after] - times, times - result[after - 1]) > apart])
    return result


def breaks_of(tape: Tape, end: float) -> Floats:
    """The times at which it jumps or bends.

    Each search looks at those of the last one too, and so finds narrow pulses.
    """
    times, found = np.linspace(0, end, _SAMPLES + 1), np.empty(0)
    for _ in range(_SEARCHES):
        signs = np.sign(np.nan_to_num(tape.time_switches(times)))
        rows, columns = np.nonzero(np.diff(signs))
        low, high, before = times[columns], times[columns + 1], signs[rows, columns]
        for _ in range(_HALVINGS if len(rows) else 0):
            middle = (low + high) / 2
            is_before = np.sign(tape.time_switches(middle)[rows, np.arange(len(rows))]) == before
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        count, found = len(found), merged(end, (float(f"{each:.13g}") for each in high))[1:-1]
        if len(found) == count:
            break
        times = np.union1d(times, found)
    return found
