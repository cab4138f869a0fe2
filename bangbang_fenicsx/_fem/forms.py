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

    def adjoint_flux(self, state: Field, adjoint: Field) -> Expression | None:
        return self.flux(adjoint)

    def adjoint_rest(self, state: Field, adjoint: Field) -> Expression:
        return self.rest(adjoint)

    def prescribed(self) -> Expression | None:
        """The value that it holds the state at."""
        return None

    def resistance(self) -> Expression | None:
        """The state's jump over the flux through an interface."""
        return None


@dataclass(frozen=True)
class Sum(Balance):
    terms: tuple[Balance, ...]

    def flux(self, state: Field) -> Expression | None:
        return _added([term.flux(state) for term in self.terms])

    def rest(self, state: Field) -> Expression:
        return sum(term.rest(state) for term in self.terms)

    def adjoint_flux(self, state: Field, adjoint: Field) -> Expression | None:
        return _added([term.adjoint_flux(state, adjoint) for term in self.terms])

    def adjoint_rest(self, state: Field, adjoint: Field) -> Expression:
        return sum(term.adjoint_rest(state, adjoint) for term in self.terms)

    def prescribed(self) -> Expression | None:
        return _added([term.prescribed() for term in self.terms])

    def resistance(self) -> Expression | None:
        return _added([term.resistance() for term in self.terms])


def _added(expressions: list[Expression | None]) -> Expression | None:
    given = [each for each in expressions if each is not None]
    return sum(given[1:], given[0]) if given else None


@dataclass(frozen=True)
class Diffusive(Balance):
    coefficient: Expression

    def flux(self, state: Field) -> Expression:
        return self.coefficient * state.gradient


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
    has_thickness: bool = False
    factor: float = 1.0
    """That of the patch's `Locus`."""

    @property
    def domain(self) -> ufl.Mesh:
        return ufl.domain.extract_unique_domain(coordinate(self.dim))

    @property
    def measure(self) -> ufl.Measure:
        return ufl.ds(1, domain=self.domain) if self.on_facets else ufl.dx(domain=self.domain)

    @property
    def weight(self) -> Expression:
        """The patch's density."""
        if self.is_axisymmetric:
            return 2 * ufl.pi * self.factor * coordinate(self.dim)[0]
        return self.factor * (thickness_symbol(self.dim) if self.has_thickness else 1)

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


def thickness_symbol(dim: int) -> Expression:
    return symbol(dim, "thickness", 1, False)


def is_on_facet(dim: int) -> list[Expression]:
    """In a facet's integral, whether it is each of its cell's. Facet i + 1 faces down axis i, and 0 up all axes."""
    normal = ufl.classes.ReferenceNormal(ufl.domain.extract_unique_domain(coordinate(dim)))
    return [ufl.gt(normal[0], 0.1), *(ufl.lt(normal[axis], -0.5) for axis in range(dim))]


@cache
def of_current_facet(dim: int, components: Expression) -> Expression:
    """From a coefficient with one component for each facet of its cell."""
    return sum(ufl.conditional(here, components[facet], 0.0) for facet, here in enumerate(is_on_facet(dim)))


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


def action(shape: Shape, recipe: Recipe, transposed: bool, *arguments: object) -> ufl.Form:
    """A bilinear form applied to the coefficient "operand"."""
    form = recipe(shape, *arguments)
    return ufl.action(ufl.adjoint(form) if transposed else form, nodal_symbol(shape.dim, "operand", shape.degree))
