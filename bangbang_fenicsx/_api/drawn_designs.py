"""The controls that a simulation takes from a layout.json or a DXF drawing."""

import math
import re
from pathlib import Path

from .._base.errors import InputError, suggest
from .._base.options import to_positive
from .._base.parallel import on_root, warn
from .._data.drawings.drawing import PATTERN
from .._data.drawings.reading import Sketch, read_sketch
from .._problem.controls.uniform import UniformControl
from .._problem.model import ControlPart, Model
from .._problem.tasks import Design, DesignedControl


def read_drawn_design(model: Model, path: Path, name: str | None, mm_per_unit: float | str | None) -> Design:
    """Collective."""
    scale = None if mm_per_unit is None else to_positive(mm_per_unit, "mm_per_unit")
    sketch = on_root(model.mesh.comm, lambda: read_sketch(path, scale))
    part = _control(model, name or sketch.control, is_named=name is not None)
    values = {
        layer: sketch.values[layer] if layer in sketch.values else _value(model, sketch, part, layer)
        for layer in sketch.shapes
    }
    lower, elsewhere = part.bounds.lower, sketch.elsewhere
    if elsewhere is None:
        elsewhere = (
            lower if isinstance(lower, float) and math.isfinite(lower) and (PATTERN in values or lower > 0) else 0.0
        )
    stencil = sketch.on(part.place.patch(model.mesh), values, elsewhere)
    others = {each.name: sketch.others[each.name] for each in model.controls if each.name in sketch.others}
    return {**others, part.name: DesignedControl(stencil, part.place.site, math.nan)}


def _control(model: Model, name: str | None, is_named: bool) -> ControlPart:
    """A drawing's own name for its control does not matter, if the problem has only one that it can be for."""
    known = {each.name: each for each in model.controls}
    free = [
        each
        for each in model.controls
        if not isinstance(each, UniformControl) or (len(known) == 1 and not each.drawing)
    ]
    if name in known:
        return known[name]
    if len(free) == 1 and not is_named:
        return free[0]
    if is_named:
        raise InputError(f"control: there is no control {name!r}. {suggest(name, known)}")
    raise InputError(
        f"design: it is not clear which control the drawing is for. Name it with --control. {suggest('', known)}"
    )


def _value(model: Model, sketch: Sketch, part: ControlPart, layer: str) -> float:
    """A drawing of one layer shows where the control is on."""
    upper = part.bounds.upper
    is_plain = (
        len(sketch.shapes) == 1 and not re.fullmatch(r"zone_\d+_*", layer) and not getattr(part, "is_total", False)
    )
    if not (is_plain and isinstance(upper, float) and math.isfinite(upper)):
        raise InputError(
            f"{sketch.path}: layer {layer!r}: it has no value. Put the setting in its name, as in {layer}@1500, or "
            "keep "
            "the drawing beside its layout.json. If it is no zone, hide it."
        )
    if layer != PATTERN:
        warn(
            model.mesh.comm,
            f"{sketch.path}: layer {layer!r} has no value, so it takes the upper bound, {upper:g}. For another, name "
            f"it {layer}@VALUE.",
        )
    return upper
