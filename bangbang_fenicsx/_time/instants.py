"""Grids in time, each of whose intervals is sampled at five even points."""

from collections.abc import Callable

import numpy as np

from .._base.arrays import Floats
from .._data.signals import merged

SUBSTEPS = 4
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_INSIDE = 1e-9
"""Of the end time. An interval's outer samples lie so far inside it, and so on its own side of a jump."""
_ACCURACY, _FIRST, _MOST = 1e-6, 32, 4000
"""Data are resolved to this share of their range, by at least so many intervals and at most about so many."""
_CHECKS = np.array([0.11, 0.59, 0.87])
_TO_CHECKS = np.vander(_CHECKS, SUBSTEPS + 1) @ np.linalg.inv(np.vander(np.linspace(0, 1, SUBSTEPS + 1)))


def samples(times: Floats) -> Floats:
    """Shape (intervals, 5)."""
    lengths = np.diff(times)[:, None]
    result, inset = (
        times[:-1, None] + lengths * np.linspace(0, 1, SUBSTEPS + 1),
        np.minimum(_INSIDE * times[-1], lengths / 9),
    )
    result[:, [0, -1]] += inset * [1, -1]
    return result


def weights(times: Floats, is_at_end: bool = False) -> Floats:
    """Of the samples, for an integral over time; or for the value at the end."""
    result = np.diff(times)[:, None] * _BOOLE * (not is_at_end)
    result[-1, -1] += is_at_end
    return result


def resolving(breaks: Floats, data: Callable[[Floats], Floats]) -> Floats:
    """A grid on whose intervals some data are polynomials through their samples. Those run along a last axis."""
    times = merged(breaks[-1], breaks, np.linspace(0, breaks[-1], _FIRST + 1))
    while len(times) < _MOST + len(breaks):
        values, checked = data(samples(times)), data(times[:-1, None] + np.diff(times)[:, None] * _CHECKS)
        allowed = _ACCURACY * np.ptp(values, axis=(0, 1)) + 1e-12 * np.abs(values).max(axis=(0, 1))
        is_rough = (np.abs(_TO_CHECKS @ values - checked) > allowed).any(axis=(1, 2)) & (
            np.diff(times) > _ACCURACY * times[-1]
        )
        if not is_rough.any():
            break
        times = merged(times[-1], times, (times[:-1] + np.diff(times) / 2)[is_rough])
    return times
