"""A drawing that comes from outside: a layout.json or a DXF file, checked against the place that it is for."""

import itertools
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ..._base.errors import InputError, format_point
from ..._base.files import decode
from ..._base.options import DEFAULT_MM_PER_UNIT, to_real
from ..._base.parallel import Comm, warn
from ..._mesh.patch import Patch
from .outlines import enclosed, largest_piece
from .shapes import Shape, joined
from .sheets import NoSheet, sheet_of
from .stencils import Stencil

_BEYOND = 0.005
"""Of a place's width: so far a shape may pass its rim, since a mesh cuts a round one short."""
_SLIGHT = 1e-4
"""The share of a zone's area that may overlap another, or be lost unremarked."""


@dataclass(frozen=True)
class Sketch:
    """Shapes by their names, in the mesh's unit, and what the file says of them."""

    path: Path
    shapes: Mapping[str, Shape]
    values: Mapping[str, float]
    control: str | None = None
    elsewhere: float | None = None
    others: Mapping[str, float] = field(default_factory=dict)
    axes: tuple[str, ...] | None = None
    mm_per_unit: float | None = None
    """Of a DXF file, and of the record beside it."""

    def fault(self, name: str, text: str, position: Any) -> InputError:
        noun = "zone" if self._is_json else "layer"
        return InputError(f"{self.path}: {noun} {name!r}: {text.replace('{}', self._shown(position), 1)}.")

    def _shown(self, point: Any) -> str:
        return format_point(point) if self._is_json else f"{format_point(np.multiply(point, self.mm_per_unit or 1))} mm"

    def on(self, patch: Patch, values: Mapping[str, float], elsewhere: float) -> Stencil:
        """With a value for some of its shapes. Collective."""
        try:
            sheet = sheet_of(patch)
        except NoSheet as reason:
            raise InputError(
                f"{self.path}: no drawing fits the control's place, since {reason}. Tag its zones in the mesh."
            ) from None
        if self.axes not in (None, sheet.chart.axes):
            raise InputError(
                f"{self.path}: its axes are {list(self.axes or ())}, and those of the control's place "
                f"{list(sheet.chart.axes)}. Name a layout of this part."
            )
        outline = sheet.chart.drawn(sheet.outline)
        for name in values:
            self._check_within(name, outline, _BEYOND * sheet.width, patch.mesh.comm)
        shapes = [sheet.chart.undrawn(self.shapes[name], f"{self.path}: {name!r}") for name in values]
        return Stencil(sheet.chart, shapes, list(values.values()), elsewhere)

    def _check_within(self, name: str, outline: Shape, margin: float, comm: Comm) -> None:
        shape = self.shapes[name]
        if (beyond := shape - outline.buffer(margin)).area:
            low, high = map(self._shown, np.reshape(outline.bounds, (2, 2)))
            cure = f"That spans {low} to {high}. Move the shape, or check the drawing's unit and --mm-per-unit"
            raise self.fault(name, "the shape at {} lies off the control's place. " + cure, largest_piece(beyond))
        if (lost := (shape - outline).area) > _SLIGHT * shape.area:
            warn(
                comm,
                f"{self.path}: {lost / shape.area:.2%} of {name!r} passes the rim of the control's place, and is left "
                "out.",
            )

    @property
    def _is_json(self) -> bool:
        return self.path.suffix.casefold() == ".json"


