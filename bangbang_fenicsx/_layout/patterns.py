"""The search for an on/off pattern: the optimum's own outline where that serves, and tracks where it does not."""

import math

import numpy as np
from scipy import ndimage

from .._base.arrays import Bools, Floats
from .._data.drawings.shapes import Shape, grown, joined, opened, solid
from .._data.drawings.sheets import Sheet
from .borders import nearness, partition
from .descent import descend, long_waves
from .halftone import diffuse, swap
from .rasters import Raster
from .search import Layout, Search
from .symmetry import Symmetry
from .tracks import Tracks, track_raster

_OUTLINE_PIXELS = {"line": 4000, "face": 400, "layer": 150}
"""Along the side of the raster on which the optimum's outline is traced, if it were square."""
_DEFECT = 0.1
"""Tracks go where the outline misses the local mean by this share of the rarer one of on and off."""
_SMOOTHNESS = 0.01
"""The share of the objective that tracks must gain, to be preferred to a smooth outline."""
_WAVES, _STEPS, _DESCENTS = 100, 80, 4
_ROUNDS, _MOST_ROUNDS = 3, 8
"""More are taken while a constraint is broken."""
_MARGIN = 0.01
"""Of the rms deviation: so far inside the constraints the first round aims."""
_WORTHWHILE = 0.02
_TOLERANCE = 0.995
"""A width is tested at this share of the feature, since a track is exactly as wide."""


