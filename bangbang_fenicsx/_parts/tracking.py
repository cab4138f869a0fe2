"""The observation ½ ∫ (y - target)²."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI  # noqa: F401

import dolfinx.fem.petsc
import numpy as np
from petsc4py import PETSc

from .._arrays import Floats
from .._data.projection import Projection, Quadrature
from .._data.values import Datum
from .._discrete import forms
from .._discrete.forms import Expression, Field
from .._discrete.integrals import Coefficients
from .._discrete.residuals import Sides
from .._discrete.space import Space
from .._discrete.support import Support, enriched, project_onto
from .._inputs.digests import DERIVED, Digests
from .._inputs.inputs import Inputs
from .._inputs.regions import Piecewise, Place
from .._inputs.survey import Survey
from .._parallel import total

KEYS = ("target", "where")
_KEY = "objective.target"


def read(table: Mapping[str, Any], inputs: Inputs) -> "Tracking":
    place = inputs.place(table, "objective")
    return Tracking(place, inputs.datum(_KEY, table.get("target", 0.0), on=place), inputs.zero)


@dataclass(frozen=True)
class Tracking:
    place: Place
    given: Piecewise[Datum]
    zero: Datum
    is_derived: bool = False

    @property
    def target(self) -> Piecewise[Datum]:
        pairs = zip(self.given.by_region, self.place.labels, strict=True)
        return Piecewise(tuple(datum if is_tracked else self.zero for datum, is_tracked in pairs))

    def check(self, survey: Survey) -> None:
        survey.probe(self.target, self.place)

    def fingerprint(self, digests: Digests) -> None:
        digests.place("objective.where", self.place)
        digests.text(_KEY, DERIVED) if self.is_derived else digests.datum(_KEY, self.target, self.place)

    def pull(self, on_facets: bool, region: int, state: Field) -> Expression:
        if on_facets != self.place.on_facets or not self.place.labels[region]:
            return 0
        return state.value - self.given.by_region[region].expression

    def on(self, space: Space, quadrature: Quadrature) -> "Tracked":
        patch = self.place.patch(space.mesh)
        return Tracked(Support(space, patch), self.target, project_onto(patch, self.target, space.degree, quadrature))


@dataclass(frozen=True)
class Tracked:
    """The same on one mesh."""

    support: Support
    data: Piecewise[Datum]
    target: Projection
    density: Floats | None = None

    def add_mass(self, matrix: PETSc.Mat) -> None:
        space, patch = self.support.space, self.support.patch
        data = Coefficients(space, patch)
        density = data.polynomials(
            "density", *((0, np.ones((len(patch), 1))) if self.density is None else (1, self.density))
        )
        dolfinx.fem.petsc.assemble_matrix(matrix, data.integral(forms.mass, density).bind(space))

    def load(self) -> Floats:
        return self.support.weigh(self.target.coefficients, self.density)

    def value(self, state: Floats) -> float:
        squares = self.support.square(self._misfit(state), self.density), self.target.remainder @ self._weights
        return 0.5 * total(self.support.space.comm, squares)

    def gradient(self, state: Floats) -> Floats:
        return self.support.weigh(self._misfit(state), self.density)

    def square(self, change: Floats) -> float:
        return total(self.support.space.comm, self.support.square(self.support.values(change), self.density))

    def add_residuals(self, state: Floats, sides: Sides) -> None:
        sides.add(self.support.patch, self._misfit(state), self.target.remainder)

    def enriched(self, space: Space, noticeable: Floats) -> "Tracked":
        patch = self.support.patch
        target = enriched(patch, self.data, self.target, space.degree - 1, noticeable)
        return replace(self, support=Support(space, replace(patch, mesh=space.mesh)), target=target)

    def write_target(self, target: Floats) -> None:
        space = self.support.space
        for datum, rows in self.data.parts(self.support.patch.labels):
            nodes = space.touched(self.support.dofs[rows])
            target[nodes] = datum.tape(space.points[nodes].T)

    def facts(self, state: Floats) -> dict[str, Any]:
        return {"rms_deviation": (2 * self.value(state) / total(self.support.space.comm, self._weights)) ** 0.5}

    @property
    def _weights(self) -> Floats:
        return self.support.patch.sizes * (1 if self.density is None else self.density.mean(axis=1))

    def _misfit(self, state: Floats) -> Floats:
        difference = self.support.values(state)
        difference -= self.target.coefficients
        return difference
