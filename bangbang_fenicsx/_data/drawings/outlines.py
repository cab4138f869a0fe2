"""From the outlines that someone drew to shapes, with a refusal of what leaves doubt."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import shapely

from ..._base.arrays import Floats
from ..._base.errors import InputError
from .shapes import Shape, joined, pieces

type Fault = Callable[[str, Floats], InputError]
"""The error for a fault at a position. The text has {} for that position."""

_GRAZING = 1e-4
"""The share of its area by which an outline may pass another, since curves are flattened."""


def chained(lines: Sequence[Floats], gap: float, fault: Fault) -> list[Floats]:
    """Rings of lines that meet end to end, within a gap."""
    from scipy.spatial import KDTree

    lines = [each for each in lines if np.ptp(each, axis=0).max() > gap]
    rings = [each[:-1] for each in lines if np.linalg.norm(each[0] - each[-1]) <= gap]
    if not (lines := [each for each in lines if np.linalg.norm(each[0] - each[-1]) > gap]):
        return rings
    ends = np.concatenate([each[[0, -1]] for each in lines])
    meetings = KDTree(ends).query_ball_point(ends, gap)
    for end, found in zip(ends, meetings, strict=True):
        if len(found) != 2:
            raise fault(
                "an outline is open at {}. Close it"
                if len(found) == 1
                else "outlines branch at {}. Draw each one closed, and once",
                end,
            )
    snapped = ends[[min(each) for each in meetings]].reshape(-1, 2, 2)
    strings = [shapely.LineString([start, *each[1:-1], end]) for each, (start, end) in zip(lines, snapped, strict=True)]
    return rings + [
        shapely.get_coordinates(each)[:-1]
        for each in shapely.get_parts(shapely.line_merge(shapely.MultiLineString(strings)))
    ]


def enclosed(rings: Sequence[Floats], fault: Fault) -> Shape:
    """What lies within an odd number of them. One that is drawn twice counts once."""
    polygons = np.array([_polygon(each, fault) for each in rings], object)
    if not len(polygons):
        return joined([])
    areas, parents, is_kept = shapely.area(polygons), np.full(len(polygons), -1), np.ones(len(polygons), bool)
    order = np.argsort(-areas, kind="stable")
    polygons, areas = polygons[order], areas[order]
    pairs = shapely.STRtree(polygons).query(polygons, "intersects").T
    for inner, outer in sorted(pairs[pairs[:, 0] > pairs[:, 1]].tolist()):
        shapely.prepare(polygons[outer])
        is_within = polygons[outer].contains(polygons[inner])
        share = 1.0 if is_within else (polygons[inner] & polygons[outer]).area / areas[inner]
        if _GRAZING < share < 1 - _GRAZING:
            crossing = shapely.get_coordinates(polygons[inner].boundary & polygons[outer].boundary)[0]
            raise fault("two outlines cross at {}. Merge them into one, or move them apart", crossing)
        if share > _GRAZING and is_kept[outer]:
            is_kept[inner], parents[inner] = areas[inner] < (1 - _GRAZING) * areas[outer], outer
    depths = np.zeros(len(polygons), int)
    for inner in np.flatnonzero(parents >= 0):
        depths[inner] = depths[parents[inner]] + 1
    result = joined([])
    for depth in range(depths.max() + 1):
        layer = joined(polygons[is_kept & (depths == depth)])
        result = result - layer if depth % 2 else result | layer
    return joined([result])


def _polygon(ring: Floats, fault: Fault) -> shapely.Polygon:
    if len(ring) < 3 or not (polygon := shapely.Polygon(ring)).convex_hull.area:
        raise fault("the outline at {} encloses nothing. Remove it", ring[0])
    if not polygon.is_valid:
        position = re.findall(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(polygon))
        raise fault("an outline crosses itself at {}. Redraw it", np.array(position[0] if position else ring[0], float))
    return polygon


def largest_piece(shape: Shape) -> Floats:
    """A point in it."""
    return shapely.get_coordinates(max(pieces(shape), key=lambda each: each.area).representative_point())[0]
