"""A drawing as a function on a control's place, and its exact integrals over the simplices of a mesh."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from ..._base.arrays import Floats, Ints, chunks, digest_of, sum_by
from ..._cutting import geometry, reference
from ..._cutting.cut import Pieces
from ..._mesh.patch import Patch
from ..projection import Projection
from .charts import Chart
from .shapes import Shape, triangles_of

_BATCH = 2000
"""The simplices whose overlaps are found at once."""


@dataclass(frozen=True, eq=False)
class Stencil:
    """It has a value on each of some shapes in a chart's plane, which do not overlap. Each rank holds all of them."""

    chart: Chart
    shapes: Sequence[Shape]
    values: Sequence[float]
    elsewhere: float = 0.0

    @property
    def digest(self) -> str:
        corners = shapely.get_coordinates(list(self.shapes))
        return digest_of(corners, np.array([*self.values, self.elsewhere]))

    @property
    def is_positive(self) -> bool:
        return min(*self.values, self.elsewhere, 0) == 0

    def at(self, points: Floats) -> Floats:
        """At points of the place."""
        rows, flat = self.chart.flatten(points[:, None])
        result = np.full(len(points), self.elsewhere)
        for shape, value in zip(self.shapes, self.values, strict=True):
            shapely.prepare(shape)
            result[rows[shapely.intersects_xy(shape, flat[:, 0])]] = value
        return result

    def project(self, patch: Patch, degree: int) -> Projection:
        """Onto polynomials on each simplex of the patch."""
        mass, values = reference.mass(patch.dim, degree), np.array(self.values, float)
        parts = self.moments(patch, degree)
        moments = self.elsewhere * mass.sum(axis=0) + np.tensordot(values - self.elsewhere, parts, 1)
        squares = self.elsewhere**2 + (values**2 - self.elsewhere**2) @ parts.sum(axis=2)
        coefficients = moments @ np.linalg.inv(mass)
        return Projection(coefficients, np.maximum(squares - np.einsum("ni,ni->n", coefficients, moments), 0))

    def moments(self, patch: Patch, degree: int) -> Floats:
        """For each shape and simplex, the mean over the simplex of the shape's indicator times each basis function."""
        (points, weights), (triangles, owners, tree) = reference.quadrature(patch.dim, degree), self._triangles
        count, (rows, flat) = len(patch), self.chart.flatten(patch.corners())
        result = np.zeros((len(self.shapes) * count, len(reference.nodes(patch.dim, degree))))
        for simplices, found in _meeting(flat, tree):
            parts = clipped(flat[simplices], triangles[found])
            means = weights @ reference.basis(degree, points @ parts.corners) * parts.weight[:, None]
            index, position = np.unique((owners[found] * count + rows[simplices])[parts.parent], return_inverse=True)
            result[index] += sum_by(position, means, len(index))
        return result.reshape(len(self.shapes), count, result.shape[1])

    @cached_property
    def _triangles(self) -> tuple[Floats, Ints, shapely.STRtree]:
        """Anticlockwise; the shape of each; and their search tree."""
        parts = [triangles_of(shape) for shape in self.shapes]
        owners = np.repeat(np.arange(len(parts)), [len(each) for each in parts])
        triangles = np.concatenate([np.empty((0, 3, 2)), *parts])
        areas = geometry.signed_volumes(triangles)
        triangles = np.where(areas[:, None, None] < 0, triangles[:, ::-1], triangles)[areas != 0]
        return triangles, owners[areas != 0], shapely.STRtree(shapely.polygons(triangles))


def _meeting(flat: Floats, tree: shapely.STRtree) -> Iterator[tuple[Ints, Ints]]:
    """Batches of pairs of a simplex and a triangle that meets its box."""
    low, high = flat.min(axis=1), flat.max(axis=1)
    margin = 1e-9 * (high - low).max(axis=1, keepdims=True)  # on a line, a box has no height
    for start in range(0, len(flat), _BATCH):
        boxes = shapely.box(*np.hstack([low - margin, high + margin])[start : start + _BATCH].T)
        simplices, found = tree.query(boxes, "intersects")
        for part in chunks(len(found), 16) if len(found) else ():
            yield start + simplices[part], found[part]


def clipped(flat: Floats, convex: Floats) -> Pieces:
    """The part of each simplex, given by its corners in the plane, that lies over an anticlockwise convex polygon."""
    edges = np.roll(convex, -1, axis=1) - convex
    inwards = np.stack([-edges[:, :, 1], edges[:, :, 0]], axis=2)
    heights = np.einsum("nek,nevk->nev", inwards, flat[:, None] - convex[:, :, None])
    parts = Pieces.whole(np.flatnonzero((heights.max(axis=2) > 0).all(axis=1)), flat.shape[1] - 1)
    for side in heights.transpose(1, 0, 2):
        is_cut = side.min(axis=1)[parts.parent] < 0
        parts = Pieces.join([parts[~is_cut], parts[is_cut].above(side)]) if is_cut.any() else parts
    return parts
