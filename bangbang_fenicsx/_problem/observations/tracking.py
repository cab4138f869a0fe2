"""The observation ½ ∫ weight (y - target)², over cells or facets."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..._base.arrays import Floats
from ..._base.errors import InputError
from ..._base.parallel import total, warn
from ..._cutting import reference
from ..._data.formulas.terminals import Expression
from ..._data.piecewise import Piecewise, Place, Site
from ..._data.projection import Projection, Quadrature
from ..._data.values import Datum
from ..._fem import forms
from ..._fem.forms import Field
from ..._fem.integrals import Coefficients
from ..._fem.residuals import Sides
from ..._fem.space import Space
from ..._fem.support import Support, enriched_projection, not_negative, project_onto
from ..._linalg import matrices
from ..checking.digests import DERIVED, Digests
from ..checking.survey import Survey
from ..reading.inputs import PLACE_KEYS, Inputs

NO_WEIGHT = "objective.weight: it is 0 wherever the target is tracked. Make it positive somewhere."
KEYS = ("target", *PLACE_KEYS, "weight")
_KEY = "objective.target"


def read(table: Mapping[str, Any], inputs: Inputs) -> "Tracking | None":
    if "target" not in table and ("sensors" in table or not inputs.derives_target):
        if stray := [key for key in KEYS if key in table]:
            raise InputError(f"objective.{stray[0]}: it applies to a target, and there is none. Remove it, or add one.")
        return None
    place = inputs.place(table, "objective")
    if place.on_facets and total(inputs.mesh.comm, place.mask & inputs.fixed):
        warn(
            inputs.mesh.comm,
            f"objective.{place.word}: on some of its facets the state is fixed, by a Dirichlet condition or the "
            "default y = 0, so no control can move it. Give them a Neumann or Robin condition.",
        )
    weight = inputs.datum("objective.weight", table["weight"], "non-negative", place) if "weight" in table else None
    return Tracking(place, inputs.datum(_KEY, table.get("target", 0.0), on=place), weight, inputs.zero)


@dataclass(frozen=True)
class Tracking:
    place: Place
    given: Piecewise[Datum]
    weight: Piecewise[Datum] | None
    zero: Datum
    is_derived: bool = False

    @property
    def target(self) -> Piecewise[Datum]:
        pairs = zip(self.given.by_region, self.place.labels, strict=True)
        return Piecewise(tuple(datum if is_tracked else self.zero for datum, is_tracked in pairs))

    def check(self, survey: Survey) -> None:
        survey.probe(self.target, self.place)
        is_zero = self.weight and not total(survey.comm, len(survey.probe(self.weight, self.place)))
        if self.weight and is_zero and all(each.tape.clock is None for each in self.weight.by_region):
            raise InputError(NO_WEIGHT)

    def fingerprint(self, digests: Digests) -> None:
        digests.place(f"objective.{self.place.word}", self.place)
        if self.weight:
            digests.datum("objective.weight", self.weight, self.place)
        digests.text(_KEY, DERIVED) if self.is_derived else digests.datum(_KEY, self.target, self.place)

    def adjoint_side(self, site: Site, region: int, state: Field) -> Expression:
        if not (share := self.place.holds(site, region)):
            return 0
        return share * self.exact_weight(region) * (state.value - self.given.by_region[region].expression)

    def exact_weight(self, region: int) -> Expression:
        return self.weight.by_region[region].expression if self.weight and self.place.labels[region] else 1

    def on(self, space: Space, quadrature: Quadrature) -> "Tracked":
        patch = self.place.patch(space.mesh)
        target = project_onto(patch, self.target, space.degree, quadrature)
        weight = None
        if self.weight:
            weight = not_negative(project_onto(patch, self.weight, 1, quadrature).coefficients, patch.dim, 1)
        return Tracked(Support(space, patch), self.target, target, weight)


@dataclass(frozen=True)
class Tracked:
    """The same on one mesh."""

    support: Support
    data: Piecewise[Datum]
    target: Projection
    weight: Floats | None
    """It is affine on each simplex, which is exact enough for both degrees."""

    @cached_property
    def density(self) -> Floats | None:
        """The weight, times the patch's own density."""
        dim, own = self.support.patch.dim, self.support.patch.density
        if self.weight is None or own is None:
            return own if self.weight is None else self.weight
        moments = np.einsum("vij,nv,nj->ni", reference.vertex_masses(dim, 1), own, self.weight)
        return not_negative(moments @ np.linalg.inv(reference.mass(dim, 1)), dim, 1)

    def add_mass(self, matrix: PETSc.Mat) -> None:
        space, patch = self.support.space, self.support.patch
        data = Coefficients(space, patch)
        density = data.polynomials(
            "density", *((0, np.ones((len(patch), 1))) if self.density is None else (1, self.density))
        )
        matrices.add_form(matrix, data.integral(forms.mass, density).bind(space))

    def load(self) -> Floats:
        return self.support.weigh(self.target.coefficients, self.density)

    def value(self, state: Floats) -> float:
        squares = self.support.square(self._misfit(state), self.density) + float(self.target.remainder @ self.weights)
        return 0.5 * total(self.support.space.comm, squares)

    def gradient(self, state: Floats) -> Floats:
        return self.support.weigh(self._misfit(state), self.density)

    def add_residuals(self, state: Floats, sides: Sides) -> None:
        patch, misfit, remainder = self.support.patch, self._misfit(state), self.target.remainder
        if self.weight is not None:
            misfit *= self.weight @ reference.nodes(patch.dim, self.support.space.degree).T
            remainder = remainder * self.weight.mean(axis=1) ** 2
        sides.add(patch, misfit, remainder)

    def enriched(self, space: Space, noticeable: Floats) -> "Tracked":
        patch = self.support.patch
        target = enriched_projection(patch, self.data, self.target, space.degree - 1, noticeable)
        return replace(self, support=Support(space, replace(patch, mesh=space.mesh)), target=target)

    def write_target(self, target: Floats) -> None:
        space = self.support.space
        for datum, rows in self.data.parts(self.support.patch.labels):
            counts = rows if self.weight is None else rows[self.weight[rows].any(axis=1)]
            nodes = space.touched(self.support.dofs[counts])
            target[nodes] = datum.tape(space.points[nodes].T)

    def facts(self, state: Floats) -> dict[str, Any]:
        measure = total(self.support.space.comm, self.weights)
        return {"rms_deviation": (2 * self.value(state) / measure) ** 0.5 if measure else 0.0}

    @property
    def weights(self) -> Floats:
        """Of each simplex."""
        return self.support.patch.sizes * (1 if self.density is None else self.density.mean(axis=1))

    def _misfit(self, state: Floats) -> Floats:
        difference = self.support.values(state)
        difference -= self.target.coefficients
        return difference
