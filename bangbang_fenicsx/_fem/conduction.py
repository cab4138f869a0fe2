"""Conduction with a κ(x, y) that depends on the state. One rule integrates it and its derivative.

The linear operator holds κ at one reference state, so that it can be solved with. This term is the rest.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl

from .._base.arrays import Floats, Ints, chunks
from .._base.errors import format_point
from .._cutting import geometry, reference
from .._data.formulas.terminals import Expression
from .._data.piecewise import Piecewise
from .._data.state_functions import StateFunction
from .forms import Balance, Field, Shape
from .integrals import Coefficients
from .nonlinear import Tangent
from .space import Space
from .support import Support, gradients

Entries = tuple[StateFunction, ...]
"""One for a scalar, or a tensor's row by row."""
_HALVINGS = 50
"""So many find the state at which κ vanishes to all its digits."""


class _Sample(NamedTuple):
    """Of some cells at the rule's points. The tensors have the shape (cells, points, 1 or d, 1 or d)."""

    rows: Ints
    corners: Floats
    excess: Floats
    """κ less its reference, and NaN where κ is not positive definite."""
    slopes: Floats


@dataclass(frozen=True)
class Conduction:
    """A `NonlinearTerm` on all cells. All methods are collective."""

    support: Support
    functions: Piecewise[Entries]
    reference_state: float
    reference: Floats
    """κ on each cell, as the linear operator has it."""
    _faults: list[tuple[Entries, Floats, float]] = field(default_factory=list)
    """The last point and state on this rank at which κ was not positive."""

    def residual(self, state: Floats) -> Floats:
        """∫ (κ(y) - reference) ∇y · ∇φ_i."""
        values = self.support.values(state)
        return self._load((each, self._flux(each.excess, each, values), None) for each in self._sample(values))

    def adjoint_residual(self, state: Floats, adjoint: Floats) -> Floats:
        """∫ (κ(y) - reference) ∇p · ∇φ_i + κ'(y) ∇y · ∇p φ_i."""
        states, adjoints = self.support.values(state), self.support.values(adjoint)

        def terms(each: _Sample) -> tuple[_Sample, Floats, Floats]:
            rest = np.einsum("nqk,nqk->nq", self._flux(each.slopes, each, states), self._gradients(each, adjoints))
            return each, self._flux(each.excess, each, adjoints), rest

        return self._load(map(terms, self._sample(states, with_slopes=True)))

    def tangent(self, state: Floats) -> Tangent:
        """∫ (κ(y) - reference) ∇φ_j · ∇φ_i + φ_j κ'(y) ∇y · ∇φ_i, by the polynomials that have the rule's moments."""
        space, values, points = self.support.space, self.support.values(state), self._rule[0]
        degrees = 2 * space.degree - 2, 2 * space.degree - 1
        tensors, drifts = (self._empty(each, shape) for each, shape in zip(degrees, (None, (space.dim,)), strict=True))
        to_tensors, to_drifts = (reference.projector(each, *self._rule) for each in degrees)
        for each in self._sample(values, with_slopes=True):
            density = self.support.weighted(np.ones(each.excess.shape[:2]), points, each.rows)
            tensors[each.rows] = np.einsum("aq,nq,nqij->naij", to_tensors, density, each.excess, optimize=True)
            drifts[each.rows] = to_drifts @ (density[:, :, None] * self._flux(each.slopes, each, values))
        data = self._data
        symbols = data.polynomials("excess", degrees[0], _plain(tensors)), data.polynomials("drift", degrees[1], drifts)
        return Tangent(data.integral(_tangent, *symbols), is_definite=False)

    def second_order_term(self, state: Floats, adjoint: Floats, width: float) -> None:
        """It is indefinite in every cell, so the models leave it out, as Gauss and Newton do."""

    def balance(self, data: Coefficients, state: Floats) -> Balance:
        degree = self.support.space.degree
        (excess, slopes), to_fit = (self._empty(degree) for _ in range(2)), reference.projector(degree, *self._rule)
        for each in self._sample(self.support.values(state), with_slopes=True):
            excess[each.rows], slopes[each.rows] = np.einsum("aq,mnqij->mnaij", to_fit, [each.excess, each.slopes])
        return _Excess(
            data.polynomials("excess", degree, _plain(excess)), data.polynomials("slope", degree, _plain(slopes))
        )

    def on(self, space: Space) -> "Conduction":
        return replace(self, support=Support(space, replace(self.support.patch, mesh=space.mesh)), _faults=[])

    def faults(self, state: Floats) -> list[str]:
        self._faults.clear()
        self.residual(state)
        return list(filter(None, [self.obstacle()]))

    def obstacle(self) -> str | None:
        own = [_describe(entries, point, self.reference_state, state) for entries, point, state in self._faults]
        return next((text for each in self.support.space.comm.allgather(own) for text in each), None)

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        return reference.quadrature(self.support.patch.dim, 2 * self.support.space.degree + 1)

    @cached_property
    def _data(self) -> Coefficients:
        return Coefficients(self.support.space, self.support.patch)

    def _empty(self, degree: int, shape: tuple[int, ...] | None = None) -> Floats:
        patch = self.support.patch
        return np.zeros((len(patch), len(reference.nodes(patch.dim, degree)), *(shape or self.reference.shape[1:])))

    def _sample(self, values: Floats, with_slopes: bool = False) -> Iterator[_Sample]:
        patch, table = self.support.patch, reference.basis(self.support.space.degree, self._rule[0])
        for entries, chosen in self.functions.parts(patch.labels):
            if all(each.tape.constant is not None for each in entries):
                continue
            for rows in (chosen[part] for part in chunks(len(chosen), len(table))):
                corners, states = patch.corners(rows), values[rows] @ table.T
                points = geometry.map_points(corners, self._rule[0]).mT
                tensors = evaluate(entries, points, states)
                if (is_bad := ~is_positive(tensors)).any():
                    self._faults[:] = [(entries, points[:, is_bad][:, 0], float(states[is_bad][0]))]
                    tensors[is_bad] = np.nan
                slopes = evaluate(entries, points, states, is_slope=True) if with_slopes else tensors
                yield _Sample(rows, corners, tensors - self.reference[rows, None], slopes)

    def _gradients(self, sample: _Sample, values: Floats) -> Floats:
        return gradients(values[sample.rows], sample.corners, self.support.space.degree, self._rule[0])

    def _flux(self, tensors: Floats, sample: _Sample, values: Floats) -> Floats:
        slopes = self._gradients(sample, values)
        return tensors[..., 0] * slopes if tensors.shape[-1] == 1 else np.einsum("nqij,nqj->nqi", tensors, slopes)

    def _load(self, terms: Iterator[tuple[_Sample, Floats, Floats | None]]) -> Floats:
        """∫ flux · ∇φ_i + rest φ_i."""
        support, (points, weights), degree = self.support, self._rule, self.support.space.degree
        moments, slopes = np.zeros(support.dofs.shape), reference.basis_slopes(degree, points)
        for each, flux, rest in terms:
            measures = support.weighted(np.outer(support.patch.sizes[each.rows], weights), points, each.rows)
            along = (measures[:, :, None] * flux) @ geometry.barycentric_gradients(each.corners)[:, 1:].mT
            moments[each.rows] = np.tensordot(along, slopes, ([2, 1], [0, 1]))
            if rest is not None:
                moments[each.rows] += (measures * rest) @ reference.basis(degree, points)
        return support.space.add_up(support.dofs, moments)


