"""Measures and coordinates of simplices, given by their corners: arrays of shape (n, d + 1, d)."""

import math
from collections.abc import Sequence

import numpy as np

from .._base.arrays import Floats
from .reference import entities


def determinants(rows: Sequence[Sequence[Floats]]) -> Floats:
    """Of matrices with up to 3 rows, given as an array for each entry. NumPy's own take many times as long."""
    if len(rows) == 1:
        return rows[0][0]
    if len(rows) == 2:
        return rows[0][0] * rows[1][1] - rows[0][1] * rows[1][0]
    a, b, c = rows
    return a[0] * (b[1] * c[2] - b[2] * c[1]) + a[1] * (b[2] * c[0] - b[0] * c[2]) + a[2] * (b[0] * c[1] - b[1] * c[0])


def signed_volumes(corners: Floats) -> Floats:
    dim = corners.shape[2]
    edges = [[corners[:, i + 1, k] - corners[:, 0, k] for k in range(dim)] for i in range(dim)]
    return determinants(edges) / math.factorial(dim)


def volumes(corners: Floats) -> Floats:
    return np.abs(signed_volumes(corners))


def measures(corners: Floats) -> Floats:
    """Of simplices of any dimension in space, such as facets."""
    edges = corners[:, 1:] - corners[:, :1]
    return np.abs(np.linalg.qr(edges.mT, "r").diagonal(0, 1, 2).prod(axis=1)) / math.factorial(edges.shape[1])


def edge_lengths(corners: Floats) -> Floats:
    """Shape (n, edges), in DOLFINx's order."""
    dim = corners.shape[2]
    squares = [sum((corners[:, i, k] - corners[:, j, k]) ** 2 for k in range(dim)) for i, j in entities(dim, 1)]
    return np.sqrt(np.stack(squares, axis=1))


def barycentric_gradients(corners: Floats) -> Floats:
    """Shape (n, d + 1, d). Each is normal to the facet opposite its vertex, and points inwards."""
    edges = corners[:, 1:] - corners[:, :1]
    if corners.shape[2] == 1:
        cofactors = np.ones_like(edges)
    elif corners.shape[2] == 2:
        cofactors = edges[:, ::-1, ::-1] * np.array([[1, -1], [-1, 1]])
    else:
        cofactors = np.cross(edges[:, [1, 2, 0]], edges[:, [2, 0, 1]])
    gradients = cofactors / np.einsum("nk,nk->n", cofactors[:, 0], edges[:, 0])[:, None, None]
    return np.concatenate([-np.einsum("nvk->nk", gradients)[:, None], gradients], axis=1)


def barycentric(corners: Floats, points: Floats) -> Floats:
    """The coordinates of point i in simplex i."""
    result = np.einsum("nvk,nk->nv", barycentric_gradients(corners), points - corners[:, 0])
    result[:, 0] += 1
    return result


def map_points(corners: Floats, points: Floats) -> Floats:
    """The same barycentric points in every simplex, shape (d, points, n): the layout that tapes take."""
    by_axis = np.ascontiguousarray(corners.transpose(2, 1, 0))
    if corners.shape[1] > corners.shape[2]:
        return points @ by_axis
    return by_axis[:, :1] + points @ (by_axis - by_axis[:, :1])  # a facet in the plane x = c stays exactly in it
