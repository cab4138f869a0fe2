"""The data of the report's turnable view, which viewer.js draws."""

import base64
import json
from collections.abc import Mapping

import matplotlib
import numpy as np
import numpy.typing as npt

from .colours import OUTSIDE
from .paintings import Painting
from .scene import Scene

_SHADES = 255
"""Values are sent as bytes. The last one means that there is none."""


def viewer_data(scene: Scene, paintings: Mapping[str, Painting]) -> str:
    """As JSON. Fields on one surface share its triangles."""
    surfaces = {id(each.surface): each.surface.triangulate() for each in paintings.values()}
    lines = scene.outline.points[scene.outline.lines.reshape(-1, 3)[:, 1:]] if scene.outline.n_cells else np.empty(0)
    views = {}
    for name, painting in paintings.items():
        surface, low, high = surfaces[id(painting.surface)], painting.low, painting.high
        shades = np.clip((surface[painting.field] - low) / (high - low), 0, 1) * (_SHADES - 1)
        colours = matplotlib.colormaps[painting.colours](np.linspace(0, 1, _SHADES))
        views[name.replace("_", " ")] = {
            "surface": list(surfaces).index(id(painting.surface)),
            "onPoints": painting.field in surface.point_data,
            "shades": _packed(np.nan_to_num(shades, nan=_SHADES).round(), np.uint8),
            "colours": _packed(np.vstack([colours, matplotlib.colors.to_rgba(OUTSIDE)]) * 255, np.uint8),
            "ticks": [f"{tick:.{painting.digits}g}" for tick in np.linspace(high, low, 5)],
            "outside": painting.outside if painting.has_outside else "",
        }
    return json.dumps({
        "box": scene.box.tolist(),
        "eye": scene.eye(next(iter(paintings.values())).places).tolist(),
        "upright": scene.upright,
        "lines": _positions(lines),
        "surfaces": [
            {"points": _positions(each.points), "triangles": _packed(each.regular_faces, "<u4")}
            for each in surfaces.values()
        ],
        "views": views,
    })  # fmt: skip


def _positions(points: npt.NDArray[np.floating]) -> str:
    return _packed(np.rint(np.clip(points, 0, 1) * 65535), "<u2")


def _packed(array: np.ndarray, kind: npt.DTypeLike) -> str:
    return base64.b64encode(np.asarray(array).astype(kind).tobytes()).decode()
