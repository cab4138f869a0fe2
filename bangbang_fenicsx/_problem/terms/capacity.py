"""The term capacity · ∂y/∂t. Without [time], it is only checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import ufl

from ..._data.formulas.terminals import Clock, Expression
from ..._data.piecewise import Piecewise, Site
from ..._data.values import Datum
from ..._fem.equation import Equation
from ..._fem.forms import Balance, Field
from ..checking.digests import Digests
from ..checking.survey import Survey
from ..reading.inputs import Inputs

KEYS = ("capacity",)
_KEY = "equation.capacity"


def read(table: Mapping[str, Any], inputs: Inputs) -> "Capacity | None":
    if "capacity" not in table and inputs.formulas.clock is None:
        return None
    return Capacity(inputs.datum(_KEY, table.get("capacity", 1.0), "positive", cover=True), inputs.formulas.clock)


@dataclass(frozen=True)
class _Storage(Balance):
    capacity: Expression
    clock: Clock

    def rest(self, state: Field) -> Expression:
        is_timed = self.clock in ufl.algorithms.extract_coefficients(state.value)
        return self.capacity * ufl.algorithms.expand_derivatives(ufl.diff(state.value, self.clock)) if is_timed else 0


@dataclass(frozen=True)
class Capacity:
    data: Piecewise[Datum]
    clock: Clock | None

    def check(self, survey: Survey) -> None:
        survey.probe(self.data)

    def fingerprint(self, digests: Digests) -> None:
        if self.clock is not None:
            digests.datum(_KEY, self.data)

    def balance(self, site: Site, region: int) -> Balance | None:
        return (
            _Storage(self.data.by_region[region].expression, self.clock)
            if site == "cells" and self.clock is not None
            else None
        )

    def add_to(self, equation: Equation) -> None:
        equation.capacity = self.data
