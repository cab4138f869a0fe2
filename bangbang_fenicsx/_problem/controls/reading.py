"""From the user's control, or list of controls, to their parts."""

import math
from collections.abc import Mapping
from typing import Any

from ..._base.errors import InputError
from ..._base.keys import check_table
from ..._base.options import to_switch
from ..._cutting.law import ControlLaw
from ..._data.signals import to_signal
from ..._data.values import is_infinity, to_datum, to_number
from ..._fem.control import Actuator
from ..model import ControlPart
from ..reading.inputs import PLACE_KEYS, Inputs
from ..reading.regions import is_by_region
from .bounds import NAMES, Bounds
from .drawn import read_zone
from .given import GivenActuator
from .pointwise import PointwiseControl
from .uniform import UniformActuator, UniformControl

COSTS = ("tikhonov", "sparsity")
KEYS = (*NAMES, *PLACE_KEYS, "name", "uniform", "profile", "total", "value", "drawing")
ACTUATORS = {each.kind: each for each in (Actuator, UniformActuator, GivenActuator)}
"""By the name that a checkpoint knows them by."""


def read_controls(entries: Any, objective: Mapping[str, Any], inputs: Inputs) -> list[ControlPart]:
    """Collective."""
    costs, is_list = _costs(objective, inputs), isinstance(entries, list | tuple)
    if entries is None:
        return []
    if is_list and not entries:
        raise InputError("control: the list is empty. Give at least one control, with its lower and upper bound.")
    parts: dict[str, ControlPart] = {}
    for number, entry in enumerate(entries if is_list else [entries], start=1):
        key = f"control[{number}]" if is_list else "control"
        table = check_table(entry, key, KEYS)
        for bound in () if "value" in table else (each for each in NAMES if each not in table):
            raise InputError(f"{key}.{bound}: missing. Add it; or, to simulate, give the control's `value`.")
        if not isinstance(name := table.get("name", key), str) or not name.strip() or name in parts:
            raise InputError(f"{key}.name: give each control a name of its own, in quotes; found {name!r:.40}.")
        read = _uniform if to_switch(table.get("uniform", False), f"{key}.uniform") else _pointwise
        parts[name] = part = read(name, Bounds.read(table, key, costs, inputs), table, inputs)
        if part.place.on_facets:
            inputs.heated[f"{key}.{part.place.word}"] = part.place.mask
    return list(parts.values())


def _pointwise(name: str, bounds: Bounds, table: Mapping[str, Any], inputs: Inputs) -> ControlPart:
    key, place = bounds.key, bounds.place
    if table.keys() & {"profile", "drawing"} or to_switch(table.get("total", False), f"{key}.total"):
        stray = next(each for each in ("profile", "drawing", "total") if each in table)
        raise InputError(f"{key}.{stray}: it applies to a control with one setting. Add uniform = true, or remove it.")
    return PointwiseControl(
        name, bounds, inputs.datum(f"{key}.value", table["value"], on=place) if "value" in table else None
    )


def _uniform(name: str, bounds: Bounds, table: Mapping[str, Any], inputs: Inputs) -> ControlPart:
    key, value = bounds.key, table.get("value")
    if is_total := to_switch(table.get("total", False), f"{key}.total"):
        for bound in (
            each for each in NAMES if each in table and _varies_in_space(table[each], f"{key}.{each}", inputs)
        ):
            raise InputError(f"{key}.{bound}: with total = true it is one number, and cannot vary in space.")
    if value is not None and (
        _varies_in_space(value, f"{key}.value", inputs)
        or not math.isfinite(value := to_signal(value, f"{key}.value", inputs.formulas))
    ):
        raise InputError(f"{key}.value: a uniform control has one finite setting. Give its shape as a `profile`.")
    profile = inputs.datum(f"{key}.profile", table["profile"], on=bounds.place) if "profile" in table else None
    if profile and "drawing" in table:
        raise InputError(f"{key}: give a `profile` or a `drawing`, not both. Remove one.")
    drawing = read_zone(table["drawing"], f"{key}.drawing") if "drawing" in table else None
    return UniformControl(name, bounds, value, profile, is_total, drawing)


def _varies_in_space(value: Any, key: str, inputs: Inputs) -> bool:
    return is_by_region(value) or (
        not is_infinity(value) and to_datum(value, key, inputs.formulas).tape.varies_in_space
    )


def _costs(objective: Mapping[str, Any], inputs: Inputs) -> ControlLaw:
    weights = {name: to_number(objective.get(name, 0.0), f"objective.{name}", inputs.formulas) for name in COSTS}
    for name, weight in weights.items():
        if not 0 <= weight < math.inf:
            raise InputError(
                f"objective.{name}: the weight is {weight:g}. It must be finite and not negative; 0 turns the term off."
            )
    return ControlLaw(-math.inf, math.inf, **weights)
