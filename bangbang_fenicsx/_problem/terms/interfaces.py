"""Interior facets with a contact resistance, or a source."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import ufl

from ..._base.arrays import Floats
from ..._base.errors import InputError
from ..._base.keys import check_table
from ..._data.formulas.tape import Tape
from ..._data.formulas.terminals import Expression
from ..._data.piecewise import Piecewise, Place, Site
from ..._data.values import Datum, to_datum
from ..._fem.equation import Equation
from ..._fem.forms import Balance, Shape
from ..._fem.integrals import Coefficients
from ..._fem.residuals import Sides
from ..._fem.support import Support
from ..checking.digests import Digests
from ..checking.survey import Survey
from ..model import Term
from ..reading.inputs import Inputs
from .natural import read_flux

KEYS = ("where", "resistance", "source")


def read_interfaces(entries: Any, inputs: Inputs) -> list[Term]:
    """The boundary must have been read. Collective."""
    terms: list[Term] = []
    resisting = np.zeros_like(inputs.fixed)
    for number, raw in enumerate(entries if isinstance(entries, list | tuple) else [entries], start=1):
        key = f"interface[{number}]"
        entry = check_table(raw, key, KEYS, required=("where",))
        if len(entry) == 1:
            raise InputError(f"{key}: give a resistance, a source, or both.")
        place = inputs.interior.place(f"{key}.where", entry["where"])
        fault = "has a Dirichlet value, which holds both of its sides. Remove one of the two."
        inputs.interior.refuse(place.mask & inputs.fixed, f"{key}.where", fault)
        resistance = to_datum(entry.get("resistance", 0), f"{key}.resistance", inputs.formulas, "positive")
        if (constant := resistance.tape.constant) is not None and constant < 0:
            raise InputError(f"{key}.resistance: it is {constant:g}. Give a positive one, or 0 for a perfect contact.")
        if constant != 0:
            fault = "already has a resistance. Narrow one of the two, or give their sum."
            inputs.interior.refuse(place.mask & resisting, f"{key}.where", fault)
            resisting |= place.mask
            inputs.cuts.append(place)
            terms.append(Contact(place, resistance))
        if "source" in entry:
            terms += read_flux(entry["source"], f"{key}.source", [place], inputs, "source")
    return terms


@dataclass(frozen=True)
class _Resisting(Balance):
    value: Expression

    def resistance(self) -> Expression:
        return self.value


@dataclass(frozen=True)
class Contact:
    """The flux through it is the state's jump over the resistance."""

    place: Place
    resistance: Datum

    def check(self, survey: Survey) -> None:
        survey.probe(self.resistance, self.place)

    def fingerprint(self, digests: Digests) -> None:
        digests.regions(
            "interface", [f"resistance{self.resistance.tape.digest()}"] * len(self.place.labels), self.place
        )

    def balance(self, site: Site, region: int) -> Balance | None:
        return _Resisting(self.resistance.expression) if self.place.holds(site, region) else None

    def add_to(self, equation: Equation) -> None:
        space, patch = equation.space, self.place.patch(equation.space.mesh)
        conductance = Datum(Tape(1 / self.resistance.expression, self.resistance.tape.place), "positive")
        data, constant = Coefficients(space, patch), conductance.tape.constant
        values = equation.project(patch, Piecewise.throughout(conductance, self.place), space.degree).coefficients
        symbol = (
            data.constant("conductance", constant)
            if constant
            else data.polynomials("conductance", space.degree, values)
        )
        data.choose_interior_facets(self.place.labels[space.mesh.facet_labels])
        equation.integrals.append(data.integral(_jumps, symbol))
        assert patch.facets is not None
        # Where a plate's thickness steps, the area of contact is the mean of the two sides'.
        areas = space.mesh.sum_over_sides(patch.cells, patch.facets, patch.measures[:, None]) / patch.measures[:, None]
        equation.residuals.append(partial(_add_fluxes, Support(space, patch), values * areas))


def _jumps(shape: Shape, conductance: Expression) -> ufl.Form:
    y, v = map(ufl.jump, shape.arguments())
    one_side = shape.weight * conductance
    return (one_side("+") + one_side("-")) * y * v * ufl.dS(1, domain=shape.domain)


def _add_fluxes(support: Support, doubled: Floats, state: Floats, adjoint: Floats, *sides: Sides) -> None:
    """The conductance comes doubled, since each side of an interface takes half."""
    for field, each in zip((state, adjoint), sides, strict=True):
        values = support.space.with_ghosts(field)
        each.add(support.patch, doubled * 2 * (support.two_sided(values) - values[support.dofs]))
