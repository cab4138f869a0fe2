"""A field from a table of points, which may be scattered or lie on a grid."""

import math
from pathlib import Path

import numpy as np

from ..._base.arrays import Floats, digest_of
from ..._base.errors import InputError, format_point
from ..._cutting.kernel.delaunay import triangulate
from ..tables.readings import FLAT, Readings
from .field import Field, Plane
from .interpolants import Grid, Scattered

_MANY = 50_000
"""Up to so many points Qhull is fast enough, and it rounds no coordinates."""


def from_readings(readings: Readings, path: Path) -> Field:
    points, values = _distinct(readings.points, readings.values, path)
    box, plane = np.array([points.min(axis=0), points.max(axis=0)]), _plane(points, path)
    own = points if plane is None else (points - plane.origin) @ plane.axes.T
    digest = digest_of(points, values)
    return Field(_interpolant(own, values, path), readings.axes, box, digest, plane, account=readings.account)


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
    if (rank := int((spreads > FLAT * spreads[0]).sum())) == len(spans):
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
        cells = triangulate(points) if len(points) > _MANY else None
        cells = Delaunay(points - points.mean(axis=0)).simplices if cells is None else cells
    except (QhullError, ValueError):
        raise InputError(
            f"{path}: its points are too few, or too nearly in one plane, to be joined. Add some."
        ) from None
    return Scattered(points, cells, 1, cells, values)
