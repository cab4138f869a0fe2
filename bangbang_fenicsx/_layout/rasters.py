"""The pixels on which a layout is searched, in the plane of its sheet."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import contourpy
import numpy as np
import shapely
from scipy import ndimage
from scipy.spatial import KDTree

from .._base.arrays import Bools, Floats, Ints
from .._cutting import geometry
from .._cutting.cut import Pieces
from .._data.drawings.shapes import Shape, joined, triangles_of
from .._data.drawings.sheets import Sheet
from .._data.drawings.stencils import clipped

_BATCH = 20_000
"""The pairs of a simplex and a pixel that are cut at once."""
_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
_SIMPLIFIED = 0.01
"""Of a pixel: how far a level line may move, for the sake of fewer points."""


@dataclass(frozen=True, eq=False)
class Raster:
    """An image on it has the shape `counts`, with x first. A line has a single row of pixels."""

    low: Floats
    steps: Floats
    counts: tuple[int, int]

    @staticmethod
    def over(sheet: Sheet, step: float, margin: int) -> "Raster":
        """Square pixels about the sheet's middle, with some more on each side."""
        low, high = np.reshape(sheet.outline.bounds, (2, 2))
        counts, steps = np.ceil((high - low) / step - 1e-6).astype(int) + 2 * margin, np.full(2, step)
        if sheet.chart.is_line:
            counts[1], steps[1] = 1, high[1] - low[1]
        return Raster((low + high - counts * steps) / 2, steps, (int(counts[0]), int(counts[1])))

    @property
    def size(self) -> int:
        return math.prod(self.counts)

    @cached_property
    def centres(self) -> Floats:
        """Shape (pixels, 2)."""
        return self.low + (np.indices(self.counts).reshape(2, -1).T + 0.5) * self.steps

    def overlaps(self, flat: Floats) -> Iterator[tuple[Pieces, Ints]]:
        """Batches of the parts into which the pixels cut some simplices, and the pixel of each part."""
        flat = (flat - self.low) / self.steps
        first = np.clip(np.floor(flat.min(axis=1) + 1e-9), 0, self.counts).astype(int)
        spans = np.maximum(np.clip(np.ceil(flat.max(axis=1) - 1e-9), 0, self.counts).astype(int) - first, 0)
        ends = np.cumsum(spans.prod(axis=1))
        for start in range(0, int(ends[-1]) if len(ends) else 0, _BATCH):
            pairs = np.arange(start, min(start + _BATCH, ends[-1]))
            rows = np.searchsorted(ends, pairs, side="right")
            pixels = first[rows] + np.column_stack(np.divmod(ends[rows] - 1 - pairs, spans[rows, 1]))
            parts = clipped(flat[rows], pixels[:, None] + _CORNERS)
            yield Pieces(rows[parts.parent], parts.corners, parts.weight), pixels[parts.parent] @ (self.counts[1], 1)

    def integrals(self, flat: Floats, sizes: Floats, values: Floats | None = None) -> Floats:
        """Over each pixel, of 1 on some simplices; or of the affine function with `values` at their corners."""
        result = np.zeros(self.size)
        for parts, pixels in self.overlaps(flat):
            means = 1.0 if values is None else parts.interpolate(values).mean(axis=1)
            np.add.at(result, pixels, sizes[parts.parent] * parts.weight * means)
        return result.reshape(self.counts)

    def cover(self, shape: Shape) -> Floats:
        """The share of each pixel that lies in a shape."""
        triangles = triangles_of(shape)
        return self.integrals(triangles, geometry.volumes(triangles)) / self.steps.prod()

    def depths(self, shape: Shape, reach: float) -> Floats:
        """The distance of each centre from a shape's border, negative outside it, and cut off at a `reach`."""
        if shape.is_empty:
            return np.full(self.counts, -2 * reach)
        border = shapely.get_coordinates(shapely.segmentize(shape, self.steps[0] / 2))
        distances = np.minimum(KDTree(border, 64).query(self.centres, distance_upper_bound=reach)[0], reach)
        shapely.prepare(shape)
        return np.where(shapely.contains_xy(shape, self.centres), distances, -distances).reshape(self.counts)

    def boxes(self, rows: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Shape:
        """The union of some parts of rows, whose ends count pixels."""
        low, high = (self.low + np.column_stack(each) * self.steps for each in ((starts, rows), (ends, rows + 1)))
        return joined(shapely.box(*low.T, *high.T)).simplify(0)

    def blurred(self, image: Floats, weights: Floats, width: float) -> Floats:
        """The weighted mean under a Gaussian of that deviation. Beyond its reach, the nearest such mean."""
        sums, norms = (
            ndimage.gaussian_filter(each, width / self.steps, mode="constant") for each in (image * weights, weights)
        )
        is_known = norms > 1e-3 * weights.max()
        return (sums / np.where(is_known, norms, 1))[self.nearest(is_known)]

    def nearest(self, is_chosen: Bools) -> tuple[Ints, ...]:
        """An index that takes each pixel to the nearest chosen one."""
        return tuple(ndimage.distance_transform_edt(~is_chosen, self.steps, False, True))

    def above_zero(self, image: Floats) -> Shape:
        """Where an image is positive, between its pixels' centres. It reaches beyond the raster."""
        x, y = (self.low[axis] + (np.arange(-1, self.counts[axis] + 1) + 0.5) * self.steps[axis] for axis in (0, 1))
        lines = contourpy.contour_generator(x, y, np.pad(image, 1, "edge").T, fill_type="OuterOffset", quad_as_tri=True)
        rings = (np.split(points, starts[1:-1]) for points, starts in zip(*lines.filled(0.0, np.inf), strict=True))
        polygons = shapely.make_valid([shapely.Polygon(outer, holes) for outer, *holes in rings])
        return joined(polygons).simplify(_SIMPLIFIED * self.steps[0])
