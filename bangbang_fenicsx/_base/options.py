"""The options of a run. Each is a key of [solve], a flag, and a keyword of `solve`."""

import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from .errors import InputError, suggest

Marking = Callable[..., Any]
"""From the indicators of a rank's cells, and perhaps the level, to a mask, or the indices, of those to bisect."""

SOLVERS = ("newton", "fixed-point")
MARKINGS = ("bulk", "maximum", "uniform")
GOALS = ("control", "state", "objective")
STOPPING_RULES = ("dofs", "levels", "tolerance", *(f"{name}_tolerance" for name in GOALS))
FOR_SOLVING = ("solver", "paper", "slack", "control_tolerance")
"""These mean nothing to a simulation."""
DEFAULT_DOFS = 50_000
DEFAULT_MM_PER_UNIT = 1000.0
_PAPER = {"degree": 1, "solver": "fixed-point", "marking": "maximum", "theta": None}


@dataclass(frozen=True)
class Options:
    degree: int = 1
    solver: str = "newton"
    marking: str | Marking = "bulk"
    theta: float | None = None
    beta: float = 1.0
    dofs: int | None = None
    levels: int | None = None
    tolerance: float | None = None
    paper: bool = False
    errors: bool = True
    slack: float = 0.0
    control_tolerance: float | None = None
    state_tolerance: float | None = None
    objective_tolerance: float | None = None
    estimates: bool | None = None
    """On every level, on none, or if None on the last."""

    @property
    def goals(self) -> dict[str, float]:
        """The tolerance of each quantity that has one."""
        return {name: goal for name in GOALS if (goal := getattr(self, f"{name}_tolerance"))}

    def size_rule(self, ndofs: int, level: int) -> str | None:
        """The rule, if any, by which a level of this size and number is the last."""
        if self.dofs and ndofs >= self.dofs:
            return "dofs"
        return "levels" if self.levels and level + 1 >= self.levels else None

    def record(self) -> dict[str, Any]:
        """The options as JSON holds them."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return values | ({"marking": "function"} if callable(self.marking) else {})


def check_options(given: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The options that are set, in their proper types. `prefix` says where they were given."""
    checked = {}
    for name, value in given.items():
        if name not in _CHECKS:
            raise InputError(f"{prefix}{name}: unknown option. {suggest(name, _CHECKS)}")
        if value is not None:
            checked[name] = _CHECKS[name](value, prefix + (name.replace("_", "-") if prefix == "--" else name))
    return checked


def combine_options(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> Options:
    """What is given wins over the paper's settings, and those over the problem file's."""
    values = dict(defaults)
    if given.get("paper", defaults.get("paper")) and not defaults.get("paper"):
        values |= _PAPER
    if given.get("marking", values.get("marking")) != values.get("marking", "bulk") and "marking" in given:
        values.pop("theta", None)  # it belongs to another rule
    values |= given
    if all(values.get(rule) is None for rule in STOPPING_RULES):
        values["dofs"] = DEFAULT_DOFS
    if values.get("marking") == "maximum" and values.get("theta") is None:
        values["theta"] = 0.5
    options = Options(**values)
    if options.goals and options.estimates is False:
        raise InputError(f"{next(iter(options.goals))}_tolerance: it needs the estimates. Do not turn them off.")
    return options


def needs_two_arguments(function: Callable[..., Any]) -> bool:
    """A second parameter with a default is the function's own."""
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return True
    except ValueError:  # a built-in function may have no signature
        pass
    return False


def to_real(value: Any, place: str) -> float:
    """A finite number, which may be written in quotes."""
    if isinstance(value, str) and "," in value:
        raise InputError(f"{place}: {value!r} is ambiguous. Write decimals with a point, and no thousands separator.")
    if isinstance(value, str | numbers.Real) and not isinstance(value, bool):
        try:
            number = float(value.replace("−", "-") if isinstance(value, str) else value)
        except (ValueError, OverflowError):
            number = math.nan
        if math.isfinite(number):
            return number
    raise InputError(f"{place}: {value!r:.40} is not a finite number. Give one, such as 2 or 1e-4.")


def to_count(value: Any, place: str) -> int:
    number = to_real(value, place)
    if number < 1 or not number.is_integer():
        raise InputError(f"{place}: {number:g} is not a positive whole number. Give one, such as 8.")
    return int(number)


def to_positive(value: Any, place: str) -> float:
    return _above_zero(math.inf)(value, place)


def _degree(value: Any, place: str) -> int:
    if to_real(value, place) not in (1, 2):
        raise InputError(f"{place}: elements of degree {value} are not available. Choose 1 or 2.")
    return to_count(value, place)


def _above_zero(limit: float) -> Callable[[Any, str], float]:
    def check(value: Any, place: str) -> float:
        if not 0 < (number := to_real(value, place)) <= limit:
            most = f" and at most {limit:g}" if math.isfinite(limit) else ""
            raise InputError(f"{place}: {number:g} is out of range. Give a number above 0{most}.")
        return number

    return check


def _slack(value: Any, place: str) -> float:
    if str(value).strip().endswith("%") or not 0 <= (share := to_real(value, place)) < 1:
        raise InputError(f"{place}: {value!s:.40} is not a share from 0 to below 1. For 1%, give 0.01.")
    return share


def _one_of(choices: tuple[str, ...]) -> Callable[[Any, str], str]:
    def check(value: Any, place: str) -> str:
        word = str(value).strip().casefold().replace("_", "-").replace(" ", "-")
        if word not in choices:
            raise InputError(f"{place}: unknown choice {value!r:.40}. {suggest(word, choices)}")
        return word

    return check


def to_switch(value: Any, place: str) -> bool:
    if str(value).casefold() not in ("true", "false"):
        raise InputError(f"{place}: give true or false, not {value!r:.40}.")
    return str(value).casefold() == "true"


_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "degree": _degree,
    "solver": _one_of(SOLVERS),
    "marking": lambda value, place: value if callable(value) else _one_of(MARKINGS)(value, place),
    "theta": _above_zero(1),
    "beta": _above_zero(1),
    "dofs": to_count,
    "levels": to_count,
    "tolerance": _above_zero(math.inf),
    "paper": to_switch,
    "errors": to_switch,
    "slack": _slack,
    **{f"{name}_tolerance": _above_zero(math.inf) for name in GOALS},
    "estimates": to_switch,
}
OPTION_NAMES = tuple(_CHECKS)
