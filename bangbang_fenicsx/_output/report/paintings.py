"""A field on a 3D part's surface, with its colours: what a picture and the turnable view both show."""

from dataclasses import dataclass

import numpy as np
import pyvista

from ..._base.arrays import Floats
from ..findings import digits_to_tell
from .colours import scale_for
from .scene import Scene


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
    """None if the result has no such field, or if none of it can be seen."""
    field, surface = view.removeprefix("boundary_"), _surface(scene, view)
    if surface is None or field not in surface.array_names or np.isnan(surface[field]).all():
        return None
    if field == "adjoint" and not surface[field].any():
        return None
    return Painting(
        surface, field, *scale_for(field, surface[field]), "no control" if field == "control" else "no target"
    )


def _surface(scene: Scene, view: str) -> pyvista.DataSet | None:
    if view in ("control", "boundary_control"):
        surface = scene.skin(view) if view == "control" else scene.on_boundary(view)
        if surface is not None and "controlled" in surface.cell_data:
            surface["control"] = np.where(surface["controlled"] > 0, surface["control"], np.nan)
        return surface
    if view == "deviation" and (tracked := scene.saved.tracked) and tracked["on"] == "facets":
        surface = scene.on_boundary("surface")
        if surface is not None:  # its facets share no points
            surface["deviation"][surface.regular_faces[~np.isin(surface["region"], tracked["regions"])]] = np.nan
        return surface
    return scene.fields


def paint_sizes(surface: pyvista.DataSet) -> Painting:
    least, most = np.quantile(surface["cell size"], [0.002, 1])
    return Painting(surface, "cell size", "magma", min(least, most / 2), most, is_logarithmic=True)
