"""The given part of the equation's right side."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..._data.piecewise import Piecewise, constants
from ..._data.values import Datum
from ..._fem.equation import Equation
from ..._fem.forms import Balance, Supply
from ..checking.digests import DERIVED, Digests
from ..checking.survey import Survey
from ..reading.inputs import Inputs

KEYS = ("source",)
_KEY = "equation.source"


def read(table: Mapping[str, Any], inputs: Inputs) -> "Source":
    return Source(inputs.datum(_KEY, table.get("source", 0.0)))


@dataclass(frozen=True)
class Source:
    data: Piecewise[Datum]
    is_derived: bool = False

    def check(self, survey: Survey) -> None:
        survey.probe(self.data)

    def fingerprint(self, digests: Digests) -> None:
        digests.text(_KEY, DERIVED) if self.is_derived else digests.datum(_KEY, self.data)

    def balance(self, on_facets: bool, region: int) -> Balance | None:
        return None if on_facets else Supply(self.data.by_region[region].expression)

    def add_to(self, equation: Equation) -> None:
        if constants(self.data) != {0}:
            equation.add_source(equation.cells, self.data)
