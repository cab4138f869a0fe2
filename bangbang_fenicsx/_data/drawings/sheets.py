"""A control's place as a flat sheet, if it can be drawn as one."""

import math
from dataclasses import dataclass

import numpy as np
import shapely

from ..._base.arrays import Floats
from ..._cutting import geometry, reference
from ..._mesh.patch import Patch
from .charts import Chart, Cylinder, Line, Rings, spans, strips
from .shapes import Shape, grown, joined, pieces, rings_of

_FLAT = 1e-5
"""Of a place's size. Mesh files round their coordinates."""
_FACETED = 0.01
"""The share by which flat facets may let a round place differ from a layer, or a vertex from a cylinder."""
_THICKEST = 0.5
"""Of its width: a thicker place is a body, and no layer."""
_ARC = 24
"""The segments that draw a curved edge."""


class NoSheet(Exception):
    """It says why the place cannot be drawn."""


@dataclass(frozen=True)
class Sheet:
    chart: Chart
    outline: Shape
    """In the chart's plane."""
    depth: float | None
    """The place's measure for each unit of drawn area, such as a layer's thickness. None if it varies."""

    @property
    def width(self) -> float:
        """That of a square of its area; or the length of a line."""
        if self.chart.is_line:
            return sum(end - start for start, end in spans(self.outline))
        return math.sqrt(self.outline.area)


def sheet_of(patch: Patch) -> Sheet:
    """Raises `NoSheet`. Collective."""
    mesh, rows = patch.mesh, np.flatnonzero(patch.is_first_side)
    corners = np.concatenate(mesh.comm.allgather(patch.corners(rows)))
    if not patch.dim:
        raise NoSheet("it consists of points")
    if mesh.is_axisymmetric or patch.dim == 1:
        chart = _round_chart(corners) if mesh.is_axisymmetric else _straight_chart(corners)
        ends = np.sort(chart.flatten(corners)[1][:, :, 0], axis=1)[:, [0, -1]]
        outline = strips(np.array(spans(_welded(strips(ends)))))
    else:
        chart = _plane(np.zeros(2), None) if mesh.dim == 2 else (_surface if patch.on_facets else _layer)(corners)
        outline = _outline(chart, corners)
    depth: float | None
    if patch.dim > 2 - chart.is_line:
        normal = np.linalg.svd(chart.directions)[2][-1]
        area = sum(np.diff(spans(outline)).ravel()) if chart.is_line else outline.area
        depth = float(np.ptp(corners @ normal))
        if abs(geometry.measures(corners).sum() / (area * depth) - 1) > _FACETED:
            raise NoSheet("it is no layer of constant thickness")
        if depth > _THICKEST * Sheet(chart, outline, depth).width:
            raise NoSheet("it is too thick to be taken for a layer")
    else:
        depth = 1.0 if patch.density is None or mesh.is_axisymmetric or mesh.thickness is None else _depth(patch)
    return Sheet(chart, _rounded(outline, chart, patch) if mesh.curves and not chart.is_line else outline, depth)


def _depth(patch: Patch) -> float | None:
    """Of a place on a plate."""
    assert patch.density is not None
    found = np.concatenate(patch.mesh.comm.allgather(np.unique(patch.density))) / min(patch.locus.factor, 1)
    return float(found.mean()) if np.ptp(found) <= 1e-9 * found.max() else None


def _straight_chart(corners: Floats) -> Chart:
    """Of a 1D part, or an edge of a 2D one. It is drawn with one unit of depth."""
    points = corners.reshape(-1, corners.shape[2])
    frame = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2]
    if len(frame) > 1 and np.ptp(points @ frame[1]) > _FLAT * np.ptp(points @ frame[0]):
        raise NoSheet("it is no straight line")
    direction = _snapped(frame[0])
    name = "xy"[direction.argmax()] if direction.max() == 1 else "u"
    return Line((name, "depth"), np.zeros(len(direction)), direction[None], 1.0)


def _round_chart(corners: Floats) -> Chart:
    """Rings across the axis, or a sleeve along it, which is drawn unrolled."""
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    extent = high - low
    if corners.shape[1] == 2 and extent.min() > _FLAT * extent.max():
        raise NoSheet("it is neither one flat face nor one cylinder")
    if extent[0] >= extent[1]:
        return Rings(("x", "z"), np.zeros(2), np.eye(2)[:1])
    return Line(("y", "around"), np.zeros(2), np.eye(2)[1:], math.pi * (low[0] + high[0]))