class PatternSearch:
    def __init__(self, search: Search, sheet: Sheet) -> None:
        self._search, self._sheet, law = search, sheet, search.heater.law
        self._values = law.upper, law.lower
        self._tracks: Tracks | None = None
        side = sheet.width if sheet.chart.is_line else math.sqrt(sheet.outline.envelope.area)
        kind = "line" if sheet.chart.is_line else "layer" if search.is_layer else "face"
        self._fine = Raster.over(sheet, side / _OUTLINE_PIXELS[kind], 2)

    def run(self) -> None:
        search, sheet, law = self._search, self._sheet, self._search.heater.law
        search.say("tracing the optimum's outline")
        self._outline = self._smoothed(self._fine.above_zero(self._duties(self._fine) - 0.5))
        smooth = self._within_constraints(self._outline)
        self._raster = raster = track_raster(sheet, search.feature)
        measures, duties, cover = (
            search.heater.use_pixels(sheet.chart, raster),
            self._duties(raster),
            raster.cover(sheet.outline),
        )
        region = self._grey_region(duties, cover) & (cover > 0)
        costs = measures * float(law.cost(np.array(law.upper)) - law.cost(np.array(law.lower)))
        tracks = Tracks(raster, cover > 1 - 1e-6, region, search.feature, law.upper - law.lower, costs)
        if not len(tracks.stretches):
            return
        self._fit(self._outline)
        self._waves = long_waves(search.heater, raster, measures, Symmetry(), _WAVES)
        self._begin(tracks, duties, measures, costs, region * raster.cover(self._outline) / np.maximum(cover, 1e-9))
        self._tracks, self._is_exact = tracks, bool((cover > 1 - 1e-6).all() and region.all())
        self._outline = solid(self._outline - tracks.region())
        self._slide(_ROUNDS)
        if search.best and not search.best.beats(smooth, _SMOOTHNESS * smooth.fit.score.objective):
            search.best, self._tracks, self._outline = smooth, None, smooth.shapes[0]

    def polish(self) -> None:
        """On a finer mesh."""
        self._search.best = None
        if self._tracks is None:
            self._within_constraints(self._outline)
            return
        self._search.heater.use_pixels(self._sheet.chart, self._raster)
        self._slide(1)

    def _begin(self, tracks: Tracks, duties: Floats, measures: Floats, costs: Floats, centre: Floats) -> None:
        """`centre` is the heater's, in the tracks' region."""
        search, jump = self._search, self._values[0] - self._values[1]

        def merit(squares: Floats) -> tuple[float, Floats]:
            search.say("swapping squares")
            value, gradient = search.heater.merit(jump * ((image := tracks.spread(squares)) - centre))
            return value + float(np.vdot(costs, image)), tracks.sums(jump * gradient + costs)

        def curvature(squares: Floats) -> Floats:
            return jump**2 * tracks.sums(search.heater.curvature(tracks.spread(squares)))

        weights, waves = (
            tracks.sums(measures),
            np.reshape([jump * tracks.sums(each) for each in self._waves], (-1, *tracks.squares.shape)),
        )
        rounded = diffuse(tracks.sums(duties * measures) / np.where(weights > 0, weights, 1), weights)
        tracks.begin(swap(rounded, tracks.squares, merit, curvature, waves))

    def _duties(self, raster: Raster) -> Floats:
        upper, lower = self._values
        return (self._search.grey(self._sheet, raster) - lower) / (upper - lower)

    def _fit(self, shape: Shape) -> Layout:
        return self._search.fit(self._sheet, [shape], self._values, is_fixed=True)

    def _smoothed(self, shape: Shape) -> Shape:
        """Without its narrow parts and gaps."""
        outline = self._sheet.outline
        shapes = [solid(outline - shape), solid(outline & shape)]
        return partition(self._fine, outline, nearness(self._fine, shapes, self._search.feature))[1]

    def _within_constraints(self, shape: Shape) -> Layout:
        """The outline, moved in or out by the least power of two that keeps them."""
        best, gap = self._fit(shape), solid(self._sheet.outline - shape)
        for distance in self._search.feature * 2.0 ** np.arange(-10, 0):
            if not best.fit.score.miss or shape.is_empty or gap.is_empty:
                break
            self._search.say("moving the outline, to keep the constraints")
            moved = (self._sheet.outline - grown(gap, distance), grown(shape, distance))
            best = min([best, *(self._fit(self._smoothed(each)) for each in moved)], key=lambda each: each.fit.score)
        return best

    def _grey_region(self, duties: Floats, cover: Floats) -> Bools:
        raster, feature, mean = self._raster, self._search.feature, np.average(duties, weights=cover)
        defect = raster.blurred(duties - raster.cover(self._outline) / np.maximum(cover, 1e-9), cover, feature)
        is_grey = np.abs(defect) > _DEFECT * max(min(mean, 1 - mean), 1e-3)
        if not is_grey.any() or np.average(is_grey, weights=cover) > 0.5:
            return np.full(raster.counts, is_grey.any())
        return ndimage.distance_transform_edt(~is_grey, raster.steps) <= 2 * feature

    def _slide(self, rounds: int) -> None:
        """A round is a few descents with new multipliers after each. Then the pattern is drawn, and simulated."""
        search, tracks, layout = self._search, self._tracks, self._fit(self._drawn())
        assert tracks is not None
        doing, margin = f"sliding {tracks.size:,} edges", _MARGIN * layout.fit.score.rms_deviation
        for done in range(1, _MOST_ROUNDS + 1) if tracks.size else ():
            search.heater.aim_inside(margin)
            for _ in range(_DESCENTS):
                change = tracks.slide(descend(search, layout, tracks, self._waves, Symmetry(), _STEPS, doing))
                if search.heater.learn_multipliers(change) and tracks.is_wide_enough:
                    break
            tracks.settle()
            last, layout = layout, self._fit(self._drawn())
            is_gaining = last.fit.score.miss or layout.beats(last, _WORTHWHILE * search.stake(last.fit.score.objective))
            if not layout.fit.score.miss and (done >= rounds or not is_gaining):
                return
            margin *= 2 if layout.fit.score.miss else 1

    def _drawn(self) -> Shape:
        """Where tracks meet a rim or a smooth outline, slivers of either kind are given to the other."""
        assert self._tracks is not None
        outline, width = self._sheet.outline, _TOLERANCE * self._search.feature
        shape = solid(joined([self._tracks.shape(), self._outline]) & outline)
        for _ in range(0 if self._is_exact else 2):
            shape = solid(outline - opened(solid(outline - opened(shape, width)), width))
        return shape
