"""The pictures of a run in time: its schedule, its course, and snapshots of its state."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..._time.course import COLUMNS, FRAMES, Course
from ..folder.checkpoint import read_course
from ..wording import is_number, label
from .colours import ACCENT, CONDITIONS, INK, LINE, nth_colour, scale_for
from .curves import add_curve, add_legend, new_charts, stacked_charts
from .plans import add_bar, add_field, add_part, new_figure, view_of
from .saved import Saved

_SHOWN = (FRAMES // 8, FRAMES // 4, FRAMES // 2, FRAMES)
_MOST_PANELS, _MOST_SENSORS = 8, 6


def _time_charts(saved: Saved, titles: list[str], height: float) -> tuple[Figure, list[Any]]:
    return stacked_charts(titles, label("time", saved.words.time_unit), (0, saved.summary["end_time"]), height)


def draw_schedule(saved: Saved) -> Figure | None:
    """A panel for each uniform control; or for each unit, if they are many."""
    course, words = read_course(saved.folder), saved.words
    units = {each["name"]: words.setting_unit(each) for each in saved.summary["controls"]}
    groups: dict[tuple[str, str], list[str]] = {}
    for name in course.schedule:
        groups.setdefault((name * (len(course.schedule) <= _MOST_PANELS), units[name]), []).append(name)
    if not groups:
        return None
    figure, panels = _time_charts(saved, [unit or "setting" for _, unit in groups], max(3.8 / len(groups), 0.8))
    for axes, names in zip(panels, groups.values(), strict=True):
        lines = [
            axes.stairs(course.schedule[name], course.schedule_times, baseline=None, color=nth_colour(number), lw=1.5)
            for number, name in enumerate(names)
        ]
        if names[1:]:
            add_legend(axes, lines, names)
        else:
            axes.stairs(course.schedule[names[0]], course.schedule_times, fill=True, color=LINE, alpha=0.15)
            axes.set_title(f"{names[0]:.60}", fontsize=9, loc="left", pad=2, parse_math=False)
    return figure


def draw_course(saved: Saved) -> Figure:
    course, unit = read_course(saved.folder), saved.words.state_unit
    columns = course.columns
    has_target = np.isfinite(columns["rms_deviation"]).any()
    figure, panels = _time_charts(saved, [label("state", unit), label("deviation", unit)][: 1 + has_target], 1.9)
    _add_states(panels[0], saved, course, columns)
    for axes in panels[1:]:
        rms = columns["rms_deviation"]
        axes.plot(columns["time"], columns["max_deviation"], color=CONDITIONS[1], label="worst")
        axes.plot(columns["time"], rms, color=LINE, label="root mean square")
        if reach := saved.summary.get("reach"):
            axes.axhline(reach, color=INK, linestyle=":", linewidth=1, label="to be reached")
        if 0 < 10 * rms[-1] < rms.max():
            axes.set_yscale("log")
            axes.set_ylim(bottom=max(axes.get_ylim()[0], min(rms[-1], np.median(rms)) / 10))
        axes.legend(frameon=False, fontsize=8)
    return figure


def _add_states(axes: Any, saved: Saved, course: Course, columns: dict[str, Any]) -> None:
    times = columns["time"]
    axes.fill_between(
        times, columns["state_min"], columns["state_max"], color=LINE, alpha=0.2, linewidth=0, label="whole part"
    )
    if None not in course.tracked:
        axes.plot(times, course.tracked, color=LINE, label="mean, where tracked")
        axes.plot(times, course.targets, "--", color=INK, linewidth=1, label="its target")
    for number, name in enumerate(course.titles[len(COLUMNS) :][:_MOST_SENSORS], 1):
        axes.plot(times, columns[name], color=nth_colour(number), linewidth=1, label=name.replace("_", " "))
    for each in (each for each in saved.summary["limits"] if each["name"].startswith("constraints.state")):
        name = f"{each['name'].rpartition('_')[2]} limit"
        if is_number(saved.words.stated(each["name"])):
            axes.axhline(each["limit"], color=ACCENT, linestyle="--", linewidth=1, label=name)
        else:
            axes.plot(each["time"], each["limit"], "x", color=ACCENT, label=f"{name}, where it is nearest")
    axes.legend(frameon=False, fontsize=8, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))


def draw_snapshots(saved: Saved) -> Figure:
    """On one scale. A 3D part is cut through its middle."""
    words, end = saved.words, saved.summary["end_time"]
    fields = [each for frame in _SHOWN if (each := saved.field("states", f"state_{frame:03d}", saved.dim))]
    titles, title = [f"t = {words.time(end * frame / FRAMES)}" for frame in _SHOWN], label("state", words.state_unit)
    if saved.dim == 1:
        figure, (axes,) = new_charts(saved, 0, [title])
        add_legend(axes, [add_curve(axes, each, 0, number) for number, each in enumerate(fields)], titles)
        return figure
    view = view_of(saved, saved.state)
    flats = [view.seen(each) for each in fields]
    figure, panels = new_figure(saved, [replace(view, title=each) for each in titles], columns=2)
    scale = scale_for("state", np.concatenate([each.values.ravel() for each in flats]))
    for axes, flat in zip(panels, flats, strict=True):
        add_part(axes, saved, view, is_filled=False)
        add_field(axes, flat, scale)
        axes.label_outer()
    add_bar(figure, panels, scale, ", ".join(filter(None, [title, view.title])))
    return figure
