"""Translate formulas to UFL. Only the names in this file's tables exist, so no formula can run code."""

import copy
import graphlib
import math
import operator
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import ufl
from ufl.classes import Condition, RealValue, Zero

from ..._base.errors import InputError, suggest
from . import syntax
from .curves import Curve
from .syntax import Node, Source
from .terminals import Clock, Expression, state_symbol

MAX_SIZE = 20_000
"""Operations in a formula, once its definitions are expanded."""
MAX_DEPTH = 100
"""Operations inside one another, once its definitions are expanded."""

_COORDINATES = {"x": 0, "y": 1, "z": 2, "x1": 0, "x2": 1, "x3": 2}
_CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
_COMPARE = dict(zip(syntax.COMPARISONS, (ufl.lt, ufl.le, ufl.gt, ufl.ge, ufl.eq, ufl.ne), strict=True))
_UNARY: dict[str, Callable[[Expression], Expression]] = {
    **{
        name: getattr(ufl, name)
        for name in ["sqrt", "exp", "ln", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"]
    },
    "abs": lambda a: a if isinstance(a, ufl.classes.Abs) else abs(a),  # UFL makes abs(abs(a)) its own operand
    "sign": ufl.sign,
    "log": ufl.ln,
    "log10": lambda a: ufl.ln(a) / math.log(10),
    "asinh": lambda a: ufl.conditional(ufl.lt(a, 0), -_asinh(-a), _asinh(a)),
    "acosh": lambda a: ufl.ln(a + ufl.sqrt(a * a - 1)),
    "atanh": lambda a: ufl.ln((1 + a) / (1 - a)) / 2,
}
_ARITY = dict.fromkeys(_UNARY, 1) | {"atan2": 2, "where": 3, "min": 2, "max": 2}
_RESERVED = {*_COORDINATES, *_CONSTANTS, *_ARITY, *syntax.KEYWORDS}


def _asinh(a: Expression) -> Expression:
    return ufl.ln(a + ufl.sqrt(a * a + 1))


@dataclass(frozen=True)
class _Term:
    expression: Expression
    size: int = 1
    depth: int = 0
    curves: tuple[Curve, ...] = ()
    """The tables that it applies to the state itself."""


class Formulas:
    """Translates formulas in the coordinate `x`, with named definitions that may come in any order."""

    def __init__(
        self,
        x: Expression,
        definitions: Mapping[str, Any] | None = None,
        fields: Mapping[str, Expression] | None = None,
        adopt: Callable[[Expression, int, str], Expression] | None = None,
        curves: Mapping[str, Curve] | None = None,
        clock: Clock | None = None,
    ) -> None:
        """`adopt` makes a field of a DOLFINx function. Without `fields`, a definition fails only where it is used."""
        self.x, self.fields, self._adopt, self.clock = x, fields or {}, adopt, clock
        self._sources = {name: _definition(name, value) for name, value in (definitions or {}).items()}
        self._terms: dict[str, _Term | InputError] = {name: _Term(field) for name, field in self.fields.items()}
        for name in self.fields:
            _check_name(name, f"fields.{name}", self._sources)
        self._curves, self._tag_names = curves or {}, list[str]()
        for name in self._curves:
            _check_name(name, f"tables.{name}", (*self._sources, *self.fields))
        self._spellings: dict[str, list[str]] = {}
        for name in (*self._sources, *self.fields):
            self._spellings.setdefault(name.casefold(), []).append(name)
        self._functions: dict[Expression, Expression] = {}
        trees = {name: syntax.parse(source) for name, source in self._sources.items()}
        for name in filter(trees.__contains__, self._in_order(trees)):
            try:
                self._terms[name] = self._translate(trees[name], self._sources[name])
            except InputError as error:
                if fields is not None:
                    raise
                self._terms[name] = error

    def adopted(self, function: Expression, place: str) -> Expression:
        """Collective."""
        if function not in self._functions and self._adopt:
            self._functions[function] = self._adopt(function, len(self.x), place)
        return self._functions.get(function, function)

    def value(self, text: str, place: str) -> Expression:
        """A UFL expression, which a field can make a vector. A condition counts as 1 where it holds and 0 elsewhere."""
        source = Source(text, place)
        return _number(self._translate(syntax.parse(source), source).expression)

    def condition(self, text: str, place: str) -> Expression:
        source = Source(text, place)
        return _condition(self._translate(syntax.parse(source), source).expression, source, 0)

    def curves_of_state(self, text: str) -> tuple[Curve, ...]:
        source = Source(text, "")
        return self._translate(syntax.parse(source), source).curves

    def free_names(self, text: str, place: str) -> list[str]:
        """Those in a formula that are neither built in nor defined."""
        names = syntax.names(syntax.parse(Source(text, place)))
        return sorted(name for name in names if not self.defines(name) and name.casefold() not in _RESERVED)

    def given(self, truths: Mapping[str, bool], tag_names: Sequence[str]) -> "Formulas":
        """The same, where some names stand for conditions that hold or fail. The tags' names are for messages."""
        result = copy.copy(self)
        result._terms = self._terms | {name: _Term(ufl.gt(2.0 * holds, 1.0)) for name, holds in truths.items()}
        result._tag_names = list(tag_names)
        return result

    def defines(self, name: str) -> bool:
        return self._defined(name) is not None

    def _defined(self, name: str) -> str | None:
        """The definition that a name means. Letter case matters only where it tells two apart."""
        if name in self._sources or name in self._terms:
            return name
        matches = self._spellings.get(name.casefold(), [])
        return (
            matches[0]
            if len(matches) == 1 and name not in _RESERVED and not (name == "t" and self.clock is not None)
            else None
        )

    def _in_order(self, trees: Mapping[str, Node]) -> list[str]:
        def uses(tree: Node) -> set[str]:
            return set(filter(None, map(self._defined, syntax.names(tree))))

        try:
            return list(graphlib.TopologicalSorter({name: uses(trees[name]) for name in trees}).static_order())
        except graphlib.CycleError as error:
            circle = " -> ".join(error.args[1][::-1][:20])
            raise InputError(f"definitions: {circle} is circular. Define one of them without the others.") from None

    def _translate(self, node: Node, source: Source) -> _Term:
        if node.kind == "name":
            return self._name(node, source)
        terms = [self._translate(operand, source) for operand in node.operands]
        size = 1 + sum(term.size for term in terms)
        depth = max((term.depth for term in terms), default=0) + max(len(terms) - 1, 1).bit_length()
        if size > MAX_SIZE or depth > MAX_DEPTH:
            source.fail(
                node.position,
                f"with its definitions expanded, the formula exceeds the limit of {MAX_SIZE:,} operations "
                f"or {MAX_DEPTH} levels of nesting; simplify it",
            )
        _check_vectors(node, [_number(term.expression).ufl_shape for term in terms], source)
        operands, curves = [term.expression for term in terms], tuple(each for term in terms for each in term.curves)
        if node.kind == "call" and (curve := self._curve(node, source)):
            of_state = (curve,) * (operands[0] is state_symbol(len(self.x)))
            return _Term(curve(_number(operands[0])), size + len(curve.values), depth + 1, curves + of_state)
        try:
            expression = ufl.as_ufl(_apply(node, operands, source))
            defined = not isinstance(expression, ufl.classes.ScalarValue) or math.isfinite(expression.value())
        except InputError:
            raise
        except (ArithmeticError, ValueError, TypeError):
            defined = False
        if not defined:
            source.fail(
                node.position,
                "this is not a finite real number; look for an overflow, a division by zero, "
                "or a root or logarithm of a negative number",
            )
        return _Term(expression, size, depth, curves)

    def _curve(self, call: Node, source: Source) -> Curve | None:
        matches = [each for name, each in self._curves.items() if name.casefold() == call.text.casefold()]
        curve = self._curves.get(call.text) or (matches[0] if len(matches) == 1 else None)
        if curve and len(call.operands) != 1:
            source.fail(call.position, f"the table {call.text} takes one argument, as in {call.text}(state)")
        return curve

    def _name(self, node: Node, source: Source) -> _Term:
        if name := self._defined(node.text):
            if isinstance(term := self._terms[name], InputError):
                raise term
            return term
        if node.text == "t":
            if self.clock is None:
                source.fail(
                    node.position,
                    "t is the time, and there is no [time]. Add that section with its `end`, or define t under "
                    "[definitions]",
                )
            return _Term(self.clock)
        name = node.text.casefold()
        if name in _CONSTANTS:
            return _Term(ufl.as_ufl(_CONSTANTS[name]))
        if name == "state":
            return _Term(state_symbol(len(self.x)))
        if name in _ARITY or node.text in self._curves:
            source.fail(node.position, f"{node.text} is a function; write {node.text}(...)")
        if name not in _COORDINATES:
            hint = suggest(
                name, [*self._sources, *self.fields, *self._tag_names, "x", "y", "z", "pi", "e", "state"]
            ).rstrip(".?")
            source.fail(node.position, f"unknown name {node.text!r}. {hint}, or add it under [definitions]")
        if _COORDINATES[name] >= len(self.x):
            axes = " and ".join("xy"[: len(self.x)])
            source.fail(node.position, f"the mesh is {len(self.x)}D, so there is no {node.text}; use {axes}")
        return _Term(self.x[_COORDINATES[name]])


def _constant_value(expression: Expression) -> float | None:
    """The value of an expression that is a plain number."""
    return float(expression) if isinstance(expression, RealValue | Zero) else None


def _check_name(name: str, place: str, taken: Container[str] = ()) -> None:
    if not isinstance(name, str) or not syntax.is_name(name) or name in _RESERVED:
        raise InputError(f"{place}: this name is built in or is not a name. Choose another, such as r_1.")
    if name in taken:
        raise InputError(f"{place}: a definition or a field has this name too. Rename one of them.")


def _check_vectors(node: Node, shapes: list[tuple[int, ...]], source: Source) -> None:
    """They can be indexed, added, and multiplied or divided by scalars."""
    if node.kind == "index":
        if len(shapes[0]) != 1 or int(node.text) >= shapes[0][0]:
            cure = f"the last component is {shapes[0][0] - 1}" if shapes[0] else "only a vector has components"
            source.fail(node.position, f"there is no such component; {cure}")
        return
    signs = [sign for sign, shape in zip(("*", *node.signs), shapes, strict=False) if shape]
    is_allowed = {"sign": True, "sum": len(set(shapes)) == 1, "product": signs == ["*"]}.get(node.kind)
    if any(shapes) and not is_allowed:
        source.fail(node.position, "a vector cannot be used like this; pick a component, as in flow[0]")


def _definition(name: str, value: Any) -> Source:
    place = f"definitions.{name}"
    _check_name(name, place)
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"{place}: give a number, or a formula in quotes.")
    return Source(str(value), place)


