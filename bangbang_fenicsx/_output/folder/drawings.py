"""A layout's drawing: layout.json, and in millimetres layout.dxf and layout.svg."""

import io
import json
from pathlib import Path
from xml.etree import ElementTree

import ezdxf
import numpy as np

from ..._data.drawings.drawing import Drawing
from ..._data.drawings.shapes import Shape, pieces, rings_of
from ..report.colours import nth_colour
from .atomic import write_file, writing
from .names import DRAWING, DXF, SVG

_INKSCAPE = "http://www.inkscape.org/namespaces/inkscape"


def write_drawing(folder: Path, drawing: Drawing) -> None:
    write_file(folder / DRAWING, json.dumps(drawing.record(), allow_nan=False) + "\n")
    for name, content in ((DXF, _dxf), (SVG, _svg)):
        with writing(folder / name):
            write_file(folder / name, content(drawing)) if drawing.chart else (folder / name).unlink(missing_ok=True)


def _rings(drawing: Drawing, shape: Shape) -> list[np.ndarray]:
    return [drawing.mm_per_unit * ring for each in pieces(shape) for ring in rings_of(each)]


def _dxf(drawing: Drawing) -> str:
    """Nothing but the zones' closed outlines, so that a maker's program can take it as it is."""
    document = ezdxf.new("R2010", units=ezdxf.units.MM)
    stated = {"control": drawing.control, "elsewhere": drawing.elsewhere, "mm_per_unit": drawing.mm_per_unit}
    for key, value in stated.items():
        if str(value).isprintable():
            document.header.custom_vars.append(key, str(value))
    for number, zone in enumerate(drawing.zones):
        document.layers.add(zone.name, color=1 + number % 6).description = f"value = {zone.value!r}"
        for ring in _rings(drawing, zone.shape):
            document.modelspace().add_lwpolyline(ring.tolist(), "xy", close=True, dxfattribs={"layer": zone.name})
    low, high = drawing.mm_per_unit * np.reshape(drawing.outline.bounds, (2, 2))
    document.modelspace().reset_extents((*low, 0), (*high, 0))
    document.set_modelspace_vport(1.1 * (high - low).max(), tuple((low + high) / 2))
    document.write(text := io.StringIO())
    return text.getvalue()


def _svg(drawing: Drawing) -> bytes:
    """Its y axis points down, so each layer is mirrored."""
    low, high = drawing.mm_per_unit * np.reshape(drawing.outline.bounds, (2, 2))
    width, height = (f"{each:.9g}" for each in high - low)
    frame = {
        "width": f"{width}mm",
        "height": f"{height}mm",
        "viewBox": f"{low[0]:.9g} {0.0 - high[1]:.9g} {width} {height}",
    }
    root = ElementTree.Element("svg", {"xmlns": "http://www.w3.org/2000/svg", "xmlns:inkscape": _INKSCAPE, **frame})
    for number, zone in enumerate(drawing.zones):
        names = {"id": zone.name, "inkscape:groupmode": "layer", "inkscape:label": zone.name}
        layer = ElementTree.SubElement(root, "g", names, transform="scale(1,-1)")
        ElementTree.SubElement(layer, "title").text = f"{zone.name}: {zone.value:.6g}"
        for piece in pieces(zone.shape):
            rings = ("M" + " L".join(f"{x:.9g},{y:.9g}" for x, y in ring) + " Z" for ring in _rings(drawing, piece))
            style = {"fill": nth_colour(number), "fill-rule": "evenodd"}
            ElementTree.SubElement(layer, "path", style, d=" ".join(rings))
    ElementTree.indent(root)
    return ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n"
