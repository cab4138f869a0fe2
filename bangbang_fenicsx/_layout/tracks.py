"""An on/off pattern as straight tracks, each a feature wide. Along a track, the edges between on and off slide.

No run is shorter than a feature, so both the pattern and its gaps are unions of squares of that side.
"""

import math

import numpy as np
from scipy.optimize import isotonic_regression

from .._base.arrays import Bools, Floats, Ints
from .._data.drawings.shapes import Shape
from .._data.drawings.sheets import Sheet
from .descent import Variation
from .rasters import Raster

COLUMNS = 4
"""The pixels along a track, for each square."""
_AIM, _FIRST = 1.01, 1.03
"""In features: the run that the penalty asks for, and the least length of a square, which may thus shrink."""
_PENALTY, _STIFFENING = 30.0, 3.0
"""The first is over the objective's own stiffness. It grows by the second while a run is too short."""


def track_raster(sheet: Sheet, feature: float) -> Raster:
    """Each of its rows is a track of whole squares, which are a feature wide or a little more."""
    low, high = np.reshape(sheet.outline.bounds, (2, 2))
    squares, rows = (max(math.floor(each + 1e-9), 1) for each in (high - low) / feature / (_FIRST, 1))
    counts = COLUMNS * squares, 1 if sheet.chart.is_line else rows
    return Raster(low, (high - low) / counts, counts)


