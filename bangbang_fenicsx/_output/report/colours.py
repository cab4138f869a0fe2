"""The colours of all pictures."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Floats

INK, OUTLINE, PART, GRID, LINE, ACCENT = "#1f2933", "#52606d", "#e4e7eb", "#e3e7eb", "#0072b2", "#e4572e"
OUTSIDE = "#8b949e"
"""Of what has no value. None of the colour maps has a grey."""
CONDITIONS = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
    "#7b5ea7",
    "#8c6d31",
    "#b5bd00",
    "#005f5f",
)
MATERIALS = ("#d5e5f2", "#fbe3b8", "#cdebdc", "#f2d8e6", "#e3dcf0", "#efefc2", "#f6d2c4", "#c9e9ec")
_CLEARLY_SIGNED = 0.02


class Scale(NamedTuple):
    colours: str
    low: float
    high: float


def scale_for(field: str, values: Floats) -> Scale:
    """A deviation, and any other field with both signs, is white at zero."""
    values = values[~np.isnan(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    colours = "RdYlBu_r" if field == "control" else "viridis"
    if field == "deviation" or (field != "control" and min(-low, high) > _CLEARLY_SIGNED * (high - low)):
        colours, low, high = "RdBu_r", -max(-low, high), max(-low, high)
    if high - low <= 1e-13 * abs(high):
        low, high = low - (abs(low) or 1), high + (abs(high) or 1)
    return Scale(colours, low, high)


def nth_colour(number: int) -> str:
    """For a condition, a zone or a control. They repeat after the last."""
    return CONDITIONS[number % len(CONDITIONS)]
