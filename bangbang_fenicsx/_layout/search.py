"""What the searches for zones and for patterns share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._base.arrays import Floats
from .._cutting import geometry
from .._data.drawings.shapes import Shape
from .._data.drawings.sheets import Sheet
from .._data.drawings.stencils import Stencil
from .._data.soup import Soup
from .heater import Fit, Heater
from .rasters import Raster

_LEAST_STAKE = 0.1
"""Of the objective. The free optimum comes from another mesh, and is no more certain."""


@dataclass(frozen=True)
class Layout:
    shapes: Sequence[Shape]
    fit: Fit

    def beats(self, other: "Layout", margin: float = 0.0) -> bool:
        """By that much of the objective, or in keeping the constraints."""
        own, theirs = self.fit.score, other.fit.score
        return (own.miss, own.objective) < (theirs.miss, theirs.objective - margin)


@dataclass
class Search:
    """It lives on the rank that leads."""

    heater: Heater
    optimum: Soup
    others: Floats
    """The settings of the other uniform controls, at that optimum."""
    least: float
    """The objective there."""
    feature: float
    keep: Callable[[Layout], None]
    """It is told of each layout that is the best so far."""
    best: Layout | None = None
    curve: list[float] = field(default_factory=list)
    """The root-mean-square deviation with one zone, with two, and so on."""

    @property
    def is_layer(self) -> bool:
        return self.optimum.corners.shape[1] == 4

    def offer(self, layout: Layout) -> None:
        if self.best is None or layout.beats(self.best):
            self.best = layout
            self.keep(layout)

    def fit(
        self,
        sheet: Sheet,
        shapes: Sequence[Shape],
        values: Sequence[float] | Floats,
        is_fixed: bool = False,
        offer: bool = True,
    ) -> Layout:
        """With the best settings, unless they are fixed. The heater is then centred on it."""
        fit = self.heater.fit_shapes(
            [Stencil(sheet.chart, [each], [1.0]) for each in shapes], np.array(values), self.others, is_fixed
        )
        if offer:
            self.offer(Layout(shapes, fit))
        return Layout(shapes, fit)

    def grey(self, sheet: Sheet, raster: Raster) -> Floats:
        """The optimum's mean in each pixel; beside the place, in the nearest one."""
        if self.is_layer:  # its simplices lie many deep, and are dear to cut
            sizes = raster.cover(sheet.outline) * raster.steps.prod() * (sheet.depth or 1.0)
        else:
            rows, flat = sheet.chart.flatten(place := np.concatenate(self.heater.simplices(True)))
            sizes = raster.integrals(flat, geometry.measures(place)[rows])
        rows, flat = sheet.chart.flatten(self.optimum.corners)
        amounts = raster.integrals(flat, self.optimum.sizes[rows], self.optimum.values[rows])
        is_inside = sizes > 1e-3 * sizes.max()
        means = np.divide(amounts, sizes, np.zeros_like(sizes), where=is_inside)[raster.nearest(is_inside)]
        return np.clip(means, self.heater.law.lower, self.heater.law.upper)

    def stake(self, objective: float) -> float:
        """What a layout with this objective could gain, at most. Penalties and tolerances are shares of it."""
        return max(objective - self.least, _LEAST_STAKE * objective)

    def say(self, doing: str) -> None:
        rms = self.best.fit.score.rms_deviation if self.best else math.nan
        self.heater.say(doing + f"; the best layout so far deviates by {rms:.3g}" * bool(self.best))