def evaluate(entries: Entries, points: Floats, states: Floats, is_slope: bool = False) -> Floats:
    """κ or its derivative, with two last axes for the tensor."""
    found = {each: (each.slopes if is_slope else each.values)(points, states) for each in set(entries)}
    width = round(len(entries) ** 0.5)
    return np.stack([found[each] for each in entries], axis=-1).reshape(*states.shape, width, width)


def is_positive(tensors: Floats) -> np.ndarray:
    """By Sylvester's criterion."""
    result = (tensors[..., 0, 0] > 0) & np.isfinite(tensors).all(axis=(-2, -1))
    with np.errstate(all="ignore"):
        for size in range(2, tensors.shape[-1] + 1):
            result &= geometry.determinants([[tensors[..., i, j] for j in range(size)] for i in range(size)]) > 0
    return result


def _describe(entries: Entries, point: Floats, good: float, bad: float) -> str:
    for _ in range(_HALVINGS):
        middle = (good + bad) / 2
        good, bad = (
            (middle, bad) if is_positive(evaluate(entries, point[:, None], np.array([middle])))[0] else (good, middle)
        )
    return (
        f"{entries[0].tape.place}: it is not positive beyond a state of {bad:.4g}, and the state gets there near "
        f"{format_point(point)}. Give a law that holds at all temperatures of the part, such as a table, or less power."
    )


def _plain(tensors: Floats) -> Floats:
    return tensors[..., 0, 0] if tensors.shape[-1] == 1 else tensors


def _tangent(shape: Shape, excess: Expression, drift: Expression) -> ufl.Form:
    """Both include the density."""
    y, v = shape.arguments()
    return ufl.dot(excess * ufl.grad(y) + drift * y, ufl.grad(v)) * shape.measure


@dataclass(frozen=True)
class _Excess(Balance):
    tensor: Expression
    slope: Expression

    def flux(self, state: Field) -> Expression:
        return self.tensor * state.gradient

    def adjoint_rest(self, state: Field, adjoint: Field) -> Expression:
        return ufl.dot(self.slope * state.gradient, adjoint.gradient)