def read_sketch(path: Path, mm_per_unit: float | None) -> Sketch:
    """On one rank."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Name a layout.json or a DXF drawing.")
    try:
        sketch = _from_json(path) if path.suffix.casefold() == ".json" else _from_dxf(path, mm_per_unit)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for (first, one), (second, other) in itertools.combinations(sketch.shapes.items(), 2):
        if (both := one & other).area > _SLIGHT * min(one.area, other.area):
            raise sketch.fault(
                first, f"at {{}} it overlaps {second!r}. Cut the one out of the other", largest_piece(both)
            )
    return sketch


def _from_json(path: Path) -> Sketch:
    try:
        record = json.loads(decode(path.read_bytes()) or "")
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(
            f"it is no readable JSON ({error!s:.100}). Name the layout.json that `layout` wrote."
        ) from None
    zones = record.get("zones") if isinstance(record, dict) else None
    if not isinstance(zones, list) or not zones or not all(isinstance(each, dict) for each in zones):
        raise InputError('it has no list of "zones". Name the layout.json that `layout` wrote.')
    if record.get("axes") == []:
        raise InputError("its zones are tagged cells, and no drawing. Simulate the zones.toml beside it.")
    names = [str(each.get("name", f"zone_{number}")) for number, each in enumerate(zones, start=1)]
    for name in (each for each in names if names.count(each) > 1):
        raise InputError(f"two zones are named {name!r}. Give each a name of its own.")
    others, axes = record.get("others"), record.get("axes")
    numbers = {key: to_real(record[key], key) if key in record else None for key in ("elsewhere", "mm_per_unit")}
    return Sketch(
        path,
        {name: _polygons(name, each.get("polygons")) for name, each in zip(names, zones, strict=True)},
        {name: to_real(each.get("value"), f"zone {name!r}: value") for name, each in zip(names, zones, strict=True)},
        None if record.get("control") is None else str(record["control"]),
        numbers["elsewhere"],
        {name: to_real(each, f"others.{name}") for name, each in others.items()} if isinstance(others, dict) else {},
        tuple(map(str, axes)) if isinstance(axes, list) else None,
        numbers["mm_per_unit"],
    )


def _polygons(name: str, polygons: Any) -> Shape:
    def fault(text: str, position: Any) -> InputError:
        return InputError(f"zone {name!r}: {text.format(format_point(position))}.")

    try:
        rings = [np.array(ring, float) for polygon in polygons for ring in polygon]
    except (TypeError, ValueError):
        rings = [np.empty(0)]
    if not all(each.ndim == 2 and each.shape[1] == 2 and np.isfinite(each).all() for each in rings):
        raise InputError(f'zone {name!r}: give "polygons" as lists of rings, and each ring as a list of points [x, y].')
    return enclosed(rings, fault)


def _from_dxf(path: Path, mm_per_unit: float | None) -> Sketch:
    """What an editor has dropped from the file is taken from the layout.json beside it."""
    from .dxf import read_layers

    layers, beside = read_layers(path), Sketch(path, {}, {})
    if (record := path.with_name("layout.json")).is_file():
        try:
            beside = _from_json(record)
        except InputError as error:
            raise InputError(f"the layout.json beside it: {error}") from None
    beside = (
        beside
        if beside.values.keys() & {each.partition("@")[0].strip() for each in layers.shapes}
        else Sketch(path, {}, {})
    )
    stated = {
        key: to_real(layers.properties[key], key) for key in ("elsewhere", "mm_per_unit") if key in layers.properties
    }
    scale = mm_per_unit or stated.get("mm_per_unit") or beside.mm_per_unit or DEFAULT_MM_PER_UNIT
    values = {name: _value(name, layers.descriptions.get(name, ""), beside.values.get(name)) for name in layers.shapes}
    return replace(
        beside,
        path=path,
        shapes={
            name: joined([shapely.transform(each, partial(np.multiply, 1 / scale))])
            for name, each in layers.shapes.items()
        },
        values={name: each for name, each in values.items() if each is not None},
        control=layers.properties.get("control", beside.control),
        elsewhere=stated.get("elsewhere", beside.elsewhere),
        axes=None,
        mm_per_unit=scale,
    )


def _value(layer: str, description: str, recorded: float | None) -> float | None:
    if "@" in layer:
        return to_real(layer.rpartition("@")[2], f"layer {layer!r}")
    if not (found := re.fullmatch(r"\s*value\s*=(.*)", description)):
        return recorded
    value = to_real(found[1], f"layer {layer!r}: its description")
    if recorded is not None and not math.isclose(value, recorded, rel_tol=1e-9):
        raise InputError(
            f"layer {layer!r}: its description has the value {value:g}, and the layout.json beside it {recorded:g}. "
            "Say "
            f"which holds, by naming the layer {layer}@{recorded:g}."
        )
    return value
