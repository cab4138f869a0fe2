"""The section [time]: how long a problem runs, from which state, and when its target counts."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.errors import InputError, suggest
from .._base.parallel import warn
from .._data.formulas.tape import Tape
from .._data.formulas.terminals import Clock
from .._data.piecewise import Piecewise
from .._data.separation import Separation, separate
from .._data.signals import breaks_of, merged
from .._data.values import Datum, to_number
from .checking.digests import Digests
from .checking.survey import Survey
from .reading.inputs import Inputs

KEYS, OBJECTIVE_KEYS = ("end", "initial"), ("when", "reach")
_TIMELESS = re.compile(r".*\.(where|boundary|interface)\b|equation\.(diffusion|capacity)|mesh\.|control.*\.profile")
_GROUPS = {
    "objective": re.compile(r"objective\."),
    "weight": re.compile(r"objective\.weight"),
    "limits": re.compile(r"constraints\.state"),
    "operator": re.compile(r"equation\.(reaction|velocity)|.*\.(coefficient|resistance)"),
    "equation": re.compile(r"equation\.|boundary|interface|the source|control.*\.value"),
}
"""By the keys of their data."""
_POINTS = 4000
"""So many tell how data vary in space and time."""


@dataclass(eq=False)
class Horizon:
    clock: Clock
    end: float
    initial: Piecewise[Datum] | None
    """None for the steady state of the controls at rest."""
    is_at_end: bool
    """Whether the target counts at the end alone."""
    reach: float | None
    has_default_start: bool
    has_steady_state: bool = True
    signals: list[Tape] = field(default_factory=list)
    """The settings that vary in time. They are no data of the equation."""
    _tapes: list[Tape] = field(default_factory=list)
    _points: Floats = field(default_factory=lambda: np.empty(0))
    _separations: dict[str, Separation] = field(default_factory=dict)

    def check(self, survey: Survey) -> None:
        """It comes after all other parts."""
        for tape in (each for each in self.clock.tapes if _TIMELESS.match(each.place)):
            raise InputError(
                f"{tape.place}: it cannot depend on t. Remove that; sources, boundary data, targets, bounds and "
                "limits can."
            )
        if self.initial:
            survey.probe(self.initial)
        if self.has_default_start and any(survey.temperatures):
            warn(survey.comm, 'time.initial: it is not given, so the state starts at 0. Give a value, or "steady".')
        found = np.hstack(
            survey.comm.allgather(
                np.hstack([each.reshape(len(each), -1) for _, each in survey.points(survey.patch(None))])
            )
        )
        found = found[:, np.lexsort(found)]
        self._points = found[:, np.random.default_rng(0).permutation(found.shape[1])[:_POINTS]]

    def finish(self) -> None:
        """Once all data are read or derived."""
        self._tapes = list({(each.place, each.digest()): each for each in self.clock.tapes}.values())

    def fingerprint(self, digests: Digests) -> None:
        digests.text("time.end", repr(self.end))
        digests.text("objective.when", repr(self.is_at_end))
        digests.text("objective.reach", repr(self.reach))
        digests.datum("time.initial", self.initial) if self.initial else digests.text("time.initial", "steady")

    def varying(self, group: str) -> list[Tape]:
        """The data of a group that depend on the time."""
        signals = {each.place for each in self.signals}
        return [
            each
            for each in self._tapes
            if _GROUPS[group].match(each.place) and not each.takes_state and each.place not in signals
        ]

    def separation(self, group: str) -> Separation:
        if group not in self._separations:
            self._separations[group] = separate(self.varying(group), self._points, self.breaks)
        return self._separations[group]

    @cached_property
    def breaks(self) -> Floats:
        """The times at which any datum jumps or bends, with 0 and the end."""
        return merged(self.end, *(breaks_of(each, self.end) for each in self._tapes))


def read_horizon(
    table: Mapping[str, Any] | None, objective: Mapping[str, Any], exact: Any, inputs: Inputs
) -> Horizon | None:
    """`exact` is the exact state as it was given, if there is one. Collective."""
    if table is None or (clock := inputs.formulas.clock) is None:
        for key in (each for each in OBJECTIVE_KEYS if each in objective):
            raise InputError(
                f"objective.{key}: it applies to a problem in time. Add [time] with its `end`, or remove it."
            )
        return None
    if "end" not in table:
        raise InputError("time.end: missing. Give the time at which the run ends; it starts at 0.")
    end, reach = _positive(table["end"], "time.end", inputs), None
    when = str(objective.get("when", "end" if "reach" in objective else "throughout")).strip().casefold()
    if when not in (choices := ("throughout", "end")):
        raise InputError(f"objective.when: unknown choice {when!r:.40}. {suggest(when, choices)}")
    if "reach" in objective:
        reach = _positive(objective["reach"], "objective.reach", inputs)
        if when != "end":
            raise InputError(
                'objective.when: with `reach`, the target counts at the end alone. Remove when = "throughout".'
            )
    start = table.get("initial", 0.0 if exact is None else exact)
    is_steady = (
        isinstance(start, str) and start.strip().casefold() == "steady" and not inputs.formulas.defines(start.strip())
    )
    initial = None if is_steady else inputs.datum("time.initial", start, cover=True)
    return Horizon(clock, end, initial, when == "end", reach, "initial" not in table and exact is None)


def _positive(value: Any, key: str, inputs: Inputs) -> float:
    if not 0 < (number := to_number(value, key, inputs.formulas)) < math.inf:
        raise InputError(f"{key}: it is {number:g}. Give a finite number above 0.")
    return number
