"""From the section [tables] to functions that formulas can call."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import InputError
from ..._base.keys import check_table
from ..._base.options import to_real
from ..._base.parallel import Comm, on_root
from ..formulas.curves import Curve
from .readings import Request, open_table

KEYS = ("file", "columns", "sheet")
_MOST_ROWS = 1000
"""Each row adds a few operations to a formula."""


def read_curves(comm: Comm, entries: Any) -> dict[str, Curve]:
    """Collective."""
    if not isinstance(entries, Mapping):
        raise InputError("tables: write it as a section, [tables], with lines such as k = [[300, 148], [400, 99]].")
    return {name: on_root(comm, partial(_read, entry, f"tables.{name}")) for name, entry in entries.items()}


def _read(entry: Any, key: str) -> Curve:
    is_file = isinstance(entry, str | os.PathLike | Mapping)
    rows, labels, account = _from_file(entry, key) if is_file else _from_list(entry, key)
    if not 2 <= len(rows) <= _MOST_ROWS:
        raise InputError(f"{key}: it has {len(rows):,} row(s). Give from 2 to {_MOST_ROWS:,}.")
    for row in np.flatnonzero(~np.isfinite(rows).all(axis=1))[:1]:
        raise InputError(f"{key}: {labels[row]} lacks a finite number. Mend or remove it.")
    steps = np.diff(rows[:, 0]) * np.sign(rows[-1, 0] - rows[0, 0])
    for row in 1 + np.flatnonzero(steps <= 0)[:1]:
        raise InputError(
            f"{key}: {labels[row]} has the argument {rows[row, 0]:g} after {rows[row - 1, 0]:g}. Sort the rows by it, "
            "and give each argument once."
        )
    arguments, values = rows[np.argsort(rows[:, 0])].T
    return Curve(key, arguments, values, account)


def _from_list(entry: Any, key: str) -> tuple[Floats, list[str], str]:
    rows = entry.tolist() if isinstance(entry, np.ndarray) else entry
    if not isinstance(rows, list | tuple) or not all(isinstance(row, list | tuple) and len(row) == 2 for row in rows):
        raise InputError(f"{key}: give a file, or rows of an argument and a value, such as [[300, 148], [400, 99]].")
    numbers = [[to_real(each, f"{key}[{number}]") for each in row] for number, row in enumerate(rows, start=1)]
    return np.array(numbers), [f"row {number + 1}" for number in range(len(rows))], ""


def _from_file(entry: Any, key: str) -> tuple[Floats, list[str], str]:
    given = check_table(entry if isinstance(entry, Mapping) else {"file": entry}, key, KEYS, ("file",))
    wanted = given.get("columns")
    if wanted is not None and not (isinstance(wanted, list | tuple) and len(wanted) == 2):
        raise InputError(
            f'{key}.columns: give the titles or numbers of the argument and the value, such as ["T", "k"].'
        )
    request = Request.read(given, key, 1)
    try:
        table = open_table(request)
        columns = [table.column(each) for each in wanted] if wanted else table.numeric
        if len(set(columns)) != 2:
            raise table.refusal("one argument and one value are needed. Choose them with `columns = [...]`.")
        rows = table.read(columns)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    ranges = (
        f"{table.name(column)} ({np.nanmin(each):.6g} to {np.nanmax(each):.6g})"
        for column, each in zip(columns, rows.T, strict=True)
    )
    account = "{:,} rows of {}: the argument from {}, the value from {}.".format(
        len(rows), Path(given["file"]), *ranges
    )
    return rows, [f"line {line} of {table.path}" for line in table.lines], account
