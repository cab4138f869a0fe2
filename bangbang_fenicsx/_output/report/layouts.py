"""The pictures of a layout: its drawing with dimensions, and what each further zone buys."""

import json
from typing import Any

import numpy as np
import shapely
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from matplotlib.ticker import MaxNLocator

from ..._data.drawings.drawing import Drawing
from ..._data.drawings.shapes import Shape, pieces, rings_of
from ..folder.names import DRAWING
from ..wording import label, number
from .colours import ACCENT, GRID, INK, LINE, OUTLINE, PART, nth_colour
from .plans import SLENDER, WIDTH
from .saved import Saved

_AXES = {"around": "around the cylinder", "along": "along its axis", "u": "along the face", "v": "across the face"}


def draw_layout(saved: Saved) -> Figure | None:
    try:
        drawing = Drawing.of(json.loads((saved.folder / DRAWING).read_text(encoding="utf-8")))
    except (OSError, ValueError, LookupError, TypeError):  # someone has moved or edited it
        return None
    if drawing.chart is None:
        return None
    scale = drawing.mm_per_unit
    low, high = scale * np.reshape(drawing.outline.bounds, (2, 2))
    ratio = (high - low)[1] / (high - low)[0]
    figure = Figure(figsize=(1.3 * WIDTH, 1.2 + 1.1 * WIDTH * float(np.clip(ratio, 0.3, 1))), layout="constrained")
    axes, is_true = figure.subplots(), 1 / SLENDER < ratio < SLENDER
    axes.set_aspect("equal" if is_true else "auto")
    _add_shape(axes, drawing.outline, scale, facecolor=PART, edgecolor="none")
    for order, zone in enumerate(drawing.zones):
        _add_shape(axes, zone.shape, scale, facecolor=nth_colour(order), edgecolor="none", label=zone.name)
    _add_shape(axes, drawing.outline, scale, facecolor="none", edgecolor=INK, linewidth=0.8)
    _add_dimensions(axes, low, high)
    axes.set_title("" if is_true else "not to scale", fontsize=9, color=OUTLINE, loc="right")
    axes.set_xlabel(label(_AXES.get(drawing.chart.axes[0], drawing.chart.axes[0]), "mm"))
    axes.set_ylabel(label(_AXES.get(drawing.chart.axes[1], drawing.chart.axes[1]), "mm"))
    axes.minorticks_on()
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=min(len(drawing.zones), 6), frameon=False)
    return figure


def _add_shape(axes: Any, shape: Shape, scale: float, **style: Any) -> None:
    rings = [scale * ring for each in pieces(shapely.orient_polygons(shape)) for ring in rings_of(each)]
    outlines = (Outline(np.vstack([ring, ring[:1]]), closed=True) for ring in rings)
    axes.add_artist(PathPatch(Outline.make_compound_path(*outlines), **style))


def _add_dimensions(axes: Any, low: np.ndarray, high: np.ndarray) -> None:
    size = high - low
    margin = 0.06 * (size if axes.get_aspect() == "auto" else np.full(2, size.max()))
    for axis in (0, 1):
        ends = np.array([high + margin, high + margin])
        ends[:, axis] = low[axis], high[axis]
        axes.annotate(
            "", ends[0], ends[1], arrowprops={"arrowstyle": "<|-|>", "color": INK, "shrinkA": 0, "shrinkB": 0}
        )
        for end in ends:
            axes.plot(
                *np.transpose([end + np.eye(2)[1 - axis] * margin * share for share in (-0.8, 0.3)]),
                color=INK,
                linewidth=0.5,
            )
        box = {"facecolor": "white", "edgecolor": "none"}
        axes.text(
            *ends.mean(axis=0), f"{number(size[axis], 5)} mm", ha="center", va="center", rotation=90 * axis, bbox=box
        )
    axes.set(
        xlim=(low[0] - margin[0] / 2, high[0] + 1.6 * margin[0]),
        ylim=(low[1] - margin[1] / 2, high[1] + 1.6 * margin[1]),
    )


def draw_zone_count(saved: Saved) -> Figure | None:
    facts = saved.summary["layout"]
    if len(curve := facts["rms_by_zone_count"]) < 2:
        return None
    figure = Figure(figsize=(WIDTH, 4), layout="constrained")
    axes, counts, best = figure.subplots(), np.arange(1, len(curve) + 1), facts["best_rms_deviation"]
    axes.plot(counts, curve, "o-", color=LINE, label="zones")
    axes.axhline(best, color=ACCENT, linestyle="--", label="the best control of any shape")
    for count, value in zip(counts, curve, strict=True) if len(curve) <= 8 else ():
        axes.annotate(number(value, 3), (count, value), (5, 6), textcoords="offset points", fontsize=9)
    axes.set_ylim(0, 1.12 * max(*curve, best) or 1)
    axes.set_xlim(0.7, len(curve) + 0.6)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("zones, at most")
    axes.set_ylabel(label("rms deviation", saved.words.state_unit), parse_math=False)
    axes.grid(color=GRID)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    return figure
