"""From a table to points with values: which file, which columns, and what was taken."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import InputError
from ..._base.files import decode
from ..._base.options import to_real
from ..._base.parallel import warn_here
from . import titles
from .fluent import is_profile, parse_profile
from .table import Column, Table
from .text import parse_text
from .workbook import read_workbook

KEYS = ("file", "field", "coordinates", "scale", "sheet")
SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xyz", ".xy", ".raw", ".prof", ".xls", ".xlsx", ".xlsm", ".ods")
FLAT = 1e-5
"""Points lie in a plane if their spread across it is below this share of that along it."""


@dataclass(frozen=True)
class Request:
    """The keys that fields and sensors share."""

    path: Path
    fields: Sequence[Column]
    coordinates: Mapping[int, Column]
    """By their axes."""
    scale: float
    sheet: str | None

    @staticmethod
    def read(entry: Mapping[str, Any], key: str, dim: int) -> "Request":
        if not isinstance(entry["file"], str | os.PathLike):
            raise InputError(f'{key}.file: give a path in quotes, such as "scan.csv".')
        fields, given = entry.get("field", []), entry.get("coordinates", [])
        fields = list(fields) if isinstance(fields, list | tuple) else [fields]
        if not all(map(_is_column, fields)):
            raise InputError(
                f'{key}.field: give a name such as "T", a column\'s number, or a list of them for a vector.'
            )
        axes: dict[int, Any] = dict(enumerate(given)) if isinstance(given, list | tuple) else {-1: None}
        if isinstance(given, Mapping):
            axes = {{"x": 0, "y": 1, "z": 2}.get(str(name).casefold(), -1): each for name, each in given.items()}
        if not all(0 <= axis < dim and _is_column(each) for axis, each in axes.items()):
            raise InputError(
                f"{key}.coordinates: give the titles or numbers of at most {dim} columns, such as "
                f"{list(range(2, dim + 2))}; or name their axes, as in {{ {'xyz'[dim - 1]} = 1 }}."
            )
        if not 1e-30 < (scale := to_real(entry.get("scale", 1), f"{key}.scale")) < 1e30:
            raise InputError(f"{key}.scale: {scale:g} is not a positive factor. For points in millimetres, give 1e-3.")
        sheet = str(entry["sheet"]) if "sheet" in entry else None
        return Request(Path(entry["file"]), fields, dict(sorted(axes.items())), scale, sheet)


@dataclass(frozen=True)
class Readings:
    points: Floats
    values: Floats
    """A column for each component."""
    axes: tuple[int, ...]
    """Those of the mesh that the points have coordinates for."""
    missing: list[int]
    """The lines whose value is NaN, which are left out."""
    account: str
    """What was taken from the file, for the user."""


def _is_column(value: Any) -> bool:
    return isinstance(value, str | int) and not isinstance(value, bool)


def open_table(request: Request) -> Table:
    path = request.path
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error.strerror}). Check the path.") from None
    if content.startswith((b"PK\x03", b"\xd0\xcf")):
        return read_workbook(path, request.sheet)
    if is_profile(text := decode(content) or ""):
        return parse_profile(text, path, request.sheet)
    if request.sheet is not None:
        raise InputError(f"{path}: it is no workbook, and has no sheet {request.sheet!r}. Remove that key.")
    return parse_text(text, path)


def read_points(request: Request, dim: int, is_scalar: bool = False) -> Readings:
    """`is_scalar` asks for one value at points with all their coordinates, as sensors have."""
    table = open_table(request)
    titled = titles.axes(table.titles)
    named = _named_columns(table, request.fields)
    axes = {axis: table.column(each) for axis, each in request.coordinates.items()}
    axes = axes or _titled_axes(table, titled, named, dim) or _first_columns(table, named, dim)
    spare = [each for columns in titled.values() for each in columns if each not in (*axes.values(), *named)]
    others = [column for column in table.numeric if column not in (*axes.values(), *spare)]
    columns = named or [_value_column(table, others, is_scalar)]
    if len({*axes.values(), *columns}) < len(axes) + len(set(columns)):
        raise table.refusal("one column is taken twice. Name the `coordinates` and the `field`.")
    if is_scalar and (len(axes) < dim or len(columns) > 1):
        raise table.refusal(
            f"a sensor needs {dim} coordinate(s) and one value. Name the `coordinates` and the `field`."
        )
    if len(axes) < dim and not request.coordinates and set(others) - set(columns):
        lacking = " or ".join(name for axis, name in enumerate("xyz"[:dim]) if axis not in axes)
        warn_here(f"{table.path}: no column is titled {lacking}, so the field is taken as constant along it.")
    heights = [] if request.coordinates else [titled[axis][0] for axis in titled if axis >= dim]
    return _taken(table, axes, columns, [each for each in heights if each in spare], request.scale)


def _named_columns(table: Table, fields: Sequence[Column]) -> list[int]:
    if len(fields) == 1 and isinstance(fields[0], str) and not titles.matching(fields[0], table.titles):
        return titles.components(fields[0], table.titles) or [table.column(fields[0])]
    return [table.column(each) for each in fields]


def _titled_axes(table: Table, titled: dict[int, list[int]], named: list[int], dim: int) -> dict[int, int]:
    own = {axis: columns for axis, columns in titled.items() if axis < dim and set(columns) - set(named)}
    if any(len(columns) > 1 for columns in own.values()):
        raise table.refusal("several columns are titled as one coordinate. Choose with `coordinates = [...]`.")
    return {axis: columns[0] for axis, columns in own.items()}


def _first_columns(table: Table, named: list[int], dim: int) -> dict[int, int]:
    """Only where nothing speaks against them. If they are not the only choice, the user is told."""
    first, rest = table.numeric[:dim], table.numeric[dim:]
    if not rest:
        raise table.refusal(
            f"it has {len(first)} columns of numbers, so none is left for a value beside {dim} coordinate(s). For "
            "fewer coordinates, title them x, y or z, or give `coordinates = [...]`."
        )
    is_only_choice = len(rest) == max(len(set(named)), 1)
    is_doubtful = bool(set(named) & set(first)) or not (is_only_choice or named)
    if table.titles:
        is_doubtful |= any(titles.is_bookkeeping(table.title(each)) for each in first if table.title(each))
        is_doubtful |= any(titles.is_reading(table.title(each)) for each in first)
        is_doubtful |= any(columns[0] in rest[:1] for columns in titles.axes(table.titles).values() if not named)
    if is_doubtful or (not is_only_choice and _is_numbering(table.read(first[:1])[:, 0])):
        raise table.refusal(
            f"it has {table.width} columns, and no titles x, y or z. Say which hold what, with `coordinates = [...]` "
            "and `field`; or, for a picture's matrix of pixels, give its `corners`."
        )
    if table.titles or not is_only_choice:
        warn_here(
            f"{table.path}: the coordinates are taken from {' and '.join(map(table.name, first))}, since none is "
            "titled x, y or z. Confirm or change that with `coordinates = [...]`."
        )
    return dict(enumerate(first))


def _is_numbering(values: Floats) -> bool:
    return bool((values == np.rint(values)).all()) and len(np.unique(values)) == len(values)


def _value_column(table: Table, others: list[int], is_scalar: bool) -> int:
    """Node numbers and times are no candidates. For sensors, neither is anything beside a value or a temperature."""
    if not others:
        raise table.refusal("no column is left for a value beside the coordinates. Add one.")
    if len(others) > 1 and table.titles:
        others = [column for column in others if not titles.is_bookkeeping(table.title(column))] or others
    if len(others) > 1 and is_scalar:
        readings = [column for column in others if titles.is_reading(table.title(column))]
        others = [each for each in readings if titles.matching("value", [table.title(each)])] or readings or others
    if len(others) > 1:
        choices = ", ".join(table.title(column) or str(column + 1) for column in others[:30])
        raise table.refusal(f"several columns could be the field: {choices}. Name it with `field`.")
    return others[0]


def _taken(table: Table, axes: dict[int, int], columns: list[int], heights: list[int], scale: float) -> Readings:
    """`heights` are coordinates that the mesh does not have."""
    points, values, beyond = np.split(
        table.read([*axes.values(), *columns, *heights]), [len(axes), len(axes) + len(columns)], axis=1
    )
    is_known = ~np.isnan(values).any(axis=1)
    if not is_known.any():
        raise table.refusal("all its values are NaN. Choose another `field`.")
    for line in table.lines[is_known & np.isnan(points).any(axis=1)][:1]:
        raise InputError(f"{table.path}: line {line} has a value, but NaN for a coordinate. Mend or remove the line.")
    points, values, missing = points[is_known], values[is_known], table.lines[~is_known].tolist()
    if not np.ptp(beyond[is_known], axis=0).max(initial=0) <= FLAT * np.ptp(points, axis=0).max():
        raise table.refusal(
            "its points have more dimensions than the mesh. Export a slice, or choose with `coordinates = [...]`."
        )
    points = scale * points
    names = [*("xyz"[axis] for axis in axes), *["the value"] * len(columns)]
    ranges = (
        f"{name} from {table.name(column)} ({each.min():.6g} to {each.max():.6g})"
        for name, column, each in zip(names, [*axes.values(), *columns], [*points.T, *values.T], strict=True)
    )
    account = f"{len(points):,} rows of {table.path}, from line {table.lines[0]} on: {', '.join(ranges)}."
    account += f" {len(missing):,} more hold NaN, and are left out." * bool(missing)
    return Readings(points, values, tuple(axes), missing, account)
