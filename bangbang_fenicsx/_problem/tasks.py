"""A problem's model for either task: to find its controls, or to simulate given ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from .._base.errors import InputError, suggest
from .._data.piecewise import Piecewise
from .._data.projection import Shaped
from .._data.values import Datum
from .controls.given import GivenControl
from .controls.uniform import UniformControl
from .model import ControlPart, Model

NO_TARGET = "objective.target: missing. Give a target, sensors, or an exact state and adjoint to derive it from."


@dataclass(frozen=True)
class DesignedControl:
    """A control that comes from outside the problem."""

    values: Shaped
    site: str
    """Whether it acts in "cells", on "facets", or on a plate's "faces"."""
    integral: float
    setting: float | None = None
    """If it is uniform: for each unit of its place."""


Design = Mapping[str, DesignedControl | float]
"""By the controls' names. A number is a uniform control's `value`."""


def for_solving(model: Model) -> Model:
    """Refuses what only a simulation can do without."""
    if not model.controls:
        raise InputError(
            "control: missing. Give a [control] with its lower and upper bound; in Python, bounds=(-1, 1)."
        )
    for bounds in (each.bounds for each in model.controls if each.bounds.missing):
        raise InputError(f"{bounds.key}.{bounds.missing[0]}: missing. Add it; only `simulate` can do without.")
    if model.exact and not model.exact.is_optimal:
        raise InputError("exact.adjoint: missing. Add it; only `simulate` can do without.")
    if not model.observations:
        raise InputError(f"{NO_TARGET} Or run `simulate`, which needs none.")
    return model


def for_simulation(model: Model, design: Design | None = None) -> Model:
    """Each control takes its part of the design, or else its own `value`."""
    names, given = [each.name for each in model.controls], dict(design or {})
    if len(names) == len(given) == 1:
        given = dict(zip(names, given.values(), strict=True))
    for name in (each for each in given if each not in names):
        raise InputError(
            f"design: it has a control {name!r}, and the problem has none of that name. {suggest(name, names)}"
        )
    controls = tuple(GivenControl(each, _value(each, given.get(each.name))) for each in model.controls)
    exact = None if design or (model.exact and model.exact.is_optimal) else model.exact
    return replace(model, controls=controls, exact=exact, is_simulated=True)


def _value(part: ControlPart, designed: DesignedControl | float | None) -> float | Piecewise[Datum] | Shaped:
    key = part.bounds.key
    if designed is None:
        if part.value is None:
            raise InputError(
                f"{key}.value: missing. Give the value to simulate, or take it from a result with --design."
            )
        return part.value
    if not isinstance(designed, DesignedControl):
        if not isinstance(part, UniformControl):
            raise InputError(
                f"design: it has one setting for {part.name!r}, and {key} is not uniform. Add uniform = true."
            )
        return designed
    if designed.site != part.place.site:
        raise InputError(
            f"design: its control {part.name!r} lies on {designed.site}, and {key} on {part.place.site}. Give both the "
            "same kind of place."
        )
    if isinstance(part, UniformControl) and designed.setting is not None:
        return designed.integral if part.is_total else designed.setting
    return designed.values
