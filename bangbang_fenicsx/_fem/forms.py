"""The UFL forms of the state and the adjoint.

Data enter as polynomials on each cell or facet, so the same compiled forms serve every problem.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import ufl

from .._cutting.reference import element
from .._data.formulas.terminals import Expression as Expression
from .._data.formulas.terminals import coordinate


class Field(NamedTuple):
    """A state or an adjoint: a finite element function, or an exact one."""

    value: Expression
    gradient: Expression

    @staticmethod
    def of(function: Expression) -> "Field":
        return Field(function, ufl.grad(function))


@dataclass(frozen=True)
class Balance:
    """A term's share in -div(flux) + rest = u, or on a facet in flux · n + rest = u.

    The weak form, the indicators and the data of an exact solution all follow from it.
    """

    def flux(self, state: Field) -> Expression | None:
        return None

    def rest(self, state: Field) -> Expression:
        return 0

    def adjoint_flux(self, adjoint: Field) -> Expression | None:
        return self.flux(adjoint)

    def adjoint_rest(self, state: Field, adjoint: Field) -> Expression:
        return self.rest(adjoint)

    def prescribed(self) -> Expression | None:
        """The value that it holds the state at."""
        return None


@dataclass(frozen=True)
class Sum(Balance):
    terms: tuple[Balance, ...]

    def flux(self, state: Field) -> Expression | None:
        return _added([term.flux(state) for term in self.terms])

    def rest(self, state: Field) -> Expression:
        return sum(term.rest(state) for term in self.terms)

    def adjoint_flux(self, adjoint: Field) -> Expression | None:
        return _added([term.adjoint_flux(adjoint) for term in self.terms])

    def adjoint_rest(self, state: Field, adjoint: Field) -> Expression:
        return sum(term.adjoint_rest(state, adjoint) for term in self.terms)

    def prescribed(self) -> Expression | None:
        return _added([term.prescribed() for term in self.terms])


def _added(expressions: list[Expression | None]) -> Expression | None:
    given = [each for each in expressions if each is not None]
    return sum(given[1:], given[0]) if given else None


@dataclass(frozen=True)
class Absorption(Balance):
    """A multiple of the state: reaction, or on facets a Robin condition."""

    coefficient: Expression

    def rest(self, state: Field) -> Expression:
        return self.coefficient * state.value


@dataclass(frozen=True)
class Supply(Balance):
    density: Expression

    def rest(self, state: Field) -> Expression:
        return -self.density

    def adjoint_rest(self, state: Field, adjoint: Field) -> Expression:
        return 0


class Shape(NamedTuple):
    """What a form depends on, beside its coefficients."""

    dim: int
    degree: int
    on_facets: bool
    is_axisymmetric: bool

    @property
    def domain(self) -> ufl.Mesh:
        return ufl.domain.extract_unique_domain(coordinate(self.dim))

    @property
    def measure(self) -> ufl.Measure:
        return ufl.ds(1, domain=self.domain) if self.on_facets else ufl.dx(domain=self.domain)

    @property
    def weight(self) -> Expression:
        return 2 * ufl.pi * coordinate(self.dim)[0] if self.is_axisymmetric else 1

    def space(self) -> ufl.FunctionSpace:
        return ufl.FunctionSpace(self.domain, element(self.dim, self.degree))

    def arguments(self) -> tuple[ufl.Argument, ufl.Argument]:
        return ufl.TrialFunction(self.space()), ufl.TestFunction(self.space())


Recipe = Callable[..., ufl.Form]
"""Writes a form from a `Shape`, and from coefficients or balances."""


@cache
def symbol(dim: int, name: str, degree: int | None, on_facets: bool, shape: tuple[int, ...] = ()) -> Expression:
    """The coefficient for polynomials on each cell or facet, or for a constant. Equal requests get the same one."""
    domain = ufl.domain.extract_unique_domain(coordinate(dim))
    if degree is None:
        return ufl.Constant(domain)
    mesh = _surface(dim) if on_facets else domain
    return ufl.Coefficient(ufl.FunctionSpace(mesh, element(dim - on_facets, degree, True, shape or None)))


@cache
def nodal_symbol(dim: int, name: str, degree: int) -> ufl.Coefficient:
    return ufl.Coefficient(Shape(dim, degree, False, False).space())


@cache
def _surface(dim: int) -> ufl.Mesh:
    return ufl.Mesh(element(dim - 1, 1, False, (dim,)))


def operator(shape: Shape, balance: Balance) -> ufl.Form:
    """The adjoint's operator is its transpose."""
    y, v = shape.arguments()
    flux, integrand = balance.flux(Field.of(y)), balance.rest(Field.of(y)) * v
    if flux is not None:
        integrand += ufl.inner(flux, ufl.grad(v))
    return integrand * shape.weight * shape.measure


def mass(shape: Shape, density: Expression) -> ufl.Form:
    """The density includes the weight of an axisymmetric body."""
    y, v = shape.arguments()
    return density * y * v * shape.measure


def load(shape: Shape, density: Expression) -> ufl.Form:
    return density * shape.arguments()[1] * shape.weight * shape.measure


def action(shape: Shape, recipe: Recipe, *arguments: object) -> ufl.Form:
    """A bilinear form applied to the coefficient "operand"."""
    return ufl.action(recipe(shape, *arguments), nodal_symbol(shape.dim, "operand", shape.degree))