def _plane(point: Floats, normal: Floats | None) -> Chart:
    """Its axes are the mesh's own, as far as they can be."""
    if normal is None:
        return Chart(("x", "y"), point, np.eye(2))
    normal = _snapped(normal)
    if normal.max() == 1:
        others = np.flatnonzero(normal == 0)
        return Chart(tuple("xyz"[each] for each in others), point * normal, np.eye(3)[others])
    return Chart(("u", "v"), point @ normal * normal, _frame(normal)[:2])


def _frame(normal: Floats) -> Floats:
    """Two directions across a normal, and the normal. The first is the mesh's axis that is most across it."""
    first = np.eye(3)[np.abs(normal).round(3).argmin()]
    first = (first - first @ normal * normal) / math.sqrt(1 - (first @ normal) ** 2)
    return np.array([first, np.cross(normal, first), normal])


def _snapped(direction: Floats) -> Floats:
    """With a sign that no mesh affects, and along an axis if it all but is."""
    direction = np.where(np.abs(direction) < _FLAT, 0, direction)
    return direction / np.linalg.norm(direction) * np.sign(direction[np.flatnonzero(direction)[-1]]) + 0.0


def _normals(triangles: Floats) -> Floats:
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _surface(corners: Floats) -> Chart:
    points = corners.reshape(-1, 3)
    frame = np.linalg.eigh(np.cov(points.T))[1].T
    if np.ptp(points @ frame[0]) > _FLAT * np.ptp(points @ frame[2]):
        return _cylinder(corners)
    plane = _plane(points.mean(axis=0), frame[0])
    if plane.axes != ("u", "v"):
        return plane
    # A tilted rectangle is drawn upright.
    box = shapely.get_coordinates(shapely.oriented_envelope(hull := shapely.multipoints(points @ plane.directions.T)))
    angle = (math.atan2(*(box[1] - box[0])[::-1]) + math.pi / 4 - _FLAT) % (math.pi / 2) - math.pi / 4 + _FLAT
    turn = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
    is_boxy = hull.convex_hull.area > (1 - _FACETED) * shapely.Polygon(box).area
    return Chart(plane.axes, plane.origin, turn @ plane.directions) if is_boxy else plane


def _cylinder(corners: Floats) -> Chart:
    from scipy.optimize import least_squares

    points, normals = np.unique(corners.reshape(-1, 3), axis=0), _normals(corners)
    centre, scale = points.mean(axis=0), np.ptp(points, axis=0).max()
    frame = _frame(np.linalg.eigh(normals.T * geometry.measures(corners) @ normals)[1][:, 0])
    local = (points - centre) @ frame.T / scale
    x, y, _ = np.linalg.lstsq(np.column_stack([2 * local[:, :2], np.ones(len(local))]), (local[:, :2] ** 2).sum(1))[0]

    def radii(fit: Floats) -> Floats:
        """The axis passes through (x, y, 0), with two slopes."""
        axis = np.append(fit[2:], 1.0)
        return np.linalg.norm(np.cross(local - np.append(fit[:2], 0.0), axis / np.linalg.norm(axis)), axis=1)

    fit = least_squares(lambda each: radii(each) - radii(each).mean(), [x, y, 0, 0], xtol=1e-12).x
    axis, origin = _snapped(np.append(fit[2:], 1.0) @ frame), centre + scale * fit[:2] @ frame[:2]
    frame, radius = _frame(axis), float(scale * radii(fit).max())
    chart = Cylinder(("around", "along"), origin - origin @ axis * axis, frame, radius)
    outwards = (corners.mean(axis=1) - origin) @ frame[:2].T
    facing = np.abs(np.einsum("ni,ni->n", outwards, normals @ frame[:2].T)) / radius
    if np.ptp(radii(fit)) > _FACETED * radii(fit).max() or facing.min() < math.cos(math.pi / 6):
        raise NoSheet("it is neither flat nor a cylinder")
    covered = spans(_outline(chart, corners))
    gaps = np.diff(np.append(np.ravel(covered)[1:], covered[0][0] + math.tau * radius))[::2]
    if gaps.max() <= _FLAT * radius:
        return chart
    seam = covered[(int(gaps.argmax()) + 1) % len(covered)][0] / radius  # it goes into the widest gap
    turn = np.array([[math.cos(seam), math.sin(seam), 0], [-math.sin(seam), math.cos(seam), 0], [0, 0, 1]])
    return Cylinder(chart.axes, chart.origin, turn @ frame, radius)