def _apply(node: Node, operands: Sequence[Expression], source: Source) -> Expression:
    if node.kind == "number":
        return float(node.text)
    if node.kind == "index":
        return operands[0][int(node.text)]
    if node.kind == "call":
        return _call(node, operands, source)
    if node.kind in syntax.KEYWORDS:
        conditions = [
            _condition(operand, source, child.position) for operand, child in zip(operands, node.operands, strict=True)
        ]
        if node.kind == "not":
            return ufl.Not(conditions[0])
        return _balanced(ufl.And if node.kind == "and" else ufl.Or, conditions)
    first, *others = numbers = [_number(operand) for operand in operands]
    signed = list(zip(node.signs, others, strict=False))
    match node.kind:
        case "sign":
            return -first if node.text == "-" else first
        case "power":
            return _power(*numbers)
        case "sum":
            return _balanced(operator.add, [first, *(b if sign == "+" else -b for sign, b in signed)])
        case "product":
            above = _balanced(operator.mul, [first, *(b for sign, b in signed if sign == "*")])
            below = [b for sign, b in signed if sign == "/"]
            return above / _balanced(operator.mul, below) if below else above
        case _:
            return _balanced(ufl.And, [_COMPARE[sign](a, b) for a, (sign, b) in zip(numbers, signed, strict=False)])


