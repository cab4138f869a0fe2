"""What a user asks of a layout, and whether the problem allows it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.errors import InputError, suggest
from .._base.options import DEFAULT_MM_PER_UNIT, to_count, to_positive, to_switch
from .._base.parallel import total
from .._data.drawings.shapes import opened
from .._data.drawings.sheets import NoSheet, Sheet, sheet_of
from .._problem.controls.uniform import UniformControl
from .._problem.model import Model

MOST_PIXELS = 1_000_000
"""Squares of the feature's side, in the box around a sheet."""
MOST_ZONES = 64
_DEFAULT_FEATURE = 1 / 45
"""Of a sheet's width."""


@dataclass(frozen=True)
class Request:
    number: int
    """Of the control."""
    zones: int | None
    """None for an on/off pattern."""
    feature: float
    mm_per_unit: float
    sheet: Sheet | None
    no_drawing: str | None
    """Why there is no sheet."""


def check_request(
    model: Model, prefix: str, *, zones: Any, on_off: Any, feature: Any, control: Any, mm_per_unit: Any
) -> Request:
    """`prefix` is that of the flags, if the command gave them. Collective."""

    def named(key: str) -> str:
        return prefix + key.replace("_", "-") if prefix else key

    if (is_pattern := to_switch(on_off, named("on_off"))) == (zones is not None):
        raise InputError(f"layout: give either {named('zones')}, with their number, or {named('on_off')}.")
    if zones is not None and (zones := to_count(zones, named("zones"))) > MOST_ZONES:
        raise InputError(
            f"{named('zones')}: at most {MOST_ZONES} can be searched for. For more detail, take {named('on_off')}."
        )
    if is_pattern and feature is None:
        raise InputError(f"{named('feature')}: missing. Give the least width that can be made, in the mesh's unit.")
    feature = None if feature is None else to_positive(feature, named("feature"))
    scale = DEFAULT_MM_PER_UNIT if mm_per_unit is None else to_positive(mm_per_unit, named("mm_per_unit"))
    part = model.controls[number := _number(model, control, named("control"))]
    if is_pattern and not all(
        isinstance(each, float) and math.isfinite(each) for each in (part.bounds.lower, part.bounds.upper)
    ):
        raise InputError(
            f"{part.bounds.key}: an on/off pattern needs one finite number for each bound. Give those, or take "
            f"{named('zones')}."
        )
    patch = part.place.patch(model.mesh)
    try:
        sheet = sheet_of(patch)
    except NoSheet as reason:
        if is_pattern:
            raise InputError(
                f"{part.bounds.key}: no pattern can be drawn on its place, since {reason}. Take {named('zones')}, "
                "which tags cells."
            ) from None
        width = total(model.mesh.comm, patch.sizes[patch.is_first_side]) ** (1 / max(patch.dim, 1))
        return Request(number, zones, feature or _DEFAULT_FEATURE * width, scale, None, str(reason))
    if feature is None:
        breadth = math.inf if sheet.chart.is_line else sheet.outline.area / sheet.outline.length
        feature = float(f"{min(_DEFAULT_FEATURE * sheet.width, breadth / 2):.2g}")
    _check_feature(sheet, feature, named("feature"))
    return Request(number, zones, feature, scale, sheet, None)


def _number(model: Model, name: Any, key: str) -> int:
    free = {each.name: number for number, each in enumerate(model.controls) if not isinstance(each, UniformControl)}
    if not free or (name not in free and name in [each.name for each in model.controls]):
        raise InputError("control: a uniform control has its shape already. Remove `uniform` from the one to lay out.")
    if name is None and len(free) > 1:
        raise InputError(f"{key}: missing. Say which control to lay out. {suggest('', free)}")
    if name is not None and name not in free:
        raise InputError(f"{key}: there is no control {name!r}. {suggest(name, free)}")
    return free[name] if name else next(iter(free.values()))


def _check_feature(sheet: Sheet, feature: float, key: str) -> None:
    extent = np.ptp(np.reshape(sheet.outline.bounds, (2, 2)), axis=0)[: 2 - sheet.chart.is_line]
    least = (extent.prod() / MOST_PIXELS) ** (1 / len(extent))
    size = f"The control's place measures {' by '.join(f'{each:.4g}' for each in extent)}, in the mesh's unit."
    if feature < least * (1 - 1e-9):
        raise InputError(
            f"{key}: {feature:g} would need more than {MOST_PIXELS:,} pixels. Give at least {1.005 * least:.3g}. {size}"
        )
    if opened(sheet.outline, 0.999 * min(feature, 2 * extent.max())).area < sheet.outline.area / 2:
        raise InputError(f"{key}: {feature:g} is wider than most of the control's place. Give a smaller one. {size}")
