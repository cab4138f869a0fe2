"""Flatten a UFL expression into a list of NumPy operations."""

from collections.abc import Callable
from typing import Any

import numpy as np
from ufl import classes

from ..._base.errors import InputError
from .terminals import Clock, Expression, Sampled, State


def _special(name: str) -> Callable[..., Any]:
    def evaluate(*arguments: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*arguments)

    return evaluate


# Conditions are 1, 0, or NaN where they are undefined. Sine and cosine take the tangent of half the angle, which
# they share, and which NumPy computes several times faster than either.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "Sum": np.add, "Product": np.multiply, "Division": np.divide, "Power": np.power, "Minus": np.subtract,
    "Abs": np.abs, "Sqrt": np.sqrt, "Exp": np.exp, "Ln": np.log, "MinValue": np.minimum, "MaxValue": np.maximum,
    "Sin": lambda t: 2 * t / (1 + t * t), "Cos": lambda t: (1 - t * t) / (1 + t * t), "Tan": np.tan,
    "Sinh": np.sinh, "Cosh": np.cosh, "Tanh": np.tanh,
    "Asin": np.arcsin, "Acos": np.arccos, "Atan": np.arctan, "Atan2": np.arctan2, "Erf": _special("erf"),
    "BesselJ": _special("jv"), "BesselY": _special("yv"), "BesselI": _special("iv"), "BesselK": _special("kv"),
    "LT": lambda a: np.heaviside(-a, 0.0), "LE": lambda a: np.heaviside(-a, 1.0),
    "GT": lambda a: np.heaviside(a, 0.0), "GE": lambda a: np.heaviside(a, 1.0),
    "EQ": lambda a: 1 - np.abs(np.sign(a)), "NE": lambda a: np.abs(np.sign(a)),
    "AndCondition": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
    "OrCondition": lambda a, b: np.where((a == 1) | (b == 1), 1.0, a + b),
    "NotCondition": lambda a: 1 - a,
    "Conditional": lambda condition, a, b: np.where(condition == 1, a, b + condition),
}  # fmt: skip
_COMPARISONS = ("LT", "LE", "GT", "GE", "EQ", "NE")
_EXPONENTIALS = ("Exp", "Sinh", "Cosh", "Tanh", "Erf")


def continued(name: str, operands: list[Any], flip: Any) -> Any:
    """An operation that jumps or bends, with its other branch where `flip` is -1."""
    if name in _COMPARISONS:
        return OPERATIONS[name](flip * operands[0])
    value = OPERATIONS[name](*operands)
    return flip * value if name == "Abs" else np.where(flip > 0, value, sum(operands) - value)


_Step = tuple[Any, ...]
"""("x", axis), ("t", clock), ("number", value), ("field", terminal, axis of a derivative), or an operation's name and
the indices of its operands."""