def _call(node: Node, operands: Sequence[Expression], source: Source) -> Expression:
    name = node.text.casefold().replace("arc", "a", 1)
    if name not in _ARITY:
        cure = "To multiply, write *" if name in _RESERVED else suggest(name, _ARITY).rstrip(".?")
        source.fail(node.position, f"unknown function {node.text!r}. {cure}")
    if len(operands) != _ARITY[name] and not (name in ("min", "max") and len(operands) > 2):
        cure = "; decimals take a point, as in 0.5" if len(operands) > _ARITY[name] else ""
        source.fail(node.position, f"{name} takes {_ARITY[name]} argument(s), not {len(operands)}{cure}")
    numbers = [_number(operand) for operand in operands]
    if name == "where":
        return ufl.conditional(_condition(operands[0], source, node.operands[0].position), *numbers[1:])
    if name in ("min", "max"):
        return _balanced(ufl.min_value if name == "min" else ufl.max_value, numbers)
    return ufl.atan2(*numbers) if name == "atan2" else _UNARY[name](numbers[0])


def _power(base: Expression, exponent: Expression) -> Expression:
    number, power = _constant_value(base), _constant_value(exponent)
    if number is not None and power is not None:
        return math.pow(number, power)
    return base ** (int(power) if power is not None and power.is_integer() and abs(power) < 100 else exponent)


def _balanced(combine: Callable[[Expression, Expression], Expression], operands: Sequence[Expression]) -> Expression:
    """Combine in a balanced tree, so that a long sum does not nest deeply."""
    if len(operands) == 1:
        return operands[0]
    half = (len(operands) + 1) // 2
    return ufl.as_ufl(combine(_balanced(combine, operands[:half]), _balanced(combine, operands[half:])))


def _number(expression: Expression) -> Expression:
    return ufl.conditional(expression, 1.0, 0.0) if isinstance(expression, Condition) else expression


def _condition(expression: Expression, source: Source, position: int) -> Expression:
    if not isinstance(expression, Condition):
        source.fail(position, "a condition is needed here, such as x < 0.5")
    return expression
