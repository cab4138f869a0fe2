"""A function of the coordinate and the state, with the derivative that UFL finds for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from .._base.arrays import Floats
from .formulas.curves import Curve
from .formulas.tape import Tape, deep_recursion
from .formulas.terminals import Expression, State, state_symbol
from .formulas.translation import Formulas
from .values import to_expression

_NUDGE = 1e-8
"""Of the state: far enough from a point such as 0 in |state|^1.25, whose derivative UFL writes as 0 times infinity."""


@dataclass(frozen=True, eq=False)
class StateFunction:
    """Its methods take points of shape (d, ...), and the state at them. Where it is undefined, they give NaN."""

    tape: Tape
    derivative: Tape
    curves: tuple[Curve, ...] = ()
    """The tables that it applies to the state."""

    @staticmethod
    def read(value: Any, place: str, formulas: Formulas) -> "StateFunction":
        state = state_symbol(len(formulas.x))
        expression = to_expression(value, place, formulas, state)
        tape = Tape(expression, place, takes_state=True)
        with deep_recursion():
            slope = ufl.algorithms.expand_derivatives(ufl.diff(expression, state)) if _holds_state(expression) else 0
        curves = formulas.curves_of_state(value) if isinstance(value, str) else ()
        return StateFunction(tape, Tape(slope, place, takes_state=True), curves)

    @property
    def takes_state(self) -> bool:
        return _holds_state(self.tape.expression)

    def at(self, state: Expression, dim: int) -> tuple[Expression, Expression]:
        """The function and its derivative, for an exact state."""
        value, slope = (
            ufl.replace(each.expression, {state_symbol(dim): state}) for each in (self.tape, self.derivative)
        )
        return value, slope

    def values(self, points: Floats, state: Floats) -> Floats:
        return self.tape(np.concatenate([points, state[None]]))

    def slopes(self, points: Floats, state: Floats) -> Floats:
        result = self.derivative(np.concatenate([points, state[None]]))
        if (bad := ~np.isfinite(result)).any():
            nudged = state[bad] + _NUDGE * np.where(state[bad], np.abs(state[bad]), 1)
            result[bad] = self.derivative(np.concatenate([points[:, bad], nudged[None]]))
        return result


def _holds_state(expression: Expression) -> bool:
    return any(isinstance(each, State) for each in ufl.corealg.traversal.traverse_unique_terminals(expression))