class Recorder:
    """Walks a UFL expression, resolves its indices, and folds its constants."""

    def __init__(self, place: str, takes_state: bool) -> None:
        self.place, self._takes_state = place, takes_state
        self.order: list[_Step] = []
        self._index: dict[_Step, int] = {}
        self.switches: dict[int, set[int]] = {}
        """Each with the steps that jump or bend where it vanishes."""
        self.exponents: dict[int, None] = {}
        self._numbers: dict[int, float] = {}
        self._seen: dict[tuple[Any, ...], int] = {}

    def number(self, step: int) -> float | None:
        return self._numbers.get(step)

    def record(self, node: Expression, component: tuple[int, ...], indices: dict[int, int]) -> int:
        """The step that computes one component of a node, given the values of its free indices."""
        free = () if isinstance(node, classes.Condition) else node.ufl_free_indices
        key = (id(node), component, *(indices[index] for index in free))
        if key not in self._seen:
            self._seen[key] = self._visit(node, component, indices)
        return self._seen[key]

    def _visit(self, node: Expression, component: tuple[int, ...], indices: dict[int, int]) -> int:
        name, operands = type(node).__name__, node.ufl_operands
        match node:
            case classes.SpatialCoordinate():
                return self._step(("x", component[0]))
            case State() if self._takes_state:
                return self._step(("x", node.dim))
            case State():
                raise InputError(
                    f"{self.place}: only a nonlinearity or the diffusion may depend on the state. Remove `state` here."
                )
            case Clock():
                return self._step(("t", node))
            case classes.Grad(ufl_operands=[Clock() | classes.Grad(ufl_operands=[Clock()])]):
                return self._constant(0.0)
            case Sampled():
                return self._step(("field", node, None))
            case classes.Grad(ufl_operands=[Sampled() as field]) if field.data.has_gradient:
                return self._step(("field", field, component[0]))
            case classes.Grad(ufl_operands=[Sampled() | classes.Grad()]):
                raise InputError(
                    f"{self.place}: it needs a derivative that a field does not have: a second one, or that of a cell "
                    "field. Use a formula there."
                )
            case classes.Zero():
                return self._constant(0.0)
            case classes.RealValue():
                return self._constant(node.value())
            case classes.Identity():
                return self._constant(component[0] == component[1])
            case classes.Indexed():
                fixed = (int(i) if isinstance(i, classes.FixedIndex) else indices[i.count()] for i in operands[1])
                return self.record(operands[0], tuple(fixed), indices)
            case classes.ComponentTensor():
                bound = {i.count(): value for i, value in zip(operands[1], component, strict=True)}
                return self.record(operands[0], (), indices | bound)
            case classes.ListTensor():
                return self.record(operands[component[0]], component[1:], indices)
            case classes.IndexSum():
                result = self._constant(0.0)
                for value in range(node.dimension()):
                    term = self.record(operands[0], component, indices | {node.index().count(): value})
                    result = self._operation("Sum", result, term)
                return result
            case classes.Variable() | classes.Conj() | classes.Real():
                return self.record(operands[0], component, indices)
        if name not in OPERATIONS:
            raise InputError(
                f"{self.place}: data cannot contain a {name}, since the mesh changes from level to level. "
                "Build them from numbers, the coordinate and UFL's mathematical functions."
            )
        steps = [
            self.record(each, () if isinstance(each, classes.Condition) or not each.ufl_shape else component, indices)
            for each in operands
        ]
        if name in ("Sin", "Cos"):
            steps = [self._operation("Tan", self._operation("Product", steps[0], self._constant(0.5)))]
        if name in _COMPARISONS:
            steps = [self._operation("Minus", *steps)]
        watched = self._operation("Minus", *steps) if name in ("MinValue", "MaxValue") else steps[0]
        result = self._operation(name, *steps)
        if name in (*_COMPARISONS, "Abs", "MinValue", "MaxValue"):
            self._watch_zeros(watched, result)
        elif name in _EXPONENTIALS and steps[0] not in self._numbers:
            self.exponents[steps[0]] = None
        return result

    def _operation(self, name: str, *steps: int) -> int:
        if name in ("Sum", "Product"):  # commutative: a number goes last
            steps = tuple(sorted(steps, key=lambda step: (step in self._numbers, step)))
        numbers = [self.number(step) for step in steps]
        if None not in numbers:
            with np.errstate(all="ignore"):
                return self._constant(OPERATIONS[name](*np.array(numbers)))
        if (name, numbers[-1]) in (("Sum", 0), ("Minus", 0), ("Product", 1), ("Division", 1), ("Power", 1)):
            return steps[0]
        if (name, numbers[-1]) == ("Power", 2):
            return self._step(("Product", steps[0], steps[0]))
        return self._step((name, *steps))

    def _watch_zeros(self, step: int, watcher: int) -> None:
        """A product changes sign where one of its factors does, and their zero sets are simpler."""
        name, *operands = self.order[step]
        if name in ("Product", "Division"):
            for operand in dict.fromkeys(operands):
                self._watch_zeros(operand, watcher)
        elif name not in ("number", "Exp"):
            self.switches.setdefault(step, set()).add(watcher)

    def _constant(self, value: Any) -> int:
        step = self._step(("number", float(value)))
        self._numbers[step] = float(value)
        return step

    def _step(self, step: _Step) -> int:
        if step not in self._index:
            self._index[step] = len(self.order)
            self.order.append(step)
        return self._index[step]
