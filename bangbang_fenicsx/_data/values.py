"""Numbers, formulas and functions of the coordinate as one kind of thing: a checked datum."""

import math
import numbers
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import ufl

from .._base.arrays import Floats
from .._base.errors import InputError, format_point
from .._base.options import needs_two_arguments
from .formulas.tape import Tape
from .formulas.terminals import Expression
from .formulas.translation import Formulas

Value = float | str | Callable[[Expression], Expression]
"""A number, a formula, a DOLFINx function, or a function from the UFL coordinate to a scalar UFL expression."""

Sign = Literal["any", "non-negative", "positive"]


@dataclass(frozen=True, eq=False)
class Datum:
    """An expression that must be finite, and of a given sign, wherever it is used."""

    tape: Tape
    sign: Sign = "any"

    @property
    def expression(self) -> Expression:
        return self.tape.expression if self.tape.constant is None else ufl.as_ufl(self.tape.constant)

    def __call__(self, points: Floats) -> Floats:
        return self.check(self.tape(points), points)

    def check(self, values: Floats, points: Floats) -> Floats:
        """Return the values at the points, or raise on this rank alone if one is not allowed."""
        allowed = np.abs(values) < 1e150  # so that squares do not overflow
        if self.sign != "any":
            allowed &= values > 0 if self.sign == "positive" else values >= 0
        if allowed.all():
            return values
        first = int(np.argmin(allowed))
        value, point = values.ravel()[first], points.reshape(len(points), -1)[:, first]
        if math.isnan(value) and (lack := self.tape.lack(point)):
            raise InputError(
                f"{self.tape.place}: {lack}. Check their units and give the field a `scale`; or say what holds beyond "
                'them, with outside = "nearest" or a number.'
            )
        cure = (
            f"It must be {self.sign} everywhere."
            if abs(value) < 1e150
            else "Look for an overflow, a division by zero, or a root or logarithm of a negative number."
        )
        shown = "NaN" if math.isnan(value) else f"{value:.6g}"
        when = "" if self.tape.clock is None else f" and t = {self.tape.clock.now:.6g}"
        raise InputError(f"{self.tape.place}: the value is {shown} at {format_point(point)}{when}. {cure}")


def to_datum(value: Value, place: str, formulas: Formulas, sign: Sign = "any") -> Datum:
    return Datum(Tape(to_expression(value, place, formulas), place), sign)


def to_expression(value: Any, place: str, formulas: Formulas, *more: Expression) -> Expression:
    """A function gets `more` after the coordinate; or else the time, if it needs a second argument."""
    if isinstance(value, str):
        if (result := formulas.value(value, place)).ufl_shape:
            raise InputError(f"{place}: {value!r:.60} is a vector. Pick a component of the field, as in flow[0].")
        return result
    if callable(value) and not isinstance(value, ufl.core.expr.Expr):
        is_timed = not more and formulas.clock is not None and needs_two_arguments(value)
        value = _called(value, place, formulas, *([formulas.clock] if is_timed else more))
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return ufl.as_ufl(_to_float(value))
    if isinstance(value, ufl.classes.Condition):
        value = ufl.conditional(value, 1.0, 0.0)
    if not isinstance(value, ufl.core.expr.Expr) or value.ufl_shape or value.ufl_free_indices:
        raise InputError(f"{place}: give one number or one scalar formula, not {value!r:.60}.")
    return _on_abstract_mesh(value, place, formulas)


def to_number(value: Any, place: str, formulas: Formulas) -> float:
    """A number, which may be written as a constant formula or be infinite."""
    if is_infinity(value):
        return float(_spelt_plainly(value))
    number = Tape(to_expression(value, place, formulas), place).constant
    if number is None or math.isnan(number):
        raise InputError(f"{place}: give a number; it cannot be NaN, or vary in space or time.")
    return number


def is_infinity(value: Any) -> bool:
    return isinstance(value, str) and re.fullmatch("[+-]?inf(inity)?", _spelt_plainly(value)) is not None


def _spelt_plainly(word: str) -> str:
    return word.strip().casefold().replace("−", "-").replace("∞", "inf")


def _to_float(value: numbers.Real) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf


def _on_abstract_mesh(expression: Expression, place: str, formulas: Formulas) -> Expression:
    """Replace the coordinate, the constants and the functions of the user's own meshes."""
    replacements, x = {}, formulas.x
    for terminal in ufl.corealg.traversal.traverse_unique_terminals(expression):
        if isinstance(terminal, ufl.SpatialCoordinate) and terminal != x:
            if len(terminal) != len(x):
                raise InputError(f"{place}: its coordinate is not {len(x)}D. Give a function of x instead.")
            replacements[terminal] = x
        elif isinstance(terminal, ufl.Constant) and hasattr(terminal, "value"):
            value = terminal.value.tolist()
            replacements[terminal] = ufl.as_tensor(value) if terminal.ufl_shape else ufl.as_ufl(value)
        elif isinstance(terminal, ufl.Coefficient) and hasattr(terminal, "function_space"):
            replacements[terminal] = formulas.adopted(terminal, place)
    return ufl.replace(expression, replacements) if replacements else expression


def to_components(value: Any, place: str, formulas: Formulas, state: Expression | None = None) -> Any:
    """A vector or a tensor as nested lists of scalar values. A scalar stays one.

    A function that needs a second argument gets the `state`.
    """
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [to_components(each, place, formulas, state) for each in value]
    if isinstance(value, str) and (vector := formulas.value(value, place)).ufl_shape:
        return list(vector)
    if isinstance(value, str) or not callable(value):
        return value
    if not isinstance(value, ufl.core.expr.Expr):
        more = [state] if state is not None and needs_two_arguments(value) else []
        return to_components(_called(value, place, formulas, *more), place, formulas)
    if isinstance(value, ufl.classes.Condition) or not value.ufl_shape:
        return value
    return [to_components(each, place, formulas) for each in _rows(value)]


def _rows(tensor: Expression) -> list[Expression]:
    return [tensor[(row, *[slice(None)] * (len(tensor.ufl_shape) - 1))] for row in range(tensor.ufl_shape[0])]


def _called(function: Callable[..., Any], place: str, formulas: Formulas, *more: Expression) -> Any:
    try:
        return function(formulas.x, *more)
    except Exception as error:
        raise InputError(
            f"{place}: the function failed on the UFL coordinate{' and the state' * len(more)} "
            f"({type(error).__name__}: {error}). Write it with UFL's functions, such as ufl.sin and ufl.conditional, "
            "not NumPy's."
        ) from error
