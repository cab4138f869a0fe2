"""A problem's model for either task: to find its controls, or to simulate given ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from .._base.errors import InputError, suggest
from .._data.piecewise import Piecewise
from .._data.projection import Shaped
from .._data.signals import Signal
from .._data.values import Datum
from .controls.given import GivenControl
from .controls.uniform import UniformControl
from .horizon import Horizon
from .model import ControlPart, Model
from .terms.nonlinearity import Nonlinearity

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


Design = Mapping[str, DesignedControl | float | Signal]
"""By the controls' names. A number or a signal is a uniform control's `value`."""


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
    if model.horizon:
        _refuse_in_time(model, model.horizon)
    return model


def _refuse_in_time(model: Model, horizon: Horizon) -> None:
    for key in (each.bounds.key for each in model.controls if not isinstance(each, UniformControl)):
        raise InputError(
            f"{key}: a schedule needs controls with one setting each. Add uniform = true; or run `layout --zones`, and "
            "solve its zones.toml."
        )
    if not model.is_linear:
        key = next((each.key for each in model.terms if isinstance(each, Nonlinearity)), "equation.diffusion")
        raise InputError(
            f"{key}: a schedule cannot be found under a nonlinear term. Linearise it, as radiation to a film "
            "coefficient, and check the schedule with `simulate --design`."
        )
    for tape in horizon.varying("operator"):
        raise InputError(
            f"{tape.place}: a schedule cannot be found while it depends on t. Give it a typical value, and check the "
            "schedule with `simulate --design`."
        )
    if horizon.reach and ((costs := model.controls[0].bounds.costs).tikhonov or costs.sparsity):
        raise InputError("objective.reach: the least time takes no `tikhonov` or `sparsity`. Remove them.")


def made_steady(model: Model) -> Model:
    """The steady problem of one in time, with the data of its end."""
    if horizon := model.horizon:
        if not horizon.has_steady_state:
            raise InputError(
                "time: a layout is made for the steady state, and this part has none. Give it a Robin or Dirichlet "
                "boundary."
            )
        horizon.clock.now = horizon.end
    return replace(model, horizon=None)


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


def _value(
    part: ControlPart, designed: DesignedControl | float | Signal | None
) -> float | Signal | Piecewise[Datum] | Shaped:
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
