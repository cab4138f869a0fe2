"""The bounds of a control, which may vary in space or by region."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import InputError, format_point
from ..._base.parallel import collectively, largest
from ..._cutting.law import ControlLaw
from ..._data.formulas.tape import Tape
from ..._data.piecewise import Piecewise, Place
from ..._data.signals import Formula
from ..._data.values import Datum, is_infinity, to_expression, to_number
from ..checking.digests import Digests
from ..checking.survey import Survey
from ..reading.inputs import Inputs
from ..reading.regions import is_by_region

NAMES = ("lower", "upper")
Bound = float | Piecewise[Datum]


@dataclass(frozen=True)
class Bounds:
    key: str
    place: Place
    lower: Bound
    upper: Bound
    costs: ControlLaw
    """It holds the weights of the objective."""
    missing: tuple[str, ...]
    """The names of those that were left out, as a simulation allows. They are infinite."""

    @staticmethod
    def read(table: Mapping[str, Any], key: str, costs: ControlLaw, inputs: Inputs) -> "Bounds":
        place = inputs.place(table, key)
        lower, upper = (
            _read(table[name], f"{key}.{name}", place, costs, inputs) if name in table else end
            for name, end in zip(NAMES, (-math.inf, math.inf), strict=True)
        )
        if isinstance(lower, float) and isinstance(upper, float) and not lower < upper:
            raise InputError(f"{key}.lower: {lower:g} is not below {key}.upper = {upper:g}. Give lower < upper.")
        return Bounds(key, place, lower, upper, costs, tuple(name for name in NAMES if name not in table))

    def in_time(self, name: str) -> list[Formula]:
        """The formulas of the bound with that name, if it depends on the time."""
        bound = getattr(self, name)
        tapes = (
            []
            if isinstance(bound, float)
            else [
                each.tape
                for each in dict.fromkeys(
                    each for each, is_own in zip(bound.by_region, self.place.labels, strict=True) if is_own
                )
            ]
        )
        return [Formula(each) for each in tapes] if any(each.clock is not None for each in tapes) else []

    @property
    def vary_in_time(self) -> bool:
        return any(map(self.in_time, NAMES))

    def law(self, lower: float, upper: float) -> ControlLaw:
        return replace(self.costs, lower=lower, upper=upper)

    def tightest(self, survey: Survey) -> tuple[float, float]:
        """The greatest lower bound and the least upper one. Bounds that cross are refused. Collective."""
        if isinstance(self.lower, float) and isinstance(self.upper, float):
            return self.lower, self.upper
        patch, ends, widths = survey.patch(self.place), [(-math.inf, -math.inf)], [0.0]
        with collectively(survey.comm):
            for region in np.unique(patch.labels):
                for _, points in survey.points(patch[patch.labels == region]):
                    lower, upper = (values_of(bound, region, points) for bound in (self.lower, self.upper))
                    if (crossed := lower - upper > 1e-12 * np.abs(upper)).any():
                        raise InputError(
                            f"{self.key}.lower: it is {lower[crossed][0]:.6g} at "
                            f"{format_point(points[:, crossed][:, 0])}, above {self.key}.upper = "
                            f"{upper[crossed][0]:.6g}. The bounds must not cross."
                        )
                    ends.append((lower.max(), -upper.min()))
                    widths.append((upper - lower).max())
        if not largest(survey.comm, widths) and not self.vary_in_time:
            raise InputError(f"{self.key}.lower: it equals {self.key}.upper everywhere. Give lower < upper.")
        greatest, least = (largest(survey.comm, each, -math.inf) for each in np.transpose(ends))
        return greatest, -least

    def fingerprint(self, digests: Digests) -> None:
        digests.text("objective.tikhonov", repr(self.costs.tikhonov))
        digests.text("objective.sparsity", repr(self.costs.sparsity))
        digests.place(f"{self.key}.{self.place.word}", self.place)
        for name, bound in zip(NAMES, (self.lower, self.upper), strict=True):
            if isinstance(bound, float):
                digests.text(f"{self.key}.{name}", repr(bound + 0.0))
            else:
                digests.datum(f"{self.key}.{name}", bound, self.place)


def values_of(bound: Bound, region: int, points: Floats) -> Floats:
    return np.full(points.shape[1:], bound) if isinstance(bound, float) else bound.by_region[region](points)


def _read(value: Any, key: str, place: Place, costs: ControlLaw, inputs: Inputs) -> Bound:
    if is_by_region(value) or not (
        is_infinity(value) or Tape(to_expression(value, key, inputs.formulas), key).constant is not None
    ):
        return inputs.datum(key, value, on=place, cover=place.mask)
    number = to_number(value, key, inputs.formulas)
    if abs(number) > 1e100 and not (costs.tikhonov and math.isinf(number)):
        raise InputError(
            f"{key}: give a finite bound below 1e100, or inf together with objective.tikhonov > 0; "
            "without that term there may be no optimum."
        )
    return number