def _layer(corners: Floats) -> Chart:
    """Its normal is that of the facets which lie most nearly across its thinnest direction."""
    centres = corners.mean(axis=1)
    offsets = (corners - np.average(centres, 0, sizes := geometry.volumes(corners))).transpose(1, 0, 2)
    inertia = sum(each.T * sizes @ each for each in (*offsets, offsets.sum(axis=0)))
    thinnest, normals = (
        np.linalg.eigh(inertia)[1][:, 0],
        _normals(corners[:, reference.entities(3, 2)].reshape(-1, 3, 3)),
    )
    near = normals[np.abs(normals @ thinnest) > 1 - _FACETED]
    if not len(near):
        raise NoSheet("it is no layer of constant thickness")
    _, first, counts = np.unique((near * np.sign(near @ thinnest)[:, None]).round(4), True, False, True, axis=0)
    return _plane(centres.mean(axis=0), near[first[counts.argmax()]])


def _outline(chart: Chart, corners: Floats) -> Shape:
    if corners.shape[1] == 4:  # of a layer, the facets that are on its lower face
        facets = corners[:, reference.entities(3, 2)].reshape(-1, 3, 3)
        heights = facets @ np.cross(*chart.directions)
        corners = facets[heights.max(axis=1) <= heights.min() + _FLAT * np.ptp(corners, axis=(0, 1)).max()]
        if not len(corners):
            raise NoSheet("it is no layer of constant thickness")
    flat = chart.flatten(corners)[1]
    outline = _welded(joined(shapely.polygons(flat[geometry.volumes(flat) > 0])))
    if isinstance(chart, Cylinder):
        _, low, _, high = outline.bounds
        outline = joined([outline & shapely.box(0, low, math.tau * chart.size, high)])
    return outline.simplify(1e-9 * math.sqrt(outline.area))


def _welded(shape: Shape) -> Shape:
    """Without the cracks that round-off leaves between simplices."""
    crack = 1e-9 * np.ptp(np.reshape(shape.bounds, (2, 2)), axis=0).max()
    welded = grown(grown(shape, crack), -crack)
    counts = [(len(pieces(each)), sum(len(one.interiors) for one in pieces(each))) for each in (shape, welded)]
    return shape if counts[0] == counts[1] else joined([welded])


def _rounded(outline: Shape, chart: Chart, patch: Patch) -> Shape:
    """Each edge of the outline that the mesh knows as a curve follows that. Collective."""
    from scipy.spatial import KDTree

    mesh, curves, shares = patch.mesh, patch.mesh.curves, np.linspace(0, 1, _ARC + 1)[:, None]
    assert curves is not None
    rows, vertices = np.flatnonzero(np.isin(curves.cells, patch.cells)), np.eye(mesh.dim + 1)
    inside = np.concatenate(
        [(1 - shares) * vertices[a] + shares * vertices[b] for a, b in reference.entities(mesh.dim, 1)]
    )
    arcs = (inside @ mesh.corners(curves.cells[rows]) + curves.at(inside, rows)).reshape(-1, _ARC + 1, mesh.dim)
    arcs = chart.flatten(np.concatenate(mesh.comm.allgather(arcs)))[1]
    if not len(arcs):
        return outline
    arcs, size = np.concatenate([arcs, arcs[:, ::-1]]), math.sqrt(outline.area)
    tree = KDTree(arcs[:, [0, -1]].reshape(-1, 4))

    def followed(ring: Floats) -> Floats:
        distances, nearest = tree.query(np.hstack([ring, np.roll(ring, -1, axis=0)]))
        pairs = zip(ring, distances, nearest, strict=True)
        return np.vstack([[start, *arcs[row, 1:-1]] if miss < _FLAT * size else start for start, miss, row in pairs])

    rings = [[followed(ring) for ring in rings_of(each)] for each in pieces(outline)]
    return joined([shapely.Polygon(outer, holes).buffer(0) for outer, *holes in rings]).simplify(1e-9 * size)
