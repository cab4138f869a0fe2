"""A layout as it is drawn and stored: zones, each with its polygons and its setting."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely

from .charts import CHARTS, Chart
from .shapes import Shape, pieces, rings_of
from .stencils import Stencil

PATTERN = "on"
"""The name of an on/off pattern's one zone."""


@dataclass(frozen=True)
class Zone:
    name: str
    value: float
    area: float
    total: float
    shape: Shape = field(default_factory=shapely.MultiPolygon)
    """As it is drawn. It is empty if the zone consists of tagged cells."""

    def figures(self) -> dict[str, Any]:
        return {"name": self.name, "value": self.value, "area": self.area, "total": self.total}


@dataclass(frozen=True)
class Drawing:
    control: str
    zones: Sequence[Zone]
    chart: Chart | None
    """None if the control's place cannot be drawn."""
    outline: Shape
    """Of that place."""
    elsewhere: float
    """The control's value in no zone."""
    others: Mapping[str, float]
    """The settings of the problem's uniform controls, as it states them."""
    mm_per_unit: float

    def record(self) -> dict[str, Any]:
        """The content of layout.json."""
        return {
            **(self.chart.record() if self.chart else {"axes": []}),
            "control": self.control,
            "mm_per_unit": self.mm_per_unit,
            "elsewhere": self.elsewhere,
            "others": dict(self.others),
            "zones": [each.figures() | {"polygons": _listed(each.shape)} for each in self.zones],
            "outline": _listed(self.outline),
        }

    @staticmethod
    def of(record: Mapping[str, Any]) -> "Drawing":
        """From a record that we wrote."""
        chart = None
        if frame := record.get("chart"):
            arrays = np.array(frame["origin"]), np.array(frame["directions"])
            chart = CHARTS[frame["kind"]](tuple(record["axes"]), *arrays, frame["size"])
        zones = [
            Zone(each["name"], each["value"], each["area"], each["total"], _shape(each["polygons"]))
            for each in record["zones"]
        ]
        settings = (record[key] for key in ("elsewhere", "others", "mm_per_unit"))
        return Drawing(record["control"], zones, chart, _shape(record["outline"]), *settings)

    def stencil(self) -> Stencil:
        assert self.chart is not None
        shapes = [self.chart.undrawn(each.shape, each.name) for each in self.zones]
        return Stencil(self.chart, shapes, [each.value for each in self.zones], self.elsewhere)


def _listed(shape: Shape) -> list[list[list[list[float]]]]:
    return [[ring.tolist() for ring in rings_of(each)] for each in pieces(shapely.orient_polygons(shape))]


def _shape(polygons: Any) -> Shape:
    return shapely.MultiPolygon([shapely.Polygon(outer, holes) for outer, *holes in polygons])
