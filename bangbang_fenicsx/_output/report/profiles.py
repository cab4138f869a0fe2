"""The views of a saved result on an interval: graphs over x, which need no OpenGL."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..._base.arrays import Floats
from ..._base.hdf5 import read_grid

_LINE, _DOTS = "#0072b2", "#1f2933"


def draw_profiles(folder: Path, destination: Path, views: Sequence[str]) -> None:
    """Each view that the result has, as destination/VIEW.png. The control's graph shows the switching set."""
    for view in views:
        if (graph := _graph(folder, view)) is None or np.isnan(graph[1]).all():
            continue
        figure = Figure(figsize=(5.6, 4.4), layout="constrained")
        axes, is_line = figure.subplots(), view != "boundary_control" and np.isfinite(graph[1]).sum() > 2
        axes.plot(*graph, "-" if is_line else "o", color=_LINE)
        if view == "state" and (sensors := read_grid(folder, "sensors")):
            axes.plot(sensors["points"][:, 0], sensors["cell_value"], "o", color=_DOTS)
        axes.set(xlabel="x", ylabel="cell size" if view == "mesh" else view.replace("_", " "))
        axes.set_yscale("log" if view == "mesh" else "linear")
        axes.grid(color="#e3e7eb")
        axes.spines[["top", "right"]].set_visible(False)
        figure.savefig(destination / f"{view}.png", dpi=170)


def _graph(folder: Path, view: str) -> tuple[Floats, Floats] | None:
    grid = read_grid(folder, view if view.endswith("control") else "solution")
    if not grid:
        return None
    x = grid["points"][:, 0]
    if f"point_{view}" in grid:
        return np.sort(x), grid[f"point_{view}"][np.argsort(x)]
    ends = np.sort(x[grid["cells"][:, :2]], axis=1)
    if view == "mesh":
        values = np.ptp(ends, axis=1)
    elif view.endswith("control"):
        values = np.where(grid["cell_controlled"] > 0, grid["cell_control"], np.nan)
    else:
        return None
    order = np.argsort(ends.mean(axis=1))
    return ends[order].ravel(), np.repeat(values[order], ends.shape[1])
