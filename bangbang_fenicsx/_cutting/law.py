"""The control as a function of the adjoint."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats, Ints


class Bands(NamedTuple):
    """The affine parts of a law. In band i, u = clip(slope[i] * (p - root[i]), low[i], high[i]).

    Band i lies between levels i - 1 and i. One more band, the last, holds u = 0 where p sits on a
    step across zero.
    """

    levels: Floats
    low: Floats
    high: Floats
    slope: Floats
    root: Floats
    at_level: Ints
    """The band of a point that lies exactly on each level: the one whose value is nearest to zero."""
    jump: Floats
    """How far u drops at each level."""


@dataclass(frozen=True)
class ControlLaw:
    """The minimiser u(p) of p u + tikhonov u² / 2 + sparsity |u| over lower ≤ u ≤ upper.

    It is a falling sequence of steps, or with a Tikhonov weight of ramps.
    """

    lower: float
    upper: float
    tikhonov: float = 0.0
    sparsity: float = 0.0

    @property
    def rest(self) -> float:
        """The admissible value nearest to zero."""
        return min(max(0.0, self.lower), self.upper)

    def smoothed(self, weight: float) -> "ControlLaw":
        return replace(self, tikhonov=self.tikhonov + weight)

    def cost(self, control: Floats) -> Floats:
        return 0.5 * self.tikhonov * control**2 + self.sparsity * np.abs(control)

    @cached_property
    def bands(self) -> Bands:
        straddles = self.lower < 0 < self.upper
        plateaus = [self.upper, 0.0, self.lower] if straddles and self.sparsity else [self.upper, self.lower]
        levels: list[float] = []
        rows = [(self.upper, self.upper, 0.0, 0.0)] if math.isfinite(self.upper) else []
        for high, low in itertools.pairwise(plateaus):
            root = -self.sparsity if high > 0 else self.sparsity
            if self.tikhonov:
                levels += [root - self.tikhonov * end for end in (high, low) if math.isfinite(end)]
                rows.append((low, high, -1 / self.tikhonov, root))
            else:
                levels.append(root)
            if math.isfinite(low):
                rows.append((low, low, 0.0, 0.0))
        lows, highs, slopes, roots = np.array([*rows, (0.0, 0.0, 0.0, 0.0)]).T
        before = np.arange(len(levels))
        above, below = lows[before], highs[before + 1]
        at_level = np.select([(above > 0) & (below < 0), above <= 0], [len(rows), before], before + 1)
        return Bands(np.array(levels), lows, highs, slopes, roots, at_level, above - below)

    def classify(self, low: Floats, high: Floats) -> Ints:
        """The band that holds each range of p, or -1 where a level lies strictly inside the range."""
        first = np.zeros(low.shape, np.int8)
        last = np.zeros(low.shape, np.int8)
        for level in self.bands.levels:
            first += low >= level
            last += high > level
        on_level = first > last
        first[first < last] = -1
        first[on_level] = self.bands.at_level[last[on_level]]
        return first

    def in_band(self, band: Ints, adjoint: Floats) -> Floats:
        """The control in known bands. `adjoint` has one row of values for each entry of `band`."""
        bands, row = self.bands, band.reshape(band.shape + (1,) * (adjoint.ndim - band.ndim))
        if not self.tikhonov:
            return np.broadcast_to(bands.low[row], adjoint.shape)
        return np.clip(bands.slope[row] * (adjoint - bands.root[row]), bands.low[row], bands.high[row])

    def between(self, adjoint: Floats, lower: Floats | None, upper: Floats | None) -> Floats:
        """The control under bounds that vary within this law's own."""
        return np.clip(self(adjoint), -np.inf if lower is None else lower, np.inf if upper is None else upper)

    def __call__(self, adjoint: Floats) -> Floats:
        return self.in_band(self.classify(adjoint, adjoint), adjoint)
