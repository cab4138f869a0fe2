"""The pictures that Matplotlib draws. They need no OpenGL. Each is None if the result has nothing to show in it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..wording import label
from . import assumptions
from .colours import ACCENT, INK, scale_for
from .curves import add_curve, add_legend, is_a_graph, new_charts
from .plans import SLENDER, View, add_bar, add_field, add_name, add_part, add_shapes, new_figure, view_of
from .saved import Saved, Simplices

Drawing = Callable[[Saved], Figure | None]
MOST_EDGES = {2: 40_000, 3: 150_000}
"""With more cells than this, their edges would fill the picture, so their size is shown instead."""
_MOST_NAMES, _MOST_PANELS = 24, 4


def drawings(dim: int) -> dict[str, Drawing]:
    """By the names of their files."""
    controls = {name + "_plan" * (dim == 3): partial(_control, grid=name) for name in ("control", "boundary_control")}
    result: dict[str, Drawing] = {**controls, "deviation": _deviation, "along": _along}
    if dim < 3:
        result |= {name: partial(_whole_field, name=name) for name in ("state", "adjoint")} | {"mesh": _mesh}
    return result | ({"switching_set": _switching_set, "conditions": _conditions} if dim == 2 else {})


def _field(saved: Saved, parts: list[Simplices], name: str, title: str, names: list[str], mark: Any = None) -> Figure:
    """Of some parts on one scale. A `mark` is a point to single out."""
    whole = Simplices(
        *(np.concatenate([getattr(each, key) for each in parts]) for key in ("corners", "values", "numbers"))
    )
    numbered = replace(whole, numbers=np.repeat(np.arange(len(parts)), [len(each) for each in parts]))
    if saved.dim == 1 or (whole.dim == 1 and is_a_graph(numbered)):
        axis = int(whole.extent.argmax())
        figure, (axes,) = new_charts(saved, axis, [title])
        _add_curves(axes, parts, axis, names)
        return figure
    groups: dict[tuple[str, ...], list[int]] = {}
    for number, view in enumerate(view_of(saved, each, mark) for each in parts):
        groups.setdefault((*view.names, str(view.axes[2:].round(3))), []).append(number)
    members = [numbered[np.isin(numbered.numbers, each)] for each in groups.values()]
    panels = _panels(saved, members, mark)
    (figure, all_axes), scale = new_figure(saved, [view for view, _ in panels]), scale_for(name, whole.values)
    for axes, (view, member) in zip(all_axes, panels, strict=True):
        add_part(
            axes,
            saved,
            view,
            is_filled=saved.dim == 3 or len(whole) < len(saved.state) or whole.dim < 2 or name == "control",
        )
        add_field(axes, flat := view.seen(member), scale)
        for number in np.unique(flat.numbers) if 1 < len(names) <= _MOST_NAMES else ():
            own = flat[flat.numbers == number]
            add_name(axes, own.middle(), names[number], is_upright=own.extent[1] > 1.5 * own.extent[0])
        _add_points(axes, saved, view, mark)
    add_bar(figure, all_axes, scale, title)
    return figure


def _panels(saved: Saved, members: list[Simplices], mark: Any) -> list[tuple[View, Simplices]]:
    """A section that misses some parts is followed by one through those."""
    panels: list[tuple[View, Simplices]] = []
    while members and len(panels) < _MOST_PANELS:
        panels.append((view := view_of(saved, members[0], mark), member := members.pop(0)))
        if view.section and len(missed := member[~np.isin(member.numbers, view.seen(member).numbers)]):
            members.append(missed)
    return panels


def _add_curves(axes: Any, parts: list[Simplices], axis: int, names: list[str]) -> None:
    lines = [add_curve(axes, part, axis, number) for number, part in enumerate(parts)]
    if 1 < len(names) <= _MOST_NAMES:
        add_legend(axes, lines, names)


def _add_points(axes: Any, saved: Saved, view: View, mark: Any) -> None:
    if sensors := saved.summary.get("sensors"):
        axes.plot(*view.flat(np.array([each["point"] for each in sensors])).T, "o", color=INK, markersize=3, zorder=5)
    if mark is not None:
        style = {"markersize": 11, "markerfacecolor": "none", "markeredgewidth": 1.8, "clip_on": False, "zorder": 7}
        axes.plot(*view.flat(mark), "o", color=INK, **style)


def _controls(saved: Saved, grid: str) -> tuple[list[Simplices], list[str], str]:
    """Each control that the grid shows, their names, and the title of their values."""
    control, described = saved.control(grid), saved.summary.get("controls", [{"on": "cells"}])
    numbers = np.unique(control.numbers).tolist() if control else []
    units = {saved.words.density_unit(described[number - 1]["on"]) for number in numbers}
    title = label("power density" if any(units) and saved.words.is_heat else "control", " or ".join(sorted(units)))
    parts = [control[control.numbers == each] for each in numbers] if control else []
    return parts, [saved.control_names[number - 1] for number in numbers], title


def _control(saved: Saved, grid: str) -> Figure | None:
    parts, names, title = _controls(saved, grid)
    return _field(saved, parts, "control", title, names) if parts else None


def _deviation(saved: Saved) -> Figure | None:
    if (field := saved.deviation()) is None:
        return None
    worst = field.corners.reshape(-1, saved.dim)[np.abs(field.values).argmax()]
    return _field(saved, [field], "deviation", label("state − target", saved.words.state_unit), [], worst)


def _whole_field(saved: Saved, name: str) -> Figure | None:
    field = saved.state if name == "state" else saved.field("solution", name, saved.dim)
    if field is None or (name == "adjoint" and not field.values.any()):
        return None
    figure = _field(saved, [field], name, label(name, saved.words.state_unit * (name == "state")), [])
    if saved.dim == 1 and name == "state" and (sensors := saved.summary.get("sensors")):
        figure.axes[0].plot([each["point"][0] for each in sensors], [each["value"] for each in sensors], "o", color=INK)
    return figure


def _along(saved: Saved) -> Figure | None:
    """Of a slender part."""
    extent, unit = saved.state.extent, saved.words.state_unit
    if saved.dim == 1 or extent.max() < SLENDER * np.sort(extent)[-2]:
        return None
    charts: list[tuple[list[Simplices], list[str], str]] = [([saved.state], [], label("state", unit))]
    charts += [([each], [], label("state − target", unit)) for each in filter(None, [saved.deviation()])]
    charts += [each for grid in ("control", "boundary_control") if (each := _controls(saved, grid))[0]]
    figure, panels = new_charts(saved, axis := int(extent.argmax()), [title for _, _, title in charts])
    for axes, (parts, names, _) in zip(panels, charts, strict=True):
        _add_curves(axes, parts, axis, names)
    for each in (each for each in saved.summary.get("limits", []) if each["name"].startswith("constraints.state")):
        panels[0].axhline(each["limit"], color=ACCENT, linestyle="--", linewidth=1, label="limit")
        panels[0].legend(frameon=False, fontsize=8)
    return figure


def _mesh(saved: Saved) -> Figure:
    cells = saved.field("solution", "state", saved.dim, is_split=False)
    assert cells is not None
    if saved.dim == 1 or len(cells) > MOST_EDGES[2]:
        sizes = np.broadcast_to(np.log10(cells.sizes)[:, None] / saved.dim, cells.values.shape)
        return _field(saved, [replace(cells, values=sizes)], "size", "log₁₀ of the cells' size", [])
    figure, (axes,) = new_figure(saved, [view := view_of(saved, cells)])
    add_shapes(axes, view.seen(cells).corners, facecolors="#f3f5f7", edgecolors="#33526e", linewidths=0.25)
    axes.autoscale_view()
    return figure


def _switching_set(saved: Saved) -> Figure | None:
    grids = (saved.field(name, "switch", 1) for name in ("exact_switching_set", "switching_set"))
    exact, computed = (each if each and each.values.max() >= 0 else None for each in grids)
    if not (exact or (computed and saved.is_visible(computed))):
        return None
    figure, (axes,) = new_figure(saved, [view := view_of(saved, saved.state)])
    add_part(axes, saved, view, is_filled=not saved.surface)
    for lines, colour, width in ((exact, ACCENT, 3.0), (computed, INK, 1.0)):
        if lines:
            add_shapes(axes, view.seen(lines).corners, colors=colour, linewidths=width, capstyle="round")
    return figure


def _conditions(saved: Saved) -> Figure | None:
    """The materials with the conditions on the edges; and each face of a plate that has more than one."""
    conditions, surface = assumptions.conditions(saved), saved.surface
    if not (conditions and surface):
        return None
    faces = [face for face in assumptions.FACES if sum(face in each.regions for each in conditions) > 1]
    view = view_of(saved, saved.state)
    figure, panels = new_figure(saved, [view, *(replace(view, title=f"the {face}") for face in faces)])
    cells, edges = view.seen(saved.state), view.seen(surface)
    for axes, part in zip(panels, ("cells", *faces), strict=True):
        for each in (each for each in (*assumptions.materials(saved), *conditions) if part in each.regions):
            own = cells[np.isin(cells.numbers, each.regions[part])]
            add_shapes(axes, own.corners, color=each.colour, antialiased=False, linewidths=0)
            add_name(axes, own.middle(), each.mark)
        axes.autoscale_view()
    for each in conditions:
        if len(own := edges[np.isin(edges.numbers, each.regions.get("facets", []))]):
            add_shapes(panels[0], own.corners, colors=each.colour, linewidths=4, capstyle="round", clip_on=False)
            add_name(panels[0], own.middle(), each.mark, colour=each.colour)
    return figure
