"""Fields as curves along one axis: on an interval, on a line in 2D, or along a slender part."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..._base.arrays import Floats
from ..wording import label
from .colours import GRID, nth_colour
from .plans import WIDTH
from .saved import Saved, Simplices

_STATIONS = {1: 1000, 2: 300, 3: 150}
"""By the dimension of the simplices."""


def is_a_graph(lines: Simplices) -> bool:
    """Whether each of its numbered parts passes every place along the longest axis at most once."""
    axis = int(lines.extent.argmax())
    parts = (lines[lines.numbers == each] for each in np.unique(lines.numbers))
    return all(0 < np.ptp(each.corners[:, :, axis], axis=1).sum() < 1.001 * each.extent[axis] for each in parts)


def new_charts(saved: Saved, axis: int, titles: list[str]) -> tuple[Figure, list[Any]]:
    """One above the other, along the whole part."""
    return stacked_charts(titles, label("xyz"[axis], saved.words.length_unit), tuple(saved.state.box[:, axis]), 1.9)


def stacked_charts(titles: list[str], along: str, span: tuple[float, float], height: float) -> tuple[Figure, list[Any]]:
    """Each is so many inches high."""
    figure = Figure(figsize=(WIDTH, 1.3 + height * len(titles)), layout="constrained")
    panels, (low, high) = list(figure.subplots(len(titles), sharex=True, squeeze=False)[:, 0]), span
    for axes, title in zip(panels, titles, strict=True):
        axes.set_ylabel(title, parse_math=False)
        axes.set_xlim(low - 0.02 * (high - low), high + 0.02 * (high - low))
        axes.ticklabel_format(useOffset=False)
        axes.grid(color=GRID)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    panels[-1].set_xlabel(along, parse_math=False)
    return figure, panels


def add_legend(axes: Any, lines: list[Any], names: list[str]) -> None:
    """The names are shown as they are."""
    for text in axes.legend(lines, [f"{each:.30}" for each in names], frameon=False, fontsize=8, ncols=3).get_texts():
        text.set_parse_math(False)


def add_curve(axes: Any, field: Simplices, axis: int, number: int = 0) -> Any:
    """Where the field varies across the axis, a band spans its range. Returns the line."""
    colour = nth_colour(number)
    if not field.dim or not field.extent[axis]:
        return axes.plot(field.corners[:, :, axis].ravel(), field.values.ravel(), "o", color=colour)[0]
    shares = np.clip(np.linspace(0, 1, _STATIONS[field.dim]), 1e-7, 1 - 1e-7)
    stations = field.box[0, axis] + shares * field.extent[axis]
    low, mean, high = np.transpose([_across(field.sliced(axis, each)) for each in stations])
    axes.fill_between(stations, low, high, color=colour, alpha=0.25, linewidth=0)
    return axes.plot(stations, mean, color=colour)[0]


def _across(section: Simplices) -> Floats:
    if not len(section):
        return np.full(3, np.nan)
    mean = np.average(section.values.mean(axis=1), weights=section.sizes + 1e-300)
    return np.array([section.values.min(), mean, section.values.max()])
