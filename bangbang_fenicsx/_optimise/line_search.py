"""The length of a Newton step, from the slope of the dual function. Its values cancel near the optimum."""

import math
from collections.abc import Callable

SLOPE_SHARE = 0.2
"""A step ends where the slope has shrunk to this share of the first."""
_MOST_ATTEMPTS = 30
_FIRST_CUT = 1 / 8


def is_far_enough(first: float, slope: float) -> bool:
    """Whether the full step, which ends with `slope`, does not overshoot much."""
    return slope <= -SLOPE_SHARE * first or not first < 0


def line_search(slope_at: Callable[[float], float], first: float, last: float) -> float:
    """Find where the slope, which rises from `first` < 0 at length 0 to `last` > 0 at length 1, is about zero.

    The length that is returned is the last one tried.
    """
    (low, below), (high, above) = (0.0, first), (1.0, last)
    for attempt in range(_MOST_ATTEMPTS):
        if attempt % 2 == 0:
            length = low + (high - low) * below / (below - above)
        else:  # the slope is steep in one place and flat elsewhere, where interpolation crawls
            length = math.sqrt(low * high) if low else _FIRST_CUT * high
        slope = slope_at(length)
        if abs(slope) <= -SLOPE_SHARE * first:
            break
        if slope < 0:
            low, below = length, slope
        else:
            high, above = length, slope
    return length
