"""Flat pictures with dimensions: a 2D part, or of a 3D one a face in plan or a section."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..._base.arrays import Floats
from ..wording import label, number, with_unit
from .colours import INK, OUTLINE, PART, Scale
from .saved import Saved, Simplices

SLENDER = 6.0
"""Beyond this ratio of its sides, a picture is stretched, and a part gets curves along it."""
WIDTH = 6.0
"""Of a figure, in inches."""
_FLAT = 1e-3
"""A face is flat if it is thinner than this share of its width."""
_OFF_PLANE = 1e-6
"""A section lies off its height by this share of the part, since facets may lie in that very plane."""


@dataclass(frozen=True)
class View:
    """A plane that is looked at."""

    axes: Floats
    """Rows: to the right, upwards, and in 3D towards the eye."""
    names: tuple[str, str]
    section: tuple[int, float] | None = None
    """The axis and the height at which a 3D part is cut."""
    title: str = ""

    def flat(self, points: Floats) -> Floats:
        return points @ self.axes[:2].T

    def seen(self, simplices: Simplices) -> Simplices:
        """Flat, and from far to near."""
        if self.section:
            simplices = simplices.sliced(*self.section)
        elif len(self.axes) == 3:
            simplices = simplices[np.argsort(simplices.corners.mean(axis=1) @ self.axes[2])]
        return replace(simplices, corners=self.flat(simplices.corners))


def view_of(saved: Saved, place: Simplices, through: Floats | None = None) -> View:
    """In 3D, facets are seen from outside. Cells are cut across their thinnest axis, `through` a point."""
    whole, unit = saved.state, saved.words.length_unit
    if saved.dim == 2:
        return _along([0, 1], whole.extent)
    if place.dim == 3:
        axis, (low, high) = 2 - int(np.argmin(place.extent[::-1].round(12))), place.box
        margin = _OFF_PLANE * place.extent[axis]
        height = _inner_height(place, axis) if through is None else through[axis]
        height = float(np.clip(height + margin / 3, low[axis] + margin, high[axis] - margin))
        shown = with_unit(number(round(height / place.extent[axis], 4) * place.extent[axis], 3), unit)
        view = _along([each for each in range(3) if each != axis], whole.extent)
        return replace(view, section=(axis, height), title=f"section at {'xyz'[axis]} = {shown}")
    points = place.corners.reshape(-1, 3)
    spreads, frame = np.linalg.eigh(np.cov(points.T))
    if spreads[0] < _FLAT**2 * spreads[1] and np.abs(frame[:, 0]).max() < 1 - _FLAT**2:
        return View(frame.T[::-1], ("along the face", "across the face"))
    edges = place.corners[:, 1:] - place.corners[:, :1]
    axis = int(np.abs(np.cross(edges[:, 0], edges[:, 1])).sum(axis=0).argmax())
    view, side = (
        _along([each for each in range(3) if each != axis], whole.extent),
        place.box.mean(axis=0) - whole.box.mean(axis=0),
    )
    eye = np.eye(3)[axis] * (-1 if side[axis] < 0 else 1)
    ends = sorted({number(each, 3) for each in place.box[:, axis]}, key=lambda each: float(each.replace(",", "")))
    return replace(
        view, axes=np.vstack([view.axes, eye]), title=with_unit(f"at {'xyz'[axis]} = {' to '.join(ends)}", unit)
    )


def _inner_height(place: Simplices, axis: int) -> float:
    """The middle of a place, unless that lies between two of its layers."""
    middle = float(place.box[:, axis].mean())
    return middle if len(place.sliced(axis, middle)) else float(place.middle()[axis])


def _along(axes: list[int], extent: Floats) -> View:
    """A slender part lies on its side."""
    first, second = axes[::-1] if extent[axes[1]] > SLENDER / 2 * extent[axes[0]] else axes
    return View(np.eye(len(extent))[[first, second]], ("xyz"[first], "xyz"[second]))


def new_figure(saved: Saved, views: list[View], columns: int = 1) -> tuple[Figure, list[Any]]:
    """With a panel for each view, which has its dimensions."""
    spans = [
        np.ptp(view.flat(saved.state.corners[:, 0] if "along" in view.names[0] else saved.state.box), axis=0)
        for view in views
    ]
    ratios = [tall / wide for wide, tall in spans]
    heights = [0.9 + 0.75 * WIDTH * float(np.clip(each, 0.3, 0.9)) for each in ratios[::columns]]
    figure = Figure(figsize=(WIDTH * columns, sum(heights)), layout="compressed")
    panels = list(figure.subplots(len(heights), columns, squeeze=False, height_ratios=heights).flat)
    for axes, view, ratio in zip(panels, views, ratios, strict=True):
        is_true = ratio > 1 / SLENDER
        axes.set_aspect("equal" if is_true else "auto")
        axes.set_title(
            ", ".join(filter(None, [view.title, "not to scale" * (not is_true)])),
            fontsize=9,
            color=OUTLINE,
            loc="right",
        )
        axes.set_xlabel(label(view.names[0], saved.words.length_unit), parse_math=False)
        axes.set_ylabel(label(view.names[1], saved.words.length_unit), parse_math=False)
        axes.ticklabel_format(useOffset=False)
        axes.locator_params(nbins=6)
        axes.margins(0.02)
        axes.use_sticky_edges = False
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def add_shapes(axes: Any, corners: Any, **style: Any) -> None:
    """Flat segments or triangles."""
    axes.add_collection((LineCollection if corners.shape[1] == 2 else PolyCollection)(corners, **style))


def add_part(axes: Any, saved: Saved, view: View, is_filled: bool = True) -> None:
    """In grey, with its outline."""
    is_plan = saved.dim == 3 and not view.section
    body = saved.surface if is_plan else saved.state
    if body and is_filled:
        add_shapes(axes, view.seen(body).corners, color=PART, antialiased=False, linewidths=0, zorder=0)
    if saved.surface and not is_plan:
        add_shapes(axes, view.seen(saved.surface).corners, colors=OUTLINE, linewidths=0.7, zorder=3)
    axes.autoscale_view()


def add_field(axes: Any, flat: Simplices, scale: Scale) -> None:
    colours = {"cmap": scale.colours, "norm": Normalize(scale.low, scale.high)}
    if flat.dim == 1:
        add_shapes(axes, flat.corners, array=flat.values.mean(axis=1), linewidths=5, zorder=4, **colours)
    elif len(flat):
        x, y = flat.corners.reshape(-1, 2).T
        axes.tripcolor(
            x, y, flat.values.ravel(), triangles=np.arange(len(x)).reshape(-1, 3), shading="gouraud", **colours
        )
    axes.autoscale_view()


def add_bar(figure: Figure, panels: list[Any], scale: Scale, title: str) -> None:
    bar = figure.colorbar(
        ScalarMappable(Normalize(scale.low, scale.high), scale.colours), ax=panels, fraction=0.05, pad=0.03
    )
    bar.set_label(title, parse_math=False)
    bar.ax.ticklabel_format(useOffset=False)


def add_name(axes: Any, point: Floats, text: str, is_upright: bool = False, colour: str = INK) -> None:
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": colour, "linewidth": 0.8, "alpha": 0.9}
    style = {"ha": "center", "va": "center", "fontsize": 8, "color": INK, "zorder": 6, "parse_math": False}
    axes.text(*point, f"{text:.30}", rotation=90 * is_upright, bbox=box, **style)
