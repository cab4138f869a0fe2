"""The term velocity · ∇y."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import ufl

from ..._base.arrays import Bools, Floats, chunks
from ..._base.errors import InputError, format_point
from ..._base.parallel import collectively, largest, warn
from ..._cutting import reference
from ..._data.formulas.terminals import Expression
from ..._data.piecewise import Piecewise, Site, components, constants
from ..._data.values import Datum, to_components, to_datum
from ..._fem.equation import Equation, Inflow
from ..._fem.forms import Balance, Field
from ..._fem.stabilisation import stabilise
from ..._fem.support import Support, gradients, least_degree
from ..._mesh.patch import Patch
from ..checking.digests import Digests
from ..checking.survey import Survey
from ..reading.inputs import Inputs

KEYS = ("velocity",)
_KEY = "equation.velocity"
_CLEAR_INFLOW = 0.2
"""Of the greatest speed at the boundary. A wall's facets, or a flow solver's errors, let less than this through."""


def read(table: Mapping[str, Any], inputs: Inputs) -> "Convection | None":
    if "velocity" not in table:
        return None
    return Convection(inputs.cells.datum(_KEY, table["velocity"], partial(_to_vector, inputs), [0] * inputs.mesh.dim))


def _to_vector(inputs: Inputs, value: Any, key: str) -> tuple[Datum, ...]:
    dim, given = inputs.mesh.dim, to_components(value, key, inputs.formulas)
    given = given if isinstance(given, list) else [given]
    if len(given) != dim or any(isinstance(each, list) for each in given):
        raise InputError(
            f"{key}: in {dim}D it is a vector of length {dim}, such as {[1] + [0] * (dim - 1)}; found {value!r:.60}."
        )
    return tuple(to_datum(each, key, inputs.formulas) for each in given)


@dataclass(frozen=True)
class _Transport(Balance):
    velocity: Expression

    def rest(self, state: Field) -> Expression:
        return ufl.dot(self.velocity, state.gradient)

    def adjoint_flux(self, state: Field, adjoint: Field) -> Expression:
        return self.velocity * adjoint.value

    def adjoint_rest(self, state: Field, adjoint: Field) -> Expression:
        return 0


@dataclass(frozen=True)
class Convection:
    vectors: Piecewise[tuple[Datum, ...]]

    def check(self, survey: Survey) -> None:
        for each in components(self.vectors):
            survey.probe(each)
        self._warn_of_open_inlets(survey)
        self._refuse_crossing_a_resistance(survey)

    def fingerprint(self, digests: Digests) -> None:
        digests.entries(_KEY, self.vectors)

    def balance(self, site: Site, region: int) -> Balance | None:
        if site != "cells":
            return None
        return _Transport(ufl.as_vector([each.expression for each in self.vectors.by_region[region]]))

    def add_to(self, equation: Equation) -> None:
        entries, dim = components(self.vectors), equation.space.dim
        if all(constants(each) == {0} for each in entries):
            return
        degree = least_degree(equation.space.degree, *entries)
        velocity = np.stack([equation.project(equation.cells, each, degree).coefficients for each in entries], axis=2)
        equation.balances.append(_Transport(equation.coefficients.polynomials("velocity", degree, velocity)))
        equation.inflows.append(
            Inflow(_KEY, "flow", partial(_carried_in, Support(equation.space, equation.cells), degree, velocity))
        )
        equation.is_symmetric = False
        stabilise(equation, reference.mass(dim, degree).sum(axis=0) @ velocity)

    def _warn_of_open_inlets(self, survey: Survey) -> None:
        facets = Patch.of_sides(survey.mesh, survey.mesh.exterior)
        is_open = self._enters(facets) & ~survey.anchored[facets.cells]
        for centre in np.concatenate(survey.comm.allgather(facets[is_open][:1].corners().mean(axis=1)))[:1]:
            warn(
                survey.comm,
                f"{_KEY}: the flow enters at {format_point(centre)}, where no condition says what it brings. The state "
                "can then be huge. Give the inlet a Dirichlet value.",
            )

    def _refuse_crossing_a_resistance(self, survey: Survey) -> None:
        sides = Patch.of_sides(survey.mesh, survey.mesh.is_cut)
        is_crossed = self._enters(sides, Patch(survey.mesh, *survey.mesh.marked_facets))
        with collectively(survey.comm):
            if is_crossed.any():
                raise InputError(
                    f"{_KEY}: the flow crosses an interface with a resistance at "
                    f"{format_point(sides.centre(is_crossed))}, but nothing is carried through a contact. End the "
                    "interface at the flow, or mesh it as a layer."
                )

    def _enters(self, facets: Patch, measured_on: Patch | None = None) -> Bools:
        """Through which facets the flow clearly enters their cells."""
        speed = largest(
            facets.mesh.comm, np.linalg.norm(self._at(facets if measured_on is None else measured_on), axis=1)
        )
        return -np.einsum("nk,nk->n", self._at(facets), facets.normals) > _CLEAR_INFLOW * speed

    def _at(self, facets: Patch) -> Floats:
        centres, velocity = facets.corners().mean(axis=1), np.zeros((len(facets), facets.mesh.dim))
        with collectively(facets.mesh.comm):
            for vector, rows in self.vectors.parts(facets.mesh.cell_labels[facets.cells]):
                velocity[rows] = np.transpose([np.nan_to_num(each.tape(centres[rows].T)) for each in vector])
        return velocity


def _carried_in(support: Support, degree: int, velocity: Floats, state: Floats) -> float:
    """-∫ velocity · ∇y over this rank's cells."""
    cells, values, result = support.patch, support.values(state), 0.0
    points, weights = reference.quadrature(cells.dim, degree + support.space.degree)
    for part in chunks(len(cells), cells.dim * len(points)):
        slopes = gradients(values[part], cells.corners(part), support.space.degree, points)
        rates = np.einsum("nqk,nqk->nq", reference.basis(degree, points) @ velocity[part], slopes)
        result -= float(cells.sizes[part] @ support.weighted(rates, points, part) @ weights)
    return result
