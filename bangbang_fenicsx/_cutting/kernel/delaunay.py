"""Delaunay's simplices of many points in 2D or 3D."""

import numpy as np

from ..._base.arrays import Floats, Ints
from .library import call_triangulator

_BITS = {2: 29, 3: 23}
"""Of a coordinate, so that the determinant of a sphere fits into 128."""
_CELLS_PER_POINT = {2: 3, 3: 12}
"""Random points have 2 and 6.8."""
_ROUNDS = 8
"""Each round inserts about so many times the points of the one before, so that the mesh is never lopsided."""


def triangulate(points: Floats) -> Ints | None:
    """None for points that whole coordinates cannot tell apart, or that have unusually many simplices."""
    from scipy.spatial import KDTree

    count, dim = points.shape
    whole = np.rint((points - points.min(axis=0)) * (2 ** _BITS[dim] / np.ptp(points, axis=0).max()))
    if (first := _first_simplex(whole)) is None:
        return None
    rounds = np.asarray(np.random.default_rng(0).geometric(1 - 1 / _ROUNDS, count))
    order = KDTree(points, 32, compact_nodes=False, balanced_tree=False).indices  # neighbours follow each other
    order = order[np.argsort(-rounds[order], kind="stable")]
    order = np.append(first, order[~np.isin(order, first)]).astype(np.int32)
    capacity, used = _CELLS_PER_POINT[dim] * count + 100, np.zeros(1, np.int64)
    cells, cavity = np.empty((capacity, 2 * dim + 3), np.int32), np.empty(capacity, np.int32)
    call_triangulator(dim, count, whole[order].astype(np.int32), capacity, cells, cavity, used)
    vertices = cells[: used[0], : dim + 1]
    return order[vertices[vertices.min(axis=1, initial=0) == 0]] if used[0] else None


def _first_simplex(points: Floats) -> list[int] | None:
    """A large one of positive orientation: each vertex is the point farthest from the span of those before."""
    chosen, offsets = [0], points - points[0]
    for _ in range(points.shape[1]):
        squares = np.einsum("nk,nk->n", offsets, offsets)
        chosen.append(farthest := int(squares.argmax()))
        if squares[farthest] < 1:
            return None
        offsets = offsets - np.outer(offsets @ offsets[farthest] / squares[farthest], offsets[farthest])
    return chosen if np.linalg.det(points[chosen[1:]] - points[0]) > 0 else [chosen[1], 0, *chosen[2:]]
