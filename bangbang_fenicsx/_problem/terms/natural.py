"""The conditions of Neumann and Robin: diffusion ∂y/∂n + coefficient y = value."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from ..._base.arrays import Floats
from ..._base.keys import check_table
from ..._cutting import reference
from ..._data.piecewise import Piecewise, Place
from ..._data.values import Datum, to_datum, to_expression
from ..._fem import forms
from ..._fem.equation import Equation
from ..._fem.forms import Absorption, Balance, Sum, Supply
from ..._fem.integrals import Coefficients
from ..._fem.residuals import Sides
from ..._fem.support import Support
from ..checking.digests import Digests
from ..checking.survey import Survey
from ..reading.inputs import Inputs


def read_neumann(value: Any, key: str, place: Place, inputs: Inputs) -> "Natural":
    return Natural("neumann", place, to_datum(value, key, inputs.formulas), inputs.zero)


def read_robin(table: Any, key: str, place: Place, inputs: Inputs) -> "Natural":
    robin = check_table(table, key, ("coefficient", "ambient"), required=("coefficient",))
    coefficient = to_datum(robin["coefficient"], f"{key}.coefficient", inputs.formulas, "non-negative")
    ambient = to_expression(robin.get("ambient", 0), f"{key}.ambient", inputs.formulas)
    return Natural(
        "robin", place, to_datum(coefficient.expression * ambient, f"{key}.ambient", inputs.formulas), coefficient
    )


@dataclass(frozen=True)
class Natural:
    kind: str
    place: Place
    value: Datum
    coefficient: Datum

    def check(self, survey: Survey) -> None:
        survey.probe(self.value, self.place)
        survey.anchored[survey.probe(self.coefficient, self.place)] = True
        if coefficient := self.coefficient.tape.constant:
            survey.temperatures.append((self.value.tape.constant or 0.0) / coefficient)

    def fingerprint(self, digests: Digests) -> None:
        text = self.kind + self.value.tape.digest() + self.coefficient.tape.digest()
        digests.regions("boundary", [text] * len(self.place.labels), self.place)

    def balance(self, on_facets: bool, region: int) -> Balance | None:
        if on_facets and self.place.labels[region]:
            return Sum((Absorption(self.coefficient.expression), Supply(self.value.expression)))
        return None

    def add_to(self, equation: Equation) -> None:
        space, count = equation.space, len(self.place.labels)
        patch, constant = self.place.patch(space.mesh), self.coefficient.tape.constant
        if self.value.tape.constant != 0:
            equation.add_source(patch, Piecewise((self.value,) * count))
        if constant == 0:
            return
        # With twice the elements' degree, the operator is that of the datum itself.
        data, degree = Coefficients(space, patch), 2 * space.degree
        coefficients = equation.project(patch, Piecewise((self.coefficient,) * count), degree).coefficients
        symbol = data.constant("film", constant) if constant else data.polynomials("film", degree, coefficients)
        equation.integrals.append(data.integral(forms.operator, Absorption(symbol)))
        at_nodes = coefficients @ reference.basis(degree, reference.nodes(patch.dim, space.degree)).T
        equation.residuals.append(partial(_add_losses, Support(space, patch), at_nodes))


def _add_losses(support: Support, coefficient: Floats, state: Floats, adjoint: Floats, *sides: Sides) -> None:
    for field, each in zip((state, adjoint), sides, strict=True):
        each.add(support.patch, -coefficient * support.values(field))
