"""The term reaction · y."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..._data.piecewise import Piecewise, Site, constants
from ..._data.values import Datum
from ..._fem.equation import Equation
from ..._fem.forms import Absorption, Balance
from ..._fem.support import least_degree
from ..checking.digests import Digests
from ..checking.survey import Survey
from ..reading.inputs import Inputs

KEYS = ("reaction",)
_KEY = "equation.reaction"


def read(table: Mapping[str, Any], inputs: Inputs) -> "Reaction":
    return Reaction(inputs.datum(_KEY, table.get("reaction", 0.0), "non-negative"))


@dataclass(frozen=True)
class Reaction:
    data: Piecewise[Datum]

    def check(self, survey: Survey) -> None:
        survey.absorbing[survey.probe(self.data)] = True

    def fingerprint(self, digests: Digests) -> None:
        digests.datum(_KEY, self.data)

    def balance(self, site: Site, region: int) -> Balance | None:
        return None if site != "cells" else Absorption(self.data.by_region[region].expression)

    def add_to(self, equation: Equation) -> None:
        if constants(self.data) != {0}:
            degree = least_degree(2 * equation.space.degree, self.data)  # so the operator is that of the datum itself
            coefficients = equation.project(equation.cells, self.data, degree).coefficients
            equation.balances.append(Absorption(equation.coefficients.polynomials("reaction", degree, coefficients)))
            equation.book_absorption(_KEY, "loss", equation.cells, degree, coefficients)
