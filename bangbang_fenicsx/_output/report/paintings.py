"""A field on a surface, with its colours: what a picture and the turnable view both show."""

from dataclasses import dataclass

import numpy as np
import pyvista

from ..._base.arrays import Floats
from ..findings import digits_to_tell
from .scene import Scene

OUTSIDE = "#8b949e"
"""The colour of what has no value. None of the colour maps has a grey."""
_CLEARLY_SIGNED = 0.02


@dataclass(frozen=True)
class Painting:
    surface: pyvista.DataSet
    field: str
    colours: str
    low: float
    high: float
    outside: str = ""
    """What it means where the field is NaN."""
    is_logarithmic: bool = False

    @property
    def digits(self) -> int:
        """Enough for the ticks to differ."""
        return max(3, digits_to_tell(self.low, self.high))

    @property
    def has_outside(self) -> bool:
        return bool(np.isnan(self.surface[self.field]).any())

    @property
    def places(self) -> Floats:
        """Where the field has values."""
        points = self.surface.points if self.field in self.surface.point_data else self.surface.cell_centers().points
        return points[~np.isnan(self.surface[self.field])]


def paint(scene: Scene, view: str) -> Painting | None:
    """None if the result has no such field."""
    if view in ("control", "boundary_control"):
        surface = scene.skin(view) if view == "control" else scene.on_boundary(view)
        if surface is not None and "controlled" in surface.cell_data:
            surface["control"] = np.where(surface["controlled"] > 0, surface["control"], np.nan)
        is_empty = surface is None or np.isnan(surface["control"]).all()
        return None if is_empty else _painting(surface, "control", "RdYlBu_r", "no control")
    if view not in scene.fields.point_data or np.isnan(scene.fields[view]).all():
        return None
    surface = scene.fields
    if scene.dim == 2 and np.isnan(surface.point_data_to_cell_data()[view]).all():  # it is tracked on facets
        surface = surface.extract_feature_edges(non_manifold_edges=False, feature_edges=False, manifold_edges=False)
    return _painting(surface, view, "RdBu_r" if view == "deviation" else None, "no target")


def paint_sizes(surface: pyvista.DataSet) -> Painting:
    least, most = np.quantile(surface["cell size"], [0.002, 1])
    return Painting(surface, "cell size", "magma", min(least, most / 2), most, is_logarithmic=True)


def _painting(surface: pyvista.DataSet, field: str, colours: str | None, outside: str) -> Painting:
    values = surface[field][~np.isnan(surface[field])]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    if colours == "RdBu_r" or (colours is None and min(-low, high) > _CLEARLY_SIGNED * (high - low)):  # white at zero
        colours, low, high = "RdBu_r", -max(-low, high), max(-low, high)
    if high - low <= 1e-13 * abs(high):
        low, high = low - (abs(low) or 1), high + (abs(high) or 1)
    return Painting(surface, field, colours or "viridis", low, high, outside)