class Tracks:
    """A `Form`, whose parameters move the edges. All lengths are in pixels.

    A stretch is a row of whole squares. The other pixels of the tracks' region copy the nearest one of a stretch.
    """

    def __init__(
        self, raster: Raster, is_whole: Bools, region: Bools, feature: float, jump: float, costs: Floats
    ) -> None:
        """`jump` is the control's from off to on, and `costs` are those of each pixel that is on."""
        self._raster, self._run, self._jump, self._costs = raster, feature / raster.steps[0], jump, costs
        self.squares = (is_whole & region).reshape(-1, COLUMNS, raster.counts[1]).all(axis=1)
        self._is_own, self._region = np.repeat(self.squares, COLUMNS, axis=0), region
        self.stretches = _runs_in(self._is_own)
        self._sources = np.ravel_multi_index(raster.nearest(self._is_own), raster.counts, "clip")

    def spread(self, squares: Floats) -> Floats:
        """From a value in each square to an image."""
        return np.repeat(squares, COLUMNS, axis=0).ravel()[self._sources] * self._region

    def sums(self, image: Floats) -> Floats:
        """The transpose."""
        return self._gathered(image).reshape(-1, COLUMNS, image.shape[1]).sum(axis=1)

    def begin(self, is_on: Bools) -> None:
        """With whole squares."""
        is_on, (rows, starts, _) = np.repeat(is_on, COLUMNS, axis=0), self.stretches.T
        own_rows, columns = np.nonzero((np.diff(is_on, axis=0) & self._is_own[1:] & self._is_own[:-1]).T)
        self._starts_on, self._signs = is_on[starts, rows], np.where(is_on[columns, own_rows], -1.0, 1.0)
        self._owners = np.searchsorted(len(is_on) * rows + starts, len(is_on) * own_rows + columns, "right") - 1
        self._penalty, self._weight, self._multipliers = _PENALTY, 1.0, np.zeros((2, len(columns)))
        self.reach = self._run * math.sqrt(len(columns))
        self.size, self.edges = len(columns), columns.astype(float) + 1
        self._sliding = self.edges

    def vary(self, parameters: Floats, stiffness: float) -> Variation:
        """The least length of the runs enters as an augmented Lagrangian."""
        edges, rows = self._sliding + parameters, self.stretches[self._owners, 0]
        (columns, shares), self._weight = self._places(edges), self._penalty * stiffness or 1.0
        change = (self._steps(edges) - self._steps(self.edges)).cumsum(axis=0).ravel()[self._sources] * self._region

        def by_edges(gradient: Floats) -> Floats:
            gathered = self._gathered(gradient)
            return -self._signs * ((1 - shares) * gathered[columns, rows] + shares * gathered[columns + 1, rows])

        (before, after), is_last = (forces := self._forces(edges)), np.diff(self._owners, append=-1) != 0
        squares = forces**2 - self._multipliers**2
        penalty = (squares[0].sum() + squares[1, is_last].sum()) / (2 * self._weight) + np.vdot(self._costs, change)
        return Variation(
            self._jump * change,
            lambda each: self._jump * by_edges(each),
            penalty,
            after - before + by_edges(self._costs),
        )

    def slide(self, parameters: Floats) -> Floats:
        """Go on from there, with new multipliers. It returns the change of the image."""
        self._sliding = self._sliding + parameters
        self._multipliers = self._forces(self._sliding)
        self._penalty *= 1 if self.is_wide_enough else _STIFFENING
        return self.vary(np.zeros(self.size), 0.0).change

    @property
    def is_wide_enough(self) -> bool:
        return bool(np.min(self._runs(self._sliding), initial=np.inf) >= self._run)

    def settle(self) -> None:
        """At the nearest edges between which no run is too short. They are the new centre."""
        edges = self._sliding.copy()
        for owner in np.unique(self._owners[np.minimum(*self._runs(edges)) < self._run]):
            own, (_, start, end) = self._owners == owner, self.stretches[owner]
            least = self._run * np.arange(1, own.sum() + 1)
            edges[own] = least + np.clip(isotonic_regression(edges[own] - least).x, start, end - least[-1] - self._run)
        self.edges = self._sliding = edges

    def _forces(self, edges: Floats) -> Floats:
        return np.maximum(self._multipliers + self._weight * (_AIM * self._run - np.array(self._runs(edges))), 0)

    def shape(self) -> Shape:
        """Where it is on."""
        parts, first = [], np.searchsorted(self._owners, np.arange(len(self.stretches) + 1))
        for number, (row, start, end) in enumerate(self.stretches):
            ends = np.concatenate([[start], self.edges[first[number] : first[number + 1]], [end]])
            skipped = 1 - self._starts_on[number]
            parts += [(row, *each) for each in zip(ends[skipped::2], ends[skipped + 1 :: 2], strict=False)]
        rows, starts, ends = np.reshape(parts, (-1, 3)).T
        columns, own_rows = np.nonzero(self._region & ~self._is_own)
        sources, source_rows = np.unravel_index(self._sources[columns, own_rows], self._raster.counts)
        runs = np.searchsorted((width := len(self._region) + 1) * rows + starts, width * source_rows + sources + 1) - 1
        if len(rows):
            low, high = np.maximum(starts[runs], sources), np.minimum(ends[runs], sources + 1)
            is_on = (rows[runs] == source_rows) & (low < high)
            copies = np.array([own_rows, low + (columns - sources), high + (columns - sources)])[:, is_on]
            rows, starts, ends = np.hstack([[rows, starts, ends], copies])
        return self._raster.boxes(rows, starts, ends)

    def region(self) -> Shape:
        return self._raster.boxes(*_runs_in(self._region).T)

    def _gathered(self, image: Floats) -> Floats:
        return np.bincount(self._sources.ravel(), (image * self._region).ravel(), image.size).reshape(image.shape)

    def _places(self, edges: Floats) -> tuple[np.ndarray, Floats]:
        """The pixel whose centre comes before each edge, and the edge's distance from that."""
        places = np.clip(edges - 0.5, 0, len(self._region) - 2.001)
        return places.astype(int), places % 1

    def _steps(self, edges: Floats) -> Floats:
        """The differences along the tracks. Each edge is spread over three pixels, so that the objective is smooth."""
        result, (columns, shares) = np.zeros(self._raster.counts), self._places(edges)
        for shift, part in enumerate(((1 - shares) ** 2 / 2, 0.5 + shares - shares**2, shares**2 / 2)):
            np.add.at(result, (columns + shift, self.stretches[self._owners, 0]), self._signs * part)
        return result

    def _runs(self, edges: Floats) -> tuple[Floats, Floats]:
        """Before and after each edge."""
        _, starts, ends = self.stretches[self._owners].T
        is_first, is_last = np.diff(self._owners, prepend=-1) != 0, np.diff(self._owners, append=-1) != 0
        return edges - np.where(is_first, starts, np.roll(edges, 1)), np.where(
            is_last, ends, np.roll(edges, -1)
        ) - edges


def _runs_in(mask: Bools) -> Ints:
    """The row, the first column and the end of each."""
    changes = np.diff(np.pad(mask, ((1, 1), (0, 0))).astype(int), axis=0).T
    return np.column_stack([*np.nonzero(changes > 0), np.nonzero(changes < 0)[1]])
