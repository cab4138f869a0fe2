"""The files of a run in time: schedule.csv, course.csv and states.xdmf."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._adapt.level import Solution
from ..._base.parallel import on_root
from ..._time.course import Course
from .atomic import write_file
from .grids import solution_grid
from .names import COURSE, SCHEDULE, STATES
from .xdmf import write_frames

_FORMULA_SIGNS = "=+-@\t\r'"


def as_cell(name: str) -> str:
    """A spreadsheet takes it as text, and not as a formula."""
    return "'" * (name[0] in _FORMULA_SIGNS) + name


def write_tables(folder: Path, course: Course) -> None:
    """On one rank."""
    columns = course.settings.values()
    _write(
        folder / SCHEDULE, ["time", *map(as_cell, course.schedule)], zip(course.schedule_times, *columns, strict=True)
    )
    _write(folder / COURSE, course.titles, course.rows)


def _write(path: Path, titles: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows([titles, *rows])
    write_file(path, text.getvalue())


def write_states(folder: Path, solution: Solution, course: Course) -> None:
    """All frames share one mesh. Collective."""
    names = [f"state_{each:03d}" for each in range(course.frames.shape[1])]
    grid = replace(solution_grid(solution), point_fields=dict(zip(names, course.frames.T, strict=True)), cell_fields={})
    shapes = grid.write_data(solution.space.comm, (folder / STATES).with_suffix(".h5"))
    times = np.linspace(0, course.end, len(names)).tolist()
    on_root(
        solution.space.comm,
        lambda: write_frames(folder / STATES, grid.dim, shapes, dict(zip(names, times, strict=True))),
    )
