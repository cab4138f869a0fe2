"""The term velocity · ∇y."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import ufl

from ..._base.errors import InputError, format_point
from ..._base.parallel import collectively, largest, warn
from ..._cutting import reference
from ..._data.formulas.terminals import Expression
from ..._data.piecewise import Piecewise, components, constants
from ..._data.values import Datum, to_components, to_datum
from ..._fem.equation import Equation
from ..._fem.forms import Balance, Field
from ..._fem.stabilisation import stabilise
from ..._fem.support import least_degree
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

    def adjoint_flux(self, adjoint: Field) -> Expression:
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

    def fingerprint(self, digests: Digests) -> None:
        digests.entries(_KEY, self.vectors)

    def balance(self, on_facets: bool, region: int) -> Balance | None:
        if on_facets:
            return None
        return _Transport(ufl.as_vector([each.expression for each in self.vectors.by_region[region]]))

    def add_to(self, equation: Equation) -> None:
        entries, dim = components(self.vectors), equation.space.dim
        if all(constants(each) == {0} for each in entries):
            return
        degree = least_degree(equation.space.degree, *entries)
        velocity = np.stack([equation.project(equation.cells, each, degree).coefficients for each in entries], axis=2)
        equation.balances.append(_Transport(equation.coefficients.polynomials("velocity", degree, velocity)))
        equation.is_symmetric = False
        stabilise(equation, reference.mass(dim, degree).sum(axis=0) @ velocity)

    def _warn_of_open_inlets(self, survey: Survey) -> None:
        facets = Patch(survey.mesh, *np.nonzero(survey.mesh.exterior))
        centres, velocity = facets.corners().mean(axis=1), np.zeros((len(facets), survey.mesh.dim))
        with collectively(survey.comm):
            for vector, rows in self.vectors.parts(survey.mesh.cell_labels[facets.cells]):
                velocity[rows] = np.transpose([np.nan_to_num(each.tape(centres[rows].T)) for each in vector])
        inflow = -np.einsum("nk,nk->n", velocity, facets.normals) * ~survey.anchored[facets.cells]
        is_open = inflow > _CLEAR_INFLOW * largest(survey.comm, np.linalg.norm(velocity, axis=1))
        for centre in np.concatenate(survey.comm.allgather(centres[is_open][:1]))[:1]:
            warn(
                survey.comm,
                f"{_KEY}: the flow enters at {format_point(centre)}, where no condition says what it brings. The state "
                "can then be huge. Give the inlet a Dirichlet value.",
            )
