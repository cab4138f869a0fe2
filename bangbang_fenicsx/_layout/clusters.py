"""The few values that stand best for many."""

import numpy as np

from .._base.arrays import Floats

_BINS = 256


def cluster(values: Floats, weights: Floats, count: int) -> Floats:
    """At most so many rising means, with the least weighted squares: Fisher's dynamic programme, on a histogram."""
    low, spread = values[weights > 0].min(), np.ptp(values[weights > 0])
    shares = np.clip((values - low) / (spread or 1.0), 0, 1)
    bins = np.minimum((shares * _BINS).astype(int), _BINS - 1)
    sums = np.array([np.bincount(bins, weights * shares**power, _BINS) for power in (0, 1)])
    sums = np.pad(sums[:, sums[0] > 0].cumsum(axis=1), ((0, 0), (1, 0)))
    masses, moments = sums[:, None, :] - sums[:, :, None]
    gains = np.divide(moments**2, masses, np.full(masses.shape, -np.inf), where=masses > 0)
    best, choices = gains[0], []
    for _ in range(min(count, len(gains) - 1) - 1):
        choices.append((best[:, None] + gains).argmax(axis=0))
        best = (best[:, None] + gains).max(axis=0)
    ends = [len(gains) - 1]
    for choice in choices[::-1]:
        ends.append(choice[ends[-1]])
    starts, stops = [0, *ends[:0:-1]], ends[::-1]
    return low + spread * moments[starts, stops] / masses[starts, stops]
