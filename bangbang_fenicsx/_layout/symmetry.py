"""The symmetries of a problem, as seen on its sheet. Each is a mean over some images of every pixel."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse
import shapely

from .._base.arrays import Floats
from .._data.drawings.shapes import Shape
from .rasters import Raster

_ALIKE = 0.01
"""The share of its area by which an outline may differ from its image, as a meshed circle does."""
_ORDERS = (12, 10, 8, 6, 5, 4, 3, 2)
_MIRRORS = 12
"""So many mirror lines are tried at even angles, and one through the farthest corner."""

type Mean = list[scipy.sparse.csr_array]
"""Matrices that act in turn."""


@dataclass(frozen=True)
class Symmetry:
    factors: tuple[scipy.sparse.csr_array, ...] = ()

    def apply(self, image: Floats) -> Floats:
        result = image.ravel()
        for factor in self.factors:
            result = factor @ result
        return result.reshape(image.shape)

    def transposed(self, gradient: Floats) -> Floats:
        return Symmetry(tuple(each.T for each in self.factors[::-1])).apply(gradient)


def find_symmetry(
    raster: Raster, outline: Shape, measures: Floats, is_harmless: Callable[[Symmetry], bool]
) -> Symmetry:
    """The greatest that the outline has, and that `is_harmless` to the optimum."""
    result, centre = Symmetry(), np.array(outline.centroid.coords[0])
    for means in (
        _straight(raster, outline, measures),
        _turns(raster, outline, centre, measures),
        _mirrors(raster, outline, centre),
    ):
        trials = (Symmetry((*result.factors, *each)) for each in means)
        result = next(filter(is_harmless, trials), result)
    return result


def _straight(raster: Raster, outline: Shape, measures: Floats) -> Iterator[Mean]:
    if min(raster.counts) > 1 and outline.area > (1 - _ALIKE) * outline.envelope.area:
        for axis in (0, 1):
            yield _along(np.indices(raster.counts)[axis].ravel().astype(float), measures)


def _turns(raster: Raster, outline: Shape, centre: Floats, measures: Floats) -> Iterator[Mean]:
    if _is_kept(outline, centre, _turn(1.0)):
        yield _along(np.linalg.norm(raster.centres - centre, axis=1) / raster.steps[0], measures)
    for order in _ORDERS:
        if _is_kept(outline, centre, _turn(math.tau / order)):
            yield _over(raster, centre, [_turn(each * math.tau / order) for each in range(order)])


def _mirrors(raster: Raster, outline: Shape, centre: Floats) -> Iterator[Mean]:
    corners = shapely.get_coordinates(outline) - centre
    farthest = math.atan2(*corners[np.hypot(*corners.T).argmax()][::-1])
    for angle in (*np.arange(_MIRRORS) * math.pi / _MIRRORS, farthest):
        if _is_kept(outline, centre, mirror := _turn(2 * angle) * [1, -1]):
            yield _over(raster, centre, [np.eye(2), mirror])


def _turn(angle: float) -> Floats:
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])


def _is_kept(outline: Shape, centre: Floats, matrix: Floats) -> bool:
    image = shapely.transform(outline, lambda points: centre + (points - centre) @ matrix.T)
    return (outline ^ image.buffer(0)).area < _ALIKE * outline.area


def _hats(positions: Floats, count: int) -> tuple[np.ndarray, Floats]:
    """The two nodes beside each position, and their shares."""
    positions = np.clip(positions.round(9), 0, count - 1)
    first = positions.astype(int)
    return np.array([first, np.minimum(first + 1, count - 1)]), np.array([1 + first - positions, positions - first])


def _rows(columns: np.ndarray, shares: Floats, width: int) -> scipy.sparse.csr_array:
    """The last axis of both arrays runs over the rows."""
    rows = np.broadcast_to(np.arange(columns.shape[-1]), columns.shape)
    return scipy.sparse.csr_array(
        (shares[shares > 0], (rows[shares > 0], columns[shares > 0])), (columns.shape[-1], width)
    )


def _along(positions: Floats, measures: Floats) -> Mean:
    """Over the level lines of a position."""
    spread = _rows(*_hats(positions, count := int(positions.max()) + 2), count)
    gather = spread.T * (measures.ravel() + 1e-9 * measures.max())
    return [scipy.sparse.csr_array(gather / np.maximum(gather.sum(axis=1), 1e-300)[:, None]), spread]


def _over(raster: Raster, centre: Floats, matrices: list[Floats]) -> Mean:
    result = scipy.sparse.csr_array((raster.size, raster.size))
    for matrix in matrices:
        places = (centre + (raster.centres - centre) @ matrix.T - raster.low) / raster.steps - 0.5
        (i, along), (j, across) = (_hats(places[:, axis], raster.counts[axis]) for axis in (0, 1))
        result += _rows(i[:, None] * raster.counts[1] + j, along[:, None] * across / len(matrices), raster.size)
    return [result]
