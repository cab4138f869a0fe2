"""A loss n(x, y) on cells or facets. One rule integrates it and its derivative, so Newton's method is exact."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.arrays import Floats, Ints, chunks
from .._base.errors import format_point
from .._base.parallel import largest
from .._cutting import geometry, reference
from .._data.piecewise import Piecewise
from .._data.state_functions import StateFunction
from . import forms
from .integrals import Coefficients, Integral
from .nonlinear import Tangent
from .residuals import Sides
from .space import Space
from .support import Support

Evaluation = Callable[[StateFunction, Floats, Floats], Floats]


@dataclass(frozen=True)
class Loss:
    """A `NonlinearTerm`. All methods are collective."""

    support: Support
    functions: Piecewise[StateFunction]

    def residual(self, state: Floats) -> Floats:
        """∫ n(y) φ_i. It is NaN where the function is undefined."""
        return self._load(self._sample(StateFunction.values, state))

    def adjoint_residual(self, state: Floats, adjoint: Floats) -> Floats:
        """∫ n'(y) p φ_i."""
        return self._load(self._sample(StateFunction.slopes, state, adjoint))

    def tangent(self, state: Floats) -> Tangent:
        """∫ n'(y) φ_j φ_i."""
        patch, degree, least = self.support.patch, 2 * self.support.space.degree, 0.0
        to_density = reference.projector(degree, *self._rule)  # the polynomial that has the rule's moments
        density = np.empty((len(patch), len(to_density)))
        for rows, slopes in self._sample(StateFunction.slopes, state):
            density[rows], least = (to_density @ self._weighted(rows, slopes)).T, slopes.min(initial=least)
        integral = self._data.integral(forms.mass, self._data.polynomials("slope", degree, density))
        return Tangent(integral, is_definite=not largest(patch.mesh.comm, -least))

    def second_order_term(self, state: Floats, adjoint: Floats, width: float) -> Integral:
        """The form of -n''(y) p, where that is positive. A secant over ±`width` stays bounded at a kink."""
        patch, mean = self.support.patch, self.support.mass.sum(axis=0)
        states, density = self.support.values(state) @ mean, -self.support.values(adjoint) @ mean
        for function, rows in self.functions.parts(patch.labels):
            centres = patch.corners(rows).mean(axis=1).T
            above, below = (function.slopes(centres, states[rows] + shift) for shift in (width, -width))
            density[rows] *= (above - below) / (2 * width) * (patch.measures / patch.sizes)[rows]
        density = np.where(np.isfinite(density) & (density > 0), density, 0.0)
        return self._data.integral(forms.mass, self._data.polynomials("curvature", 0, density[:, None]))

    def balance(self, data: Coefficients, state: Floats) -> None:
        """It has no flux, and `add_residuals` gives its share."""

    def obstacle(self) -> None:
        """Any value is allowed."""

    def inflow(self, state: Floats) -> float:
        """This rank's share in the balance."""
        return -float(self.residual(state).sum())

    def on(self, space: Space) -> "Loss":
        return replace(self, support=Support(space, replace(self.support.patch, mesh=space.mesh)))

    def add_residuals(self, state: Floats, adjoint: Floats, state_side: Sides, adjoint_side: Sides) -> None:
        patch, to_fit = self.support.patch, reference.projector(self.support.space.degree, *self._rule)
        both = self._sample(StateFunction.values, state), self._sample(StateFunction.slopes, state, adjoint)
        for sides, samples in zip((state_side, adjoint_side), both, strict=True):
            fit, remainder = np.empty(self.support.dofs.shape), np.empty(len(patch))
            for rows, values in samples:
                fit[rows] = (to_fit @ values).T
                remainder[rows] = self._rule[1] @ (values - self._table @ fit[rows].T) ** 2
            sides.add(patch, -fit, remainder)

    def faults(self, state: Floats) -> list[str]:
        """Where the function or its derivative is not finite: at most one place for each rank."""
        found = []
        for evaluation in (StateFunction.values, StateFunction.slopes):
            for rows, values in self._sample(evaluation, state):
                found += rows[~np.isfinite(values).all(axis=0)][:1].tolist()
        patch, states = self.support.patch, self.support.values(state)
        own = [
            f"{self.functions.by_region[patch.labels[row]].tape.place} is not finite near "
            f"{format_point(patch.corners(np.array([row]))[0].mean(axis=0))}, for a state of {states[row].mean():.6g}"
            for row in found[:1]
        ]
        return [fault for each in patch.mesh.comm.allgather(own) for fault in each]

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        return reference.quadrature(self.support.patch.dim, 2 * self.support.space.degree + 2)

    @cached_property
    def _table(self) -> Floats:
        return reference.basis(self.support.space.degree, self._rule[0])

    @cached_property
    def _data(self) -> Coefficients:
        return Coefficients(self.support.space, self.support.patch)

    def _sample(
        self, evaluation: Evaluation, state: Floats, factor: Floats | None = None
    ) -> Iterator[tuple[Ints, Floats]]:
        """Batches of simplices, with values of shape (points, simplices)."""
        patch, states = self.support.patch, self.support.values(state)
        factors = None if factor is None else self.support.values(factor)
        for function, chosen in self.functions.parts(patch.labels):
            for rows in (chosen[part] for part in chunks(len(chosen), len(self._table))):
                points = geometry.map_points(patch.corners(rows), self._rule[0])
                values = evaluation(function, points, self._table @ states[rows].T)
                yield rows, values if factors is None else values * (self._table @ factors[rows].T)

    def _weighted(self, rows: Ints, values: Floats) -> Floats:
        return self.support.weighted(values.T, self._rule[0], rows).T

    def _load(self, samples: Iterator[tuple[Ints, Floats]]) -> Floats:
        moments, weights = np.empty(self.support.dofs.shape), self._table * self._rule[1][:, None]
        with np.errstate(all="ignore"):
            for rows, values in samples:
                moments[rows] = self._weighted(rows, values).T @ weights
            return self.support.space.add_up(self.support.dofs, moments * self.support.patch.sizes[:, None])
