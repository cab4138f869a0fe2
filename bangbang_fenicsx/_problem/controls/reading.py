"""From the user's control, or list of controls, to their parts."""

import math
from collections.abc import Mapping
from typing import Any

from ..._base.errors import InputError
from ..._base.keys import check_table
from ..._base.options import to_switch
from ..._cutting.law import ControlLaw
from ..._data.values import to_number
from ..._fem.control import Actuator
from ..model import ControlPart
from ..reading.inputs import Inputs
from .bounds import NAMES, Bounds
from .pointwise import PointwiseControl
from .uniform import UniformActuator, UniformControl

COSTS = ("tikhonov", "sparsity")
KEYS = (*NAMES, "where", "boundary", "name", "uniform")
ACTUATORS = {each.kind: each for each in (Actuator, UniformActuator)}
"""By the name that a checkpoint knows them by."""


def read_controls(entries: Any, objective: Mapping[str, Any], inputs: Inputs) -> list[ControlPart]:
    """Collective."""
    costs, is_list = _costs(objective, inputs), isinstance(entries, list | tuple)
    if is_list and not entries:
        raise InputError("control: the list is empty. Give at least one control, with its lower and upper bound.")
    parts: dict[str, ControlPart] = {}
    for number, entry in enumerate(entries if is_list else [entries], start=1):
        key = f"control[{number}]" if is_list else "control"
        table = check_table(entry, key, KEYS, required=NAMES)
        if not isinstance(name := table.get("name", key), str) or not name.strip() or name in parts:
            raise InputError(f"{key}.name: give each control a name of its own, in quotes; found {name!r:.40}.")
        kind = UniformControl if to_switch(table.get("uniform", False), f"{key}.uniform") else PointwiseControl
        parts[name] = part = kind(name, Bounds.read(table, key, costs, inputs))
        if part.place.on_facets:
            inputs.heated[f"{key}.boundary"] = part.place.mask
    return list(parts.values())


def _costs(objective: Mapping[str, Any], inputs: Inputs) -> ControlLaw:
    weights = {name: to_number(objective.get(name, 0.0), f"objective.{name}", inputs.formulas) for name in COSTS}
    for name, weight in weights.items():
        if not 0 <= weight < math.inf:
            raise InputError(
                f"objective.{name}: the weight is {weight:g}. It must be finite and not negative; 0 turns the term off."
            )
    return ControlLaw(-math.inf, math.inf, **weights)
