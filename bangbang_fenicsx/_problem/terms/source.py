"""The given part of the equation's right side."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..._data.piecewise import Piecewise, Place, Site, constants
from ..._data.values import Datum, to_datum
from ..._fem.equation import Equation
from ..._fem.forms import Balance, Sum, Supply
from ..checking.digests import DERIVED, Digests
from ..checking.survey import Survey
from ..reading.inputs import Inputs
from .totals import Total, read_total

KEYS = ("source",)
_KEY = "equation.source"


def read(table: Mapping[str, Any], inputs: Inputs) -> "Source":
    totals: list[tuple[str, Place, Any]] = []
    convert = partial(to_datum, formulas=inputs.formulas)
    data = inputs.cells.datum(_KEY, table.get("source", 0.0), convert, 0.0, totals=totals)
    return Source(data, tuple(read_total(amount, key, [place], "source", inputs) for key, place, amount in totals))


@dataclass(frozen=True)
class Source:
    data: Piecewise[Datum]
    totals: tuple[Total, ...] = ()
    is_derived: bool = False

    def check(self, survey: Survey) -> None:
        survey.probe(self.data)
        for each in self.totals:
            each.check(survey)

    def fingerprint(self, digests: Digests) -> None:
        digests.text(_KEY, DERIVED) if self.is_derived else digests.datum(_KEY, self.data)
        for each in self.totals:
            each.fingerprint(digests)

    def balance(self, site: Site, region: int) -> Balance | None:
        if site != "cells":
            return None
        totals = filter(None, (each.balance(site, region) for each in self.totals))
        return Sum((Supply(self.data.by_region[region].expression), *totals))

    def add_to(self, equation: Equation) -> None:
        if constants(self.data) != {0}:
            equation.add_source(equation.cells, self.data)
        for each in self.totals:
            each.add_to(equation)
