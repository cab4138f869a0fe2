"""The conditions of Neumann and Robin: diffusion ∂y/∂n + coefficient y = value. On facets, or on a plate's face."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.keys import check_table, entry_of
from ..._cutting import reference
from ..._data.piecewise import Piecewise, Place, Site
from ..._data.values import Datum, to_datum, to_expression
from ..._fem import forms
from ..._fem.equation import Equation
from ..._fem.forms import Absorption, Balance, Sum, Supply
from ..._fem.integrals import Coefficients
from ..._fem.residuals import Sides
from ..._fem.support import Support
from ..checking.digests import Digests
from ..checking.survey import Survey
from ..model import Term
from ..reading.inputs import Inputs
from .totals import read_total


def read_flux(value: Any, key: str, places: Sequence[Place], inputs: Inputs, kind: str = "neumann") -> list[Term]:
    """A value for each unit of area, or a total."""
    if isinstance(value, Mapping):
        return [read_total(value, key, places, _entry_kind(kind), inputs)]
    return [Natural(kind, place, to_datum(value, key, inputs.formulas), inputs.zero) for place in places]


def read_robin(table: Any, key: str, places: Sequence[Place], inputs: Inputs) -> list[Term]:
    robin = check_table(table, key, ("coefficient", "ambient"), required=("coefficient",))
    coefficient = to_datum(robin["coefficient"], f"{key}.coefficient", inputs.formulas, "non-negative")
    ambient = to_expression(robin.get("ambient", 0), f"{key}.ambient", inputs.formulas)
    value = to_datum(coefficient.expression * ambient, f"{key}.ambient", inputs.formulas)
    return [Natural("robin", place, value, coefficient) for place in places]


def _entry_kind(kind: str) -> str:
    """In the balance."""
    return "source" if kind == "source" else "boundary"


@dataclass(frozen=True)
class Natural:
    kind: str
    """"neumann", "robin", or on an interface "source"."""
    place: Place
    value: Datum
    coefficient: Datum

    def check(self, survey: Survey) -> None:
        survey.probe(self.value, self.place)
        cooled = survey.probe(self.coefficient, self.place)
        (survey.anchored if self.place.on_facets else survey.absorbing)[cooled] = True
        if coefficient := self.coefficient.tape.constant:
            survey.temperatures.append((self.value.tape.constant or 0.0) / coefficient)

    def fingerprint(self, digests: Digests) -> None:
        text = self.kind + self.value.tape.digest() + self.coefficient.tape.digest()
        digests.regions(self.place.word, [text] * len(self.place.labels), self.place)

    def balance(self, site: Site, region: int) -> Balance | None:
        if share := self.place.holds(site, region):
            return Sum((Absorption(self.coefficient.expression), Supply(share * self.value.expression)))
        return None

    def add_to(self, equation: Equation) -> None:
        space = equation.space
        patch, constant = self.place.patch(space.mesh), self.coefficient.tape.constant
        if self.value.tape.constant != 0:
            equation.add_source(patch, Piecewise.throughout(self.value, self.place), _entry_kind(self.kind))
        if constant == 0:
            return
        # With twice the elements' degree, the operator is that of the datum itself.
        data, degree = Coefficients(space, patch), 0 if constant else 2 * space.degree
        coefficients = equation.project(patch, Piecewise.throughout(self.coefficient, self.place), degree).coefficients
        is_plain = constant and patch.on_facets
        symbol = data.constant("film", constant or 0) if is_plain else data.polynomials("film", degree, coefficients)
        equation.integrals.append(data.integral(forms.operator, Absorption(symbol)))
        equation.book_absorption(entry_of(self.coefficient.tape.place), "boundary", patch, degree, coefficients)
        at_nodes = coefficients @ reference.basis(degree, reference.nodes(patch.dim, space.degree)).T
        equation.residuals.append(partial(_add_losses, Support(space, patch), at_nodes))
        if patch.locus.is_face:
            films = np.bincount(patch.cells, at_nodes.mean(axis=1), space.mesh.size)
            equation.face_films = np.maximum(equation.face_films, films)


def _add_losses(support: Support, coefficient: Floats, state: Floats, adjoint: Floats, *sides: Sides) -> None:
    for field, each in zip((state, adjoint), sides, strict=True):
        each.add(support.patch, -coefficient * support.values(field))
