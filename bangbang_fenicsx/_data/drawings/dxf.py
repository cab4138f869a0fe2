"""The closed shapes on each layer of a DXF file, in millimetres."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import ezdxf.path
import ezdxf.recover
import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import InputError, format_point
from .outlines import chained, enclosed
from .shapes import Shape, joined

_OUTLINES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE", "SOLID", "TRACE"}
_NOTES = {
    "TEXT", "MTEXT", "ATTRIB", "ATTDEF", "DIMENSION", "ARC_DIMENSION", "LARGE_RADIAL_DIMENSION", "LEADER", "MLEADER",
    "MULTILEADER", "TOLERANCE", "POINT", "XLINE", "RAY", "VIEWPORT", "IMAGE", "WIPEOUT", "ACAD_TABLE",
}  # fmt: skip
_MILLIMETRES = {
    1: 25.4,
    2: 304.8,
    4: 1.0,
    5: 10.0,
    6: 1e3,
    8: 25.4e-6,
    9: 0.0254,
    10: 914.4,
    12: 1e-6,
    13: 1e-3,
    14: 100.0,
}
"""By the code in $INSUNITS."""
_CHORD, _GAP = 2e-6, 1e-5
"""Of the drawing's size: how far a chord may lie from its curve, and the ends of two lines from each other."""
_DEEPEST = 32
"""Of blocks within blocks."""


@dataclass(frozen=True)
class Layers:
    shapes: dict[str, Shape]
    descriptions: dict[str, str]
    properties: dict[str, str]
    """The custom ones of the whole file."""


def read_layers(path: Path) -> Layers:
    """Text, dimensions and hidden layers are left out."""
    logging.getLogger("ezdxf").setLevel(logging.ERROR)
    try:
        document, _ = ezdxf.recover.readfile(path)
        entities = list(_visible(document, document.modelspace(), "0", 0))
        curves = [
            (layer, entity.dxftype() in ("HATCH", "MPOLYGON"), _paths(entity, layer)) for layer, entity in entities
        ]
    except InputError:
        raise
    except Exception as error:  # ezdxf has no one kind for a damaged file
        raise InputError(f"it is no readable DXF file ({error!s:.100}). Save it again, as DXF 2000 or later.") from None
    code = document.header.get("$INSUNITS", 0) if document.loaded_dxfversion > "AC1009" else 0
    if code not in _MILLIMETRES:
        raise InputError(
            "it states no unit of length. Set the drawing's unit ($INSUNITS), and save it as DXF 2000 or later."
        )
    corners = np.array([each for _, _, paths in curves for one in paths for each in one.control_vertices()])
    if not len(corners):
        raise InputError("it has no outline on any visible layer. Draw each zone as a closed shape, in model space.")
    if not np.isfinite(corners).all():
        raise InputError("a coordinate is not a finite number. Save the file again.")
    size, scale = float(np.ptp(corners, axis=0).max()), _MILLIMETRES[code]
    lines: dict[str, list[Floats]] = defaultdict(list)
    hatches: dict[str, list[list[Floats]]] = defaultdict(list)
    for layer, is_hatch, paths in curves:
        flat = [_flattened(each, size, scale, layer) for each in paths if len(each)]
        hatches[layer] += [flat] * is_hatch
        lines[layer] += [] if is_hatch else flat
    shapes = {layer: _shape(layer, lines[layer], hatches[layer], _GAP * size * scale) for layer in lines}
    descriptions = {each.dxf.name: each.description for each in document.layers}
    return Layers(
        {name: each for name, each in shapes.items() if each.area}, descriptions, dict(document.header.custom_vars)
    )


def fault(layer: str, text: str, position: Iterable[float]) -> InputError:
    return InputError(f"layer {layer!r}: {text.format(format_point(position) + ' mm')}.")


def _visible(document: Any, entities: Iterable[Any], inherited: str, depth: int) -> Iterator[tuple[str, Any]]:
    """With the layer of each. Within a block, layer 0 stands for that of the reference."""
    for entity in entities:
        layer = inherited if (own := entity.dxf.get("layer", "0")) == "0" else own
        entry = document.layers.get(layer) if layer in document.layers else None
        is_hidden = entry is not None and (entry.is_off() or entry.is_frozen())
        if is_hidden or layer.casefold() == "defpoints" or entity.dxf.get("invisible", 0) or entity.dxftype() in _NOTES:
            continue
        if entity.dxftype() != "INSERT":
            yield layer if entry is None else entry.dxf.name, entity
        elif depth > _DEEPEST:
            raise InputError(f"layer {layer!r}: the block {entity.dxf.name!r} holds itself. Explode it.")
        else:
            for each in entity.multi_insert() if entity.mcount > 1 else [entity]:
                yield from _visible(document, each.virtual_entities(), layer, depth + 1)


def _paths(entity: Any, layer: str) -> list[Any]:
    kind = entity.dxftype()
    if kind in ("HATCH", "MPOLYGON"):
        return [one for each in ezdxf.path.from_hatch(entity) for one in each.sub_paths()]
    if kind not in _OUTLINES or getattr(entity, "has_width", False):
        what = "a polyline with a width" if kind in _OUTLINES else f"a {kind}"
        raise InputError(
            f"layer {layer!r}: {what} cannot be read as a zone. Convert it to closed outlines, or hide its layer."
        )
    return list(ezdxf.path.make_path(entity, segments=16, level=8).sub_paths())


def _flattened(curve: Any, size: float, scale: float, layer: str) -> Floats:
    points = np.array(list(curve.flattening(_CHORD * size or 1.0)))
    if np.ptp(points[:, 2]) > _GAP * size:
        raise fault(layer, "the outline at {} does not lie in the xy plane. Flatten it", scale * points[0, :2])
    return scale * points[:, :2]


def _shape(layer: str, lines: list[Floats], hatches: list[list[Floats]], gap: float) -> Shape:
    """A hatch usually comes with its outlines, and then says the same."""
    refuse = partial(fault, layer)
    closed = [
        [np.vstack([each, each[:1]]) if np.ptp(each[[0, -1]], axis=0).max() > gap else each for each in rings]
        for rings in hatches
    ]
    filled = [enclosed(chained(rings, gap, refuse), refuse) for rings in closed]
    return joined([enclosed(chained(lines, gap, refuse), refuse), *filled])
