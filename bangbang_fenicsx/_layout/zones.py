"""The search for a few zones with one setting each. It adds one zone at a time, and lets the borders slide."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._base.arrays import Floats
from .._data.drawings.shapes import Shape, joined, opened, pieces, solid
from .._data.drawings.sheets import Sheet
from .borders import Borders, nearness, partition
from .clusters import cluster
from .descent import descend, long_waves
from .rasters import Raster
from .search import Layout, Search
from .symmetry import Symmetry, find_symmetry

_PIXELS_PER_FEATURE = 5
_FINEST, _COARSEST = 500, 120
"""The most and the fewest pixels along the side of the raster, if it were square."""
_WAVES = 100
_STEPS = 40
"""Of one descent. Then the borders are drawn, and the distances taken anew."""
_ROUNDS = {False: 3, True: 10}
"""The most descents for a number of zones, by whether it is the number that was asked for."""
_COLLARS = 1.2, 3.0, 1.2
"""In features: two widths for the largest zone, and one for the next."""
_SPECK = 2.0
"""In features: a piece with a shorter core is dropped."""
_WORTHWHILE = 0.01
"""A descent that gains a smaller share of the stake is the last."""
_CAUTION = 8.0
_NARROWNESS, _DISPLACEMENT = 300.0, 0.02
"""The penalties, as shares of the stake: if a border across the sheet were a feature off, or moved by one."""
_HARMLESS = 0.05, 1e-5
"""A symmetry may cost the optimum so much of its own objective, and so much of a uniform heater's."""


