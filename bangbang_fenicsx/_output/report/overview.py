"""Several views of a saved result in one Matplotlib figure, for scripts and notebooks."""

import math
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from ..._base.errors import BangBangWarning, InputError, InstallationError, suggest
from ..folder.records import read_records
from .charts import CHARTS, draw_chart
from .rendering import PICTURES, render


def draw_overview(folder: Path, views: list[str], axes: Any) -> Any:
    """`folder` is scratch space, and gets the pictures."""
    for view in views or [""]:
        if view not in (*PICTURES, *CHARTS):
            raise InputError(f"views: unknown view {view!r}. {suggest(view, (*PICTURES, *CHARTS))}")
    if axes is None:
        columns = math.ceil(math.sqrt(len(views)))
        rows = math.ceil(len(views) / columns)
        figure = plt.figure(figsize=(4.8 * columns, 4.3 * rows), dpi=130, layout="constrained")
        axes = [figure.add_subplot(rows, columns, 1 + number) for number in range(len(views))]
    panels = list(np.ravel(axes))
    if len(panels) != len(views):
        raise InputError(f"axes: give one for each of the {len(views)} views.")
    is_drawn = True
    try:
        if pictures := [view for view in views if view in PICTURES]:
            render(folder, folder, pictures)
    except InstallationError as error:
        is_drawn = False
        warnings.warn(str(error), BangBangWarning, stacklevel=3)
    for view, panel in zip(views, panels, strict=True):
        if view in CHARTS:
            draw_chart(panel, view, *read_records(folder))
            continue
        panel.set_title(view.replace("_", " "))
        panel.set_axis_off()
        if (folder / f"{view}.png").exists():
            panel.imshow(plt.imread(folder / f"{view}.png"))
        else:
            panel.text(0.5, 0.5, "not in this result" if is_drawn else "not drawn: see 'bangbang doctor'", ha="center")
    return panels[0].figure
