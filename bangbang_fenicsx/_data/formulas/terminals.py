"""What an expression may hold beside numbers and the coordinate."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, Protocol

import ufl

from ..._base.arrays import Floats
from ..._cutting.reference import element, new_domain

type Expression = ufl.core.expr.Expr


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


class Clock(Terminal):
    """The time `t` of one problem. To all that works on a mesh, a datum is that of the clock's present time."""

    def __init__(self, dim: int) -> None:
        super().__init__(dim)
        self.now = 0.0
        self.tapes: list[Any] = []
        """Those that read it."""

    @contextmanager
    def at(self, time: float) -> Iterator[None]:
        before, self.now = self.now, float(time)
        try:
            yield
        finally:
            self.now = before


class Data(Protocol):
    """What a tape needs of a field."""

    @property
    def digest(self) -> str: ...

    @property
    def resolution(self) -> float: ...

    @property
    def has_gradient(self) -> bool: ...

    def sample(self, points: Floats, component: int, strictly: bool, axis: int | None) -> Floats: ...

    def lack(self, point: Floats) -> str: ...


class Sampled(Terminal):
    """A component of a field."""

    def __init__(self, dim: int, data: Data, component: int) -> None:
        super().__init__(dim)
        self.data, self.component = data, component

    def sample(self, points: Floats, axis: int | None = None, strictly: bool = False) -> Floats:
        """Its values, or its derivative along an axis."""
        return self.data.sample(points, self.component, strictly, axis)
