"""Flat shapes, in Shapely."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from ..._base.arrays import Floats

type Shape = Any
"""Some polygons, which may have holes."""
_SHARPEST = 20.0
"""An opening keeps corners down to 2 / this, in radians."""


def pieces(shape: Shape) -> list[shapely.Polygon]:
    """Without the lines and points that operations leave behind."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return parts[(shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)].tolist()


def solid(shape: Shape) -> Shape:
    return shapely.MultiPolygon(pieces(shape))


def joined(shapes: Sequence[Shape] | np.ndarray) -> Shape:
    return solid(shapely.union_all(shapes))


def rings_of(polygon: shapely.Polygon) -> list[Floats]:
    """The outer one first. None repeats its first point."""
    return [np.asarray(ring.coords)[:-1] for ring in (polygon.exterior, *polygon.interiors)]


def grown(shape: Shape, distance: float) -> Shape:
    """Or shrunk. Corners stay sharp."""
    return shape.buffer(distance, join_style="mitre", mitre_limit=_SHARPEST)


def opened(shape: Shape, width: float) -> Shape:
    """Without its parts that are narrower than a width."""
    return solid(grown(grown(shape, -width / 2), width / 2) & shape)


def triangles_of(shape: Shape) -> Floats:
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(np.array(pieces(shape), object)))
    return shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
