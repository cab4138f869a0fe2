"""What Newton's method, the optimiser and the estimates see of a term that is not linear in the state."""

from typing import NamedTuple, Protocol

from .._base.arrays import Floats
from .forms import Balance
from .integrals import Coefficients, Integral
from .space import Space


class Tangent(NamedTuple):
    form: Integral
    """The derivative of a residual by the state."""
    is_definite: bool
    """Whether it is symmetric and not negative, so that CG can solve with the operator."""


class NonlinearTerm(Protocol):
    """A share N(y) of the equation's left side, on one mesh. All methods are collective."""

    def residual(self, state: Floats) -> Floats:
        """N(y), tested with each basis function. It is NaN where the term is undefined."""

    def tangent(self, state: Floats) -> Tangent: ...

    def adjoint_residual(self, state: Floats, adjoint: Floats) -> Floats:
        """N'(y)ᵀ p, without a matrix."""

    def second_order_term(self, state: Floats, adjoint: Floats, width: float) -> Integral | None:
        """The convex part of the Lagrangian's term -p · N''(y), as it is within ±`width` of the state."""

    def balance(self, data: Coefficients, state: Floats) -> Balance | None:
        """For the indicators: its share near a state, if that has a flux. It enters its polynomials in `data`."""

    def obstacle(self) -> str | None:
        """A fault of its data that Newton's method has run into, with the cure."""

    def faults(self, state: Floats) -> list[str]:
        """In the user's words, where the residual or the tangent is not finite."""

    def on(self, space: Space) -> "NonlinearTerm":
        """The same term for other elements on the same cells."""
