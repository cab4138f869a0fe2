"""The DG0 forms behind the indicators.

Their test function has several components on each cell:

    0   E_st², whole
    1   the square of the adjoint's cell term, h^(2 - d/2) ‖residual‖
    2…  h |jump of the adjoint's flux| at sample points of each facet, of which the greatest counts

Residuals and jumps are divided by the local diffusion, so that the indicators have the units of the fields.
"""

import itertools
import math
from dataclasses import dataclass

import basix.ufl
import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree

from ..._base.arrays import Floats
from ..._cutting.reference import element
from ..._data.formulas.terminals import Expression, coordinate
from ..._fem.forms import Balance, Field, Shape, is_on_facet


@dataclass(frozen=True)
class Terms:
    """What all the forms share."""

    dim: int
    balance: Balance
    state: Expression
    adjoint: Expression
    scale: Expression
    has_target_on_facets: bool

    @property
    def fluxes(self) -> tuple[Expression, Expression]:
        state = Field.of(self.state)
        return self.balance.flux(state), self.balance.adjoint_flux(state, Field.of(self.adjoint))

    @property
    def points(self) -> Floats:
        """An affine jump is greatest at a vertex of the facet. For a constant one, the midpoint is enough."""
        is_constant = _degree(self.fluxes[1]) == 0 and not self.has_target_on_facets
        return np.full((1, self.dim - 1), 1 / self.dim) if is_constant else np.eye(self.dim)[:, 1:].copy()

    @property
    def element(self) -> basix.ufl._ElementBase:
        return element(self.dim, 0, True, (2 + (self.dim + 1) * len(self.points),))


def cells(shape: Shape, terms: Terms, *sides: Expression) -> ufl.Form:
    """h⁴ ‖u + f + div(κ∇y) - c y‖² and h^(4 - d) ‖y - target + div(κ∇p) - c p‖².

    Each right side is its projection on the cell plus a remainder, which is orthogonal to it.
    """
    (h, _, test), y, p, form = _tools(shape, terms), Field.of(terms.state), Field.of(terms.adjoint), 0
    rests = terms.balance.rest(y), terms.balance.adjoint_rest(y, p)
    for index, (flux, power) in enumerate(zip(terms.fluxes, (4, 4 - shape.dim), strict=True)):
        spreading = flux[0] / coordinate(shape.dim)[0] if shape.is_axisymmetric else 0
        if shape.has_thickness:
            spreading = ufl.dot(flux, ufl.grad(shape.weight)) / shape.weight
        residual = sides[2 * index] + ufl.div(flux) + spreading - rests[index]
        form += h**power * (residual**2 + sides[2 * index + 1]) / terms.scale**2 * test[index] * ufl.dx(1)
    return form


def jumps(shape: Shape, terms: Terms, *sides: Expression) -> ufl.Form:
    """h³ ‖[κ∇y·n] - g‖² and h |[κ∇p·n] - g|, where g enters on an interface. Each cell takes all, with its own h."""
    h, normal, test = _tools(shape, terms)
    weight = shape.weight if shape.has_thickness else 1
    state, adjoint = (
        (ufl.jump(weight * flux, normal) - (2 * ufl.avg(weight * sides[index]) if sides else 0))
        / ufl.avg(weight * terms.scale)
        for index, flux in enumerate(terms.fluxes)
    )
    interior_facets = ufl.dS(1)
    form = state**2 * 2 * ufl.avg(h**3 * test[0]) * interior_facets(degree=2 * _degree(terms.fluxes[0]))
    return form + abs(adjoint) * 2 * ufl.avg(_slot(shape, terms)) * _sampling(interior_facets, terms)


def one_sided(
    shape: Shape, terms: Terms, inflow: Expression, remainder: Expression, adjoint_side: Expression
) -> ufl.Form:
    """The residuals of a natural condition, or of one side of a contact resistance, count as jumps."""
    h, normal, test = _tools(shape, terms)
    state, adjoint = (ufl.dot(flux, normal) for flux in terms.fluxes)
    form = h**3 * ((inflow - state) ** 2 + remainder) / terms.scale**2 * test[0] * shape.measure
    return form + abs(adjoint_side - adjoint) / terms.scale * _slot(shape, terms) * _sampling(shape.measure, terms)


def _degree(expression: Expression) -> int:
    return estimate_total_polynomial_degree(expression)


def _tools(shape: Shape, terms: Terms) -> tuple[Expression, Expression, Expression]:
    """h, the normal and the test function."""
    test = ufl.TestFunction(ufl.FunctionSpace(shape.domain, terms.element))
    return ufl.CellDiameter(shape.domain), ufl.FacetNormal(shape.domain), test


def _sampling(measure: ufl.Measure, terms: Terms) -> ufl.Measure:
    """One rule for all sample points: FFCx would take the values of one one-point rule for another's."""
    weights = np.full(len(terms.points), 1 / math.factorial(terms.dim - 1))
    rule = {"quadrature_rule": "custom", "quadrature_points": terms.points, "quadrature_weights": weights}
    return measure.reconstruct(metadata=rule)


def _slot(shape: Shape, terms: Terms) -> Expression:
    """h times the test component of the current facet and sample point, over the facet's area."""
    (h, _, test), domain, dim = _tools(shape, terms), shape.domain, shape.dim
    on_facet, vertices = is_on_facet(dim), ufl.classes.CellVertices(domain)
    offsets = [ufl.SpatialCoordinate(domain) - vertices[vertex, :] for vertex in range(dim + 1)]
    at_vertex = [ufl.lt(ufl.dot(offset, offset), 1e-8 * h**2) for offset in offsets]
    slots = on_facet
    if len(terms.points) > 1:
        slots = [ufl.And(on_facet[i], at_vertex[j]) for i, j in itertools.permutations(range(dim + 1), 2)]
    chosen = sum(ufl.conditional(here, 1.0, 0.0) * test[2 + slot] for slot, here in enumerate(slots))
    return h * chosen / ufl.FacetArea(domain)
