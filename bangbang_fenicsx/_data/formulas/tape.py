"""Evaluate a UFL expression of the coordinate at any points, with NumPy.

Forms evaluate data at one fixed rule, and need a compilation for every new formula. A tape needs
none, works on pieces of cells, and tells where the expression can jump or peak.
"""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives

from ..._base.arrays import Bools, Floats
from .recorder import OPERATIONS, Recorder, continued
from .terminals import Clock, Expression, Sampled

_BLOCK = 16_000  # points at a time, so that the intermediate values stay in the cache


@contextmanager
def deep_recursion() -> Iterator[None]:
    """Room for UFL's recursive algorithms on the derivatives of deeply nested formulas."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, 20_000))
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)


class Tape:
    """A scalar expression as a list of NumPy operations, each distinct one once."""

    def __init__(self, expression: Expression, place: str, takes_state: bool = False) -> None:
        self.expression, self.place = ufl.as_ufl(expression), place
        recorder = Recorder(place, takes_state)
        with deep_recursion():
            lowered = apply_derivatives(apply_algebra_lowering(self.expression))
            result = recorder.record(lowered, (), {})
        self._steps = recorder.order
        self.constant: float | None = recorder.number(result)
        self.fields: list[Sampled] = list(dict.fromkeys(step[1] for step in self._steps if step[0] == "field"))
        self._watchers = recorder.switches
        self.switch_count = len(recorder.switches)
        self.guard_count = len(recorder.switches) + len(recorder.exponents)
        self._outputs = (result, *recorder.switches, *recorder.exponents)
        self._plans: dict[tuple[int, ...], list[tuple[int, list[int]]]] = {}
        self.takes_state = takes_state
        self.clock: Clock | None = next((step[1] for step in self._steps if step[0] == "t"), None)
        if self.clock is not None:
            self.clock.tapes.append(self)

    @property
    def varies_in_space(self) -> bool:
        return "x" in self._needs[self._outputs[0]]

    def in_time(self, times: Floats, points: Floats | None = None) -> Floats:
        """The values at some times, each with its own point if they vary in space."""
        return self._run(times[None] if points is None else points, self._outputs[:1], times=times)[0]

    def time_factors(self, times: Floats) -> Floats:
        """A row for each of its greatest parts that depend on the time alone."""
        mixed = (step[1:] for step, needs in zip(self._steps, self._needs, strict=True) if len(needs) > 1)
        parts = {each for operands in (*mixed, self._outputs[:1]) for each in operands if self._needs[each] == {"t"}}
        return self._run(times[None], tuple(sorted(parts)), times=times) if parts else np.empty((0, len(times)))

    def time_switches(self, times: Floats) -> Floats:
        """A row for each switch that depends on the time alone."""
        own = tuple(each for each in self._watchers if self._needs[each] == {"t"})
        return self._run(times[None], own, times=times) if own else np.empty((0, len(times)))

    @cached_property
    def _needs(self) -> list[set[str]]:
        """Whether each step depends on "x", which stands for the state too, and on "t"."""
        result: list[set[str]] = []
        for name, *operands in self._steps:
            own = {"x": {"x"}, "field": {"x"}, "t": {"t"}, "number": set()}.get(name)
            result.append(set().union(*(result[each] for each in operands)) if own is None else own)
        return result

    def __call__(self, points: Floats) -> Floats:
        """The values at points of shape (d, ...). Where the expression is undefined they are NaN."""
        return self._run(points, self._outputs[:1])[0]

    def is_stretched(self, points: Floats) -> Bools:
        """Where the value rests on a field beyond its data."""
        return np.isnan(self._run(points, self._outputs[:1], strictly=True)[0])

    def lack(self, point: Floats, strictly: bool = False) -> str | None:
        """Which field does not cover a point, for a message."""
        lacking = (each for each in self.fields if np.isnan(each.sample(point[:, None], None, strictly)))
        return next((each.data.lack(point) for each in lacking), None)

    def with_guards(self, points: Floats) -> Floats:
        """The values, and after them along the first axis the guards.

        The first `switch_count` guards vanish where the expression may jump or bend. The others are the
        arguments of exponentials, which can hide a narrow peak between any sample points.
        """
        return self._run(points, self._outputs)

    def branch(self, index: int, side: int, points: Floats) -> Floats:
        """The values that hold where a switch has the sign `side`, continued to its other side."""
        switch = self._outputs[1 + index]
        return self._run(points, (self._outputs[0], switch), forced=(switch, side))[0]

    def switch(self, index: int, points: Floats) -> Floats:
        return self._run(points, self._outputs[1 + index : 2 + index])[0]

    def digest(self) -> str:
        """A fingerprint that ignores how the formula was spelt."""
        digests: list[str] = []
        for name, *operands in self._steps:
            if name == "field":
                parts = [operands[0].data.digest, operands[0].component, operands[1]]
            elif name == "t":
                parts = []
            else:
                parts = [digests[i] for i in operands] if name in OPERATIONS else [f"{operands[0]:.13g}"]
            text = repr((name, sorted(parts) if name in ("Sum", "Product") else parts))
            digests.append(hashlib.sha256(text.encode()).hexdigest()[:16])
        return digests[self._outputs[0]]

    def _plan(self, outputs: tuple[int, ...]) -> list[tuple[int, list[int]]]:
        """The steps that the outputs need, each with the values that are not needed after it."""
        if outputs not in self._plans:
            needed, plan = set(outputs), []
            for index in range(max(outputs), -1, -1):
                if index in needed:
                    name, *operands = self._steps[index]
                    last_used = list(set(operands) - needed) if name in OPERATIONS else []
                    needed.update(last_used)
                    plan.append((index, last_used))
            self._plans[outputs] = plan[::-1]
        return self._plans[outputs]

    def _run(
        self,
        points: Floats,
        outputs: tuple[int, ...],
        strictly: bool = False,
        forced: tuple[int, int] | None = None,
        times: Floats | None = None,
    ) -> Floats:
        flat = points.reshape(len(points), -1)
        result = np.empty((len(outputs), flat.shape[1]))
        values: list[Any] = [None] * len(self._steps)
        with np.errstate(all="ignore"):
            for start in range(0, flat.shape[1], _BLOCK):
                block = slice(start, start + _BLOCK)
                for index, expired in self._plan(outputs):
                    name, *operands = self._steps[index]
                    if name == "x":
                        values[index] = flat[operands[0], block]
                    elif name == "t":
                        values[index] = np.float64(operands[0].now) if times is None else times[block]
                    elif name == "number":
                        values[index] = operands[0]
                    elif name == "field":
                        values[index] = operands[0].sample(flat[:, block], operands[1], strictly)
                    elif forced and index in self._watchers[forced[0]]:
                        flip = forced[1] * np.sign(values[forced[0]])
                        values[index] = continued(name, [values[i] for i in operands], flip)
                    else:
                        values[index] = OPERATIONS[name](*[values[i] for i in operands])
                    for operand in expired:
                        values[operand] = None
                for row, output in enumerate(outputs):
                    result[row, block] = values[output]
        return result.reshape(len(outputs), *points.shape[1:])
