"""The term -div(diffusion ∇y)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._data.values import Datum
from .._discrete.equation import Equation
from .._discrete.forms import Balance, Expression, Field
from .._discrete.support import least_degree
from .._inputs.digests import Digests
from .._inputs.inputs import Inputs
from .._inputs.regions import Piecewise
from .._inputs.survey import Survey
from .._simplex import reference

KEYS = ("diffusion",)
_KEY = "equation.diffusion"


def read(table: Mapping[str, Any], inputs: Inputs) -> "Diffusion":
    return Diffusion(inputs.datum(_KEY, table.get("diffusion", 1.0), "positive", cover=True))


@dataclass(frozen=True)
class _Conduction(Balance):
    coefficient: Expression

    def flux(self, state: Field) -> Expression:
        return self.coefficient * state.gradient


@dataclass(frozen=True)
class Diffusion:
    data: Piecewise[Datum]

    def check(self, survey: Survey) -> None:
        survey.probe(self.data)

    def fingerprint(self, digests: Digests) -> None:
        digests.datum(_KEY, self.data)

    def balance(self, on_facets: bool, region: int) -> Balance | None:
        return None if on_facets else _Conduction(self.data.by_region[region].expression)

    def add_to(self, equation: Equation) -> None:
        degree = least_degree(equation.space.degree, self.data)
        coefficients = equation.project(equation.cells, self.data, degree).coefficients
        equation.balances.append(_Conduction(equation.coefficients.polynomials("diffusion", degree, coefficients)))
        equation.scale += coefficients @ reference.mass(equation.space.dim, degree).sum(axis=0)
