"""The length of a Newton step, from the slope of the dual function. Its values cancel near the optimum."""

import math
from collections.abc import Callable

from .tuning import MOST_ATTEMPTS

_SLOPE_SHARE = 0.2
"""A step ends where the slope has shrunk to this share of the first."""


def line_search(slope_at: Callable[[float], float], first: float, last: float) -> float:
    """A length up to 1 at which a convex function has fallen, from its slopes `first` at 0 and `last` at 1.

    A small slope alone proves nothing: it may have risen at once, when a narrow spike of the control vanished.
    """
    if not first < 0 < last:
        return 1.0
    enough, (low, below), (high, above) = -_SLOPE_SHARE * first, (0.0, first), (1.0, last)
    for attempt in range(MOST_ATTEMPTS):
        if above <= enough and low * below + (high - low) * above < 0:
            return high
        if -below <= enough:
            break
        if above <= enough and not attempt:
            length = high / 2
        elif attempt % 2 == 0:
            length = low + (high - low) * below / (below - above)
        else:  # the slope is steep in one place and flat elsewhere, where interpolation crawls
            length = math.sqrt(low * high) if low else high * min(high, 0.5) / 4
        if (slope := slope_at(length)) < 0:
            low, below = length, slope
        else:
            high, above = length, slope
    return low