class ZoneSearch:
    def __init__(self, search: Search, sheet: Sheet, count: int) -> None:
        self._search, self._sheet, self._count, heater = search, sheet, count, search.heater
        side = sheet.width if sheet.chart.is_line else math.sqrt(sheet.outline.envelope.area)
        self._feature = feature = max(search.feature, _PIXELS_PER_FEATURE * side / _FINEST)
        step = min(feature / _PIXELS_PER_FEATURE, side / _COARSEST)
        self._raster = raster = Raster.over(sheet, step, math.ceil(feature / step))
        self._measures, self._depths = heater.use_pixels(sheet.chart, raster), raster.depths(sheet.outline, 2 * feature)
        grey = search.grey(sheet, raster)
        uniform = search.fit(sheet, [sheet.outline], [np.average(grey, weights=self._measures)])
        self._symmetry = self._find_symmetry(grey - uniform.fit.values[0], uniform.fit.score.objective)
        self._grey = self._symmetry.apply(grey)
        self._waves = long_waves(heater, raster, self._measures, self._symmetry, _WAVES) if count > 1 else np.empty(0)

    def _find_symmetry(self, change: Floats, uniform: float) -> Symmetry:
        merit = self._search.heater.merit
        allowed = (own := merit(change)[0]) + _HARMLESS[0] * abs(own) + _HARMLESS[1] * uniform
        return find_symmetry(
            self._raster, self._sheet.outline, self._measures, lambda each: merit(each.apply(change))[0] <= allowed
        )

    def run(self) -> None:
        search = self._search
        for count in range(1, self._count + 1):
            assert search.best is not None
            if count > 1:
                starts = [
                    self._fitted(each) for each in [*self._collars(search.best), *self._starts(search.best, count)]
                ]
                start = min(starts, key=lambda each: (each.fit.score.miss, -len(each.shapes), each.fit.score))
                self._slide(start, _ROUNDS[count == self._count])
            search.curve.append(search.best.fit.score.rms_deviation)

    def polish(self) -> None:
        """On a finer mesh. The borders stay, unless no settings keep the constraints."""
        search = self._search
        last, search.best = search.best, None
        assert last is not None
        if (layout := search.fit(self._sheet, last.shapes, last.fit.values)).fit.score.miss:
            self._measures = search.heater.use_pixels(self._sheet.chart, self._raster)
            self._slide(layout, _ROUNDS[False])

    def _starts(self, last: Layout, count: int) -> Iterator[list[Shape]]:
        """Bands between level lines of the optimum; and the last layout, with a zone where it is low, or high."""
        raster, outline, measures = self._raster, self._sheet.outline, self._measures
        smooth = raster.blurred(self._grey, measures, self._feature / 2)
        levels = cluster(smooth.ravel(), measures.ravel(), count)
        bands = partition(raster, outline, -np.abs(smooth - levels[:, None, None]))
        yield self._widened([outline], sorted(bands, key=lambda each: -each.area)[1:])
        image = last.fit.values[nearness(raster, last.shapes, self._feature).argmax(axis=0)]
        defect = self._symmetry.apply(raster.blurred(self._grey - image, measures, 2 * self._feature))
        for each in (defect, -defect):
            yield self._widened(last.shapes, [solid(raster.above_zero(each - each[measures > 0].max() / 2) & outline)])

    def _collars(self, last: Layout) -> Iterator[list[Shape]]:
        """The last layout, with a zone along the border of one of its largest. An optimum swings beside each jump."""
        largest = sorted(range(len(last.shapes)), key=lambda each: -last.shapes[each].area)
        for number, width in zip((largest[0], largest[0], *largest[1:2]), _COLLARS, strict=False):
            inner = solid((shape := last.shapes[number]).buffer(-width * self._feature))
            yield [*last.shapes[:number], inner, *last.shapes[number + 1 :], solid(shape - inner)]

    def _widened(self, ground: Sequence[Shape], shapes: Sequence[Shape]) -> list[Shape]:
        """Each is painted over those before it, with its narrow parts made wide enough to last."""
        result, feature = list(ground), self._feature
        for shape in shapes:
            narrow = [each for each in pieces(shape - opened(shape, 1.1 * feature)) if each.area > feature**2]
            shape = joined([shape, *(each.buffer(feature) for each in narrow)])
            result = [*(solid(each - shape) for each in result), solid(shape & self._sheet.outline)]
        return result

    def _fitted(self, shapes: Sequence[Shape]) -> Layout:
        """Without narrow parts or specks, and with the best settings. Zones at the same bound become one."""
        search, raster, sheet = self._search, self._raster, self._sheet
        search.say(f"drawing {len(shapes)} zones")
        fields = nearness(raster, shapes, self._feature, min(_SPECK * self._feature, sheet.width / 10))
        shapes = [each for each in partition(raster, sheet.outline, fields) if each.area]
        layout = search.fit(sheet, shapes, [np.average(self._grey, weights=self._measures)] * len(shapes), offer=False)
        values, zones = np.unique(layout.fit.values, return_inverse=True)
        if len(values) < len(shapes):
            return search.fit(
                sheet, [joined(np.array(shapes, object)[zones == each]) for each in range(len(values))], values
            )
        search.offer(layout)
        return layout

    def _slide(self, layout: Layout, rounds: int) -> None:
        """A descent that fails is tried once more, with stiffer penalties."""
        search, caution, is_centred = self._search, 1.0, False
        for _ in range(rounds):
            layout = layout if is_centred else search.fit(self._sheet, layout.shapes, layout.fit.values)
            if len(layout.shapes) == 1:
                return
            trial = self._fitted(self._descended(layout, caution))
            if is_centred := trial.beats(layout):
                if not trial.beats(layout, _WORTHWHILE * search.stake(layout.fit.score.objective)):
                    return
                layout = trial
            elif (caution := _CAUTION * caution) > _CAUTION:
                return

    def _descended(self, layout: Layout, caution: float) -> list[Shape]:
        search, raster, feature, stake = (
            self._search,
            self._raster,
            self._feature,
            self._search.stake(layout.fit.score.objective),
        )
        weight = caution * stake * (1.0 if self._sheet.chart.is_line else feature / self._sheet.width)
        geometry = raster, nearness(raster, layout.shapes, feature), self._depths, self._measures, feature
        form = Borders(*geometry, layout.fit.values, search.heater.law, (_NARROWNESS * weight, _DISPLACEMENT * weight))
        doing = f"moving the borders of {len(layout.shapes)} zones"
        moved = form.displaced(descend(search, layout, form, self._waves, self._symmetry, _STEPS, doing))
        return partition(raster, self._sheet.outline, np.array([self._symmetry.apply(each) for each in moved]))
