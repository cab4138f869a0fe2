"""The search as the rest of the package sees it: from the free optimum to a drawing."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import shapely

from .._base.errors import Interrupted
from .._base.leading import lead
from .._data.drawings.drawing import PATTERN, Drawing, Zone
from .._data.projection import Shaped
from .._data.soup import Soup
from .._problem.model import Model
from .cells import CellSearch, Labelled
from .heater import Heater
from .patterns import PatternSearch
from .request import Request
from .search import Layout, Search
from .zones import ZoneSearch


@dataclass(frozen=True)
class Found:
    drawing: Drawing
    objective: float
    """On the search's own mesh."""
    is_feasible: bool
    ends: list[list[float]]
    """The bounds of each zone's setting."""
    curve: list[float]
    simplices: tuple[np.ndarray, np.ndarray] | None
    """Without a chart: the corners of the place's simplices, and the zone of each."""

    def control(self) -> Shaped:
        if self.simplices is None:
            return Drawing.of(self.drawing.record()).stencil()
        corners, zones = self.simplices
        values = np.array([each.value for each in self.drawing.zones])[zones]
        return Soup(corners, np.repeat(values[:, None], corners.shape[1], axis=1))


class Designer:
    """All methods are collective."""

    def __init__(
        self,
        model: Model,
        request: Request,
        optimum: Mapping[str, Soup],
        settings: Mapping[str, float],
        taken: set[str],
        report: Callable[[str], None],
        keep: Callable[[Drawing, bool], None],
    ) -> None:
        """`settings` are those of the uniform controls at the `optimum`, and no zone gets a name that is `taken`.

        On rank 0, `keep` gets each drawing that is the best so far, and is told whether it is the last chance.
        """
        self._comm, self._request, self._keep, self._taken = model.mesh.comm, request, keep, taken
        self._name, self._heater = model.controls[request.number].name, Heater(model, request.number, optimum, report)
        self._optimum, self._settings = (
            optimum[self._name],
            np.array([settings[each.name] for each in self._heater.others]),
        )
        self._search: Search
        self._method: ZoneSearch | PatternSearch | CellSearch

    def close(self) -> None:
        self._heater.close()

    def find(self, least: float) -> Found:
        """`least` is the objective of the optimum."""

        def task(heater: Heater) -> None:
            request = self._request
            self._search = Search(heater, self._optimum, self._settings, least, request.feature, self._offer)
            if request.sheet is None:
                self._method = CellSearch(self._search, request.zones or 1)
            elif request.zones:
                self._method = ZoneSearch(self._search, request.sheet, request.zones)
            else:
                self._method = PatternSearch(self._search, request.sheet)
            self._method.run()

        return self._lead(task)

    def polish(self, model: Model) -> Found:
        """Tune the layout to a finer mesh."""
        self._heater.remesh(model)
        return self._lead(lambda _: self._method.polish())

    def _lead(self, task: Callable[[Heater], None]) -> Found:
        def whole(heater: Heater) -> Found:
            try:
                task(heater)
            except Interrupted:
                if self._search.best:
                    self._keep(self._found(self._search.best).drawing, True)
                raise
            assert self._search.best is not None
            return self._found(self._search.best)

        return lead(self._comm, self._heater, whole)

    def _offer(self, layout: Layout) -> None:
        self._keep(self._found(layout).drawing, False)

    def _found(self, layout: Layout) -> Found:
        fit, request, sheet, law = layout.fit, self._request, self._request.sheet, self._heater.law
        order, zones = np.argsort(-fit.values, kind="stable") if request.zones else np.arange(1), []
        for place, number in enumerate(order.tolist(), start=1):
            name, value, measure = (
                f"zone_{place}" if request.zones else PATTERN,
                float(fit.values[number]),
                float(fit.measures[number]),
            )
            while name.casefold() in self._taken:
                name += "_"
            shape = sheet.chart.drawn(layout.shapes[number]) if sheet else shapely.MultiPolygon()
            measure = shape.area * sheet.depth if sheet and sheet.depth else measure
            zones.append(Zone(name, value, shape.area if sheet else measure, value * measure, shape))
        pairs = zip(self._heater.others, fit.others.tolist(), strict=True)
        others = {each.name: setting * (each.unit_total or 1.0) for each, setting in pairs}
        drawing = Drawing(
            self._name,
            zones,
            None,
            shapely.MultiPolygon(),
            0.0 if request.zones else law.lower,
            others,
            request.mm_per_unit,
        )
        drawing = replace(drawing, chart=sheet.chart, outline=sheet.chart.drawn(sheet.outline)) if sheet else drawing
        ends = fit.ends[order].tolist() if request.zones else [[law.lower, law.upper]] * 2
        simplices = None
        if isinstance(layout, Labelled) and isinstance(self._method, CellSearch):
            simplices = self._method.corners, np.argsort(order)[layout.labels]
        curve = self._search.curve + self._search.curve[-1:] * ((request.zones or 0) - len(self._search.curve))
        return Found(drawing, fit.score.objective, not fit.score.miss, ends, curve, simplices)
