"""Charts of a run's history."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import LogFormatter

from ..._adapt.history import Row

CHARTS = ("convergence", "effectivity")
_SERIES = {
    "eta_state": (r"$\eta_{st}$", "#0072b2", "o--"),
    "eta_adjoint": (r"$\eta_{adj}$", "#009e73", "s--"),
    "estimate_control": ("$u$, estimated", "#d55e00", "x:"),
    "estimate_state": ("$y$, estimated", "#0072b2", "x:"),
    "error_control": (r"$\|u - u_h\|_{L^1}$", "#d55e00", "^-"),
    "error_state": (r"$\|y - y_h\|_{L^2}$", "#0072b2", "o-"),
    "error_adjoint": (r"$\|p - p_h\|_{L^\infty}$", "#009e73", "s-"),
}


def optimal_slope(summary: Mapping[str, Any]) -> float:
    return -(summary["options"]["degree"] + 1) / summary["dimension"]


def has_chart(name: str, history: Sequence[Row]) -> bool:
    return name == "convergence" or any(_points(history, "effectivity")[0])


def draw_chart(axes: Any, name: str, history: Sequence[Row], summary: Mapping[str, Any]) -> None:
    if name == "convergence":
        _convergence(axes, history, optimal_slope(summary))
    else:
        axes.semilogx(*_points(history, "effectivity"), "o-", color="#0072b2", markersize=4)
        axes.set_ylim(0, 1.15 * max(_points(history, "effectivity")[1], default=1))
        axes.set_ylabel("estimator / error")
    axes.set_xlabel("Ndofs")
    axes.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(0.9, 0.3)))  # or the labels overlap
    axes.grid(color="#e3e7eb")
    axes.spines[["top", "right"]].set_visible(False)


def _points(history: Sequence[Row], column: str) -> tuple[list[int], list[float]]:
    rows = [row for row in history if row.ndofs and row[column]]
    return [row.ndofs for row in rows], [row[column] for row in rows]


def _convergence(axes: Any, history: Sequence[Row], slope: float) -> None:
    lines = {column: points for column in _SERIES if (points := _points(history, column))[0]}
    if not lines:
        axes.text(
            0.5,
            0.5,
            "All estimators are zero, or there are no unknowns.",
            ha="center",
            transform=axes.transAxes,
        )
        return
    for column, points in lines.items():
        label, colour, style = _SERIES[column]
        axes.loglog(
            *points,
            style,
            color=colour,
            label=label,
            markersize=8 if "x" in style else 4,
            markerfacecolor="white" if "--" in style else colour,
        )
    sizes, values = min(lines.values(), key=lambda points: (len(points[0]) < 2, points[1][-1]))
    if sizes[-1] > sizes[0]:
        span = np.array([np.sqrt(sizes[0] * sizes[-1]), sizes[-1]])
        axes.loglog(
            span,
            0.4 * values[-1] * (span / span[1]) ** slope,
            ":",
            color="#1f2933",
            label=f"slope {slope:.3g}",
        )
    axes.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, fontsize=9, columnspacing=1)
