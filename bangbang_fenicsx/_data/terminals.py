"""What an expression may hold beside numbers and the coordinate."""

from functools import cache

import basix.ufl
import ufl

from .._simplex.reference import CELL_NAMES, element


def new_domain(dim: int) -> ufl.Mesh:
    return ufl.Mesh(basix.ufl.element("Lagrange", CELL_NAMES[dim], 1, shape=(dim,)))


@cache
def coordinate(dim: int) -> ufl.SpatialCoordinate:
    """The coordinate of the abstract mesh on which all data and forms are written."""
    return ufl.SpatialCoordinate(new_domain(dim))


class Terminal(ufl.Coefficient):
    """A scalar that varies in space, and that a tape knows how to evaluate."""

    def __init__(self, dim: int) -> None:
        super().__init__(ufl.FunctionSpace(ufl.domain.extract_unique_domain(coordinate(dim)), element(dim, 2)))
        self.dim = dim


class State(Terminal):
    """The argument of a nonlinearity. A tape takes it as one more coordinate."""


@cache
def state_symbol(dim: int) -> State:
    return State(dim)
