"""A field from a table of points, which may be scattered or lie on a grid."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._base.arrays import Floats, digest_of
from ..._base.errors import InputError, format_point, suggest
from ..._base.parallel import warn_here
from .field import Field, Plane
from .interpolants import Grid, Scattered
from .spreadsheet import Spreadsheet, open_spreadsheet

_FLAT = 1e-5
"""Points lie in a plane if their spread across it is below this share of that along it."""


def from_table(path: Path, names: Sequence[str | int], scale: float, dim: int) -> Field:
    sheet = open_spreadsheet(path)
    axes = sheet.coordinates(dim)
    spare = [sheet.column(name) for name in "xyz"[dim:] if name in sheet.titles]
    spare = [column for column in spare if column not in axes.values()]
    others = [column for column in range(sheet.width) if column not in (*axes.values(), *spare)]
    columns = _value_columns(sheet, names, others, dim)
    if set(columns) & set(axes.values()):
        raise InputError(f"{path}: the field's column is taken for a coordinate. Title those {', '.join('xyz'[:dim])}.")
    if len(axes) < dim and set(others) - set(columns):
        missing = " or ".join(name for axis, name in enumerate("xyz"[:dim]) if axis not in axes)
        warn_here(f"{path}: no column is titled {missing}, so the field is taken as constant along it.")
    table = sheet.read([*axes.values(), *columns, *spare])
    points, values, heights = np.split(table, [len(axes), len(axes) + len(columns)], axis=1)
    if np.ptp(heights, axis=0).max(initial=0) > _FLAT * np.ptp(points, axis=0).max():
        raise InputError(f"{path}: its points have more dimensions than the {dim}D mesh. Export a slice of them.")
    points, values = _distinct(scale * points, values, path)
    box, plane = np.array([points.min(axis=0), points.max(axis=0)]), _plane(points, path)
    own = points if plane is None else (points - plane.origin) @ plane.axes.T
    return Field(_interpolant(own, values, path), tuple(axes), box, digest_of(points, values), plane)


def _value_columns(sheet: Spreadsheet, names: Sequence[str | int], others: list[int], dim: int) -> list[int]:
    """ParaView titles the components of a vector U:0, U:1 and U:2."""
    if len(names) == 1 and (parts := [each for each in sheet.titles if each[:-1] == f"{names[0]}:".casefold()]):
        names = parts
    if names or len(others) == 1:
        return [sheet.column(name) for name in names] or others
    if not others:
        raise InputError(
            f"{sheet.path}: it has {sheet.width} columns, so none is left for a value beside {dim} coordinate(s). For "
            "fewer coordinates, title them x, y or z."
        )
    choices = [sheet.titles[column] if sheet.titles else column + 1 for column in others]
    raise InputError(f"{sheet.path}: several columns could be the field. Name it with `field`. {suggest('', choices)}")


def _distinct(points: Floats, values: Floats, path: Path) -> tuple[Floats, Floats]:
    """Sorted by their coordinates, each point once."""
    order = np.lexsort(points.T[::-1])
    points, values = points[order], values[order]
    is_repeat = np.append(False, (points[1:] == points[:-1]).all(axis=1))
    for row in np.flatnonzero(is_repeat & ~np.isclose(values, np.roll(values, 1, axis=0), 1e-6, 0).all(axis=1))[:1]:
        raise InputError(
            f"{path}: the point {format_point(points[row])} has the values {format_point(values[row - 1])} and "
            f"{format_point(values[row])}. Keep one for each point, and check that no coordinate is missing."
        )
    return points[~is_repeat], values[~is_repeat]


def _plane(points: Floats, path: Path) -> Plane | None:
    """Of a scan of one face, or along a line."""
    if len(points) < 2:
        raise InputError(f"{path}: it has only one point. Give more, or write the value as a number.")
    spans = np.ptp(points, axis=0)
    varies = spans > 1e-12 * spans.max()
    _, spreads, turn = np.linalg.svd(((points - points[0]) / np.where(varies, spans, np.inf)), full_matrices=False)
    if (rank := int((spreads > _FLAT * spreads[0]).sum())) == len(spans):
        return None
    return Plane(
        points[0], np.eye(len(spans))[varies] if rank == varies.sum() else np.linalg.qr((turn[:rank] * spans).T)[0].T
    )


def _interpolant(points: Floats, values: Floats, path: Path) -> Grid | Scattered:
    lines, places = zip(*(np.unique(x, return_inverse=True) for x in points.T), strict=True)
    if math.prod(shape := tuple(map(len, lines))) == len(points):
        table = np.empty((*shape, values.shape[1]))
        table[places] = values
        return Grid(lines, table)
    from scipy.spatial import Delaunay, QhullError

    try:
        cells = Delaunay(points - points.mean(axis=0)).simplices
    except (QhullError, ValueError):
        raise InputError(
            f"{path}: its points are too few, or too nearly in one plane, to be joined. Add some."
        ) from None
    return Scattered(points, cells, 1, cells, values)
