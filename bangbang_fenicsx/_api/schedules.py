"""The controls that a simulation takes from a schedule: a table, or the result of a run in time."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from .._base.arrays import Floats
from .._base.errors import InputError, suggest
from .._base.parallel import on_root, warn
from .._data.signals import SIMULTANEOUS, Stairs
from .._data.tables import titles
from .._data.tables.readings import Request, open_table
from .._data.tables.table import Table
from .._output.folder.timelines import as_cell
from .._problem.horizon import Horizon
from .._problem.model import Model
from .._problem.tasks import Design

_ROUNDED = 1e-5
"""A spreadsheet may have rounded the last time by this share."""


def read_schedule(model: Model, path: Path) -> Design:
    """Collective."""
    _need_a_horizon(model, path)
    times, columns = on_root(model.mesh.comm, lambda: _read(path, [each.name for each in model.controls]))
    return scheduled(model, times, columns, path)


def scheduled(
    model: Model, times: Sequence[float] | Floats, columns: Mapping[str, Sequence[float] | Floats], source: object
) -> Design:
    """The last time marks the end."""
    horizon = _need_a_horizon(model, source)
    if times[-1] < (1 - _ROUNDED) * horizon.end and not horizon.reach:
        warn(
            model.mesh.comm,
            f"{source}: its last row is at t = {times[-1]:g}, so the run ends there, before time.end = "
            f"{horizon.end:g}.",
        )
    if times[-1] > (1 + _ROUNDED) * horizon.end:
        warn(
            model.mesh.comm,
            f"{source}: it goes on to t = {times[-1]:g}, and the run ends at time.end = {horizon.end:g}.",
        )
    end = horizon.end if times[-1] >= (1 - _ROUNDED) * horizon.end else times[-1]
    starts = np.array(times[:-1])
    is_used = starts < (1 - SIMULTANEOUS) * end
    return {
        name: Stairs(starts[is_used], np.array(each[: len(starts)])[is_used], horizon.clock, end)
        for name, each in columns.items()
    }


def _need_a_horizon(model: Model, source: object) -> Horizon:
    if model.horizon is None:
        raise InputError(
            f"{source}: it is a schedule, and the problem has no [time]. Add that section, with its `end`."
        )
    return model.horizon


def _read(path: Path, names: list[str]) -> tuple[Floats, dict[str, Floats]]:
    table = open_table(Request(path, [], {}, 1.0, None))
    clock = [
        each for name in ("time", "t") for each in titles.matching(name, table.titles) if table.title(each) not in names
    ]
    if len(clock) != 1:
        raise table.refusal("a schedule needs one column with the title `time`, and one with the name of each control.")
    columns = _columns(
        table,
        [each for each in range(table.width) if each != clock[0] and (table.title(each) or each in table.numeric)],
        names,
    )
    rows = table.read([clock[0], *columns.values()])
    for row in np.flatnonzero(~np.isfinite(rows).all(axis=1))[:1]:
        raise InputError(f"{path}: line {table.lines[row]} lacks a finite number. Mend or remove it.")
    for row in 1 + np.flatnonzero(np.diff(rows[:, 0]) <= 0)[:1]:
        raise InputError(
            f"{path}: line {table.lines[row]} has the time {rows[row, 0]:g} after {rows[row - 1, 0]:g}. Sort the rows "
            "by "
            "their time, and give each time once: a row holds until the next."
        )
    if rows[0, 0] != 0 or len(rows) < 2:
        raise InputError(
            f"{path}: line {table.lines[0]}: a schedule starts at the time 0, and its last row marks the end. Add "
            "what is missing."
        )
    return rows[:, 0], dict(zip(columns, rows.T[1:], strict=True))


def _columns(table: Table, candidates: list[int], names: list[str]) -> dict[str, int]:
    """Of the controls. One column needs no name, if the problem has one control. Remarks are left out."""
    result: dict[str, int] = {}
    for name in names:
        exact = [each for each in candidates if table.title(each) in (name, as_cell(name))]
        found = exact or [
            each
            for each in titles.matching(name, table.titles)
            if each in candidates and table.title(each) not in names
        ]
        if found[1:]:
            raise table.refusal(f"it has several columns for {name!r}. Remove all but one.")
        result |= dict(zip([name], found, strict=False))
    unknown = [each for each in candidates if each in table.numeric and each not in result.values()]
    if len(names) == len(unknown) == 1 and not result:
        return {names[0]: unknown[0]}
    for column in unknown:
        raise InputError(
            f"{table.path}: the problem has no control for the column {table.name(column)}. "
            f"{suggest(table.title(column), names)}"
        )
    if not result:
        raise table.refusal(f"it has no column for any control. Name them {', '.join(names)}.")
    return result
