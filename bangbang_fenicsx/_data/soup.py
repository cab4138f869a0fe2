"""A function that is affine on each of some loose simplices, and its exact integrals over those of a mesh."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Floats, Ints, chunks, digest_of
from .._base.parallel import total
from .._cutting import geometry, reference
from .._cutting.cut import Pieces
from .._mesh.patch import Patch
from .projection import Projection

_TOUCHING = 1e-9
"""In barycentric coordinates, two simplices that overlap by less only touch."""
_FACING, _NEAR = 0.8, 0.25
"""Two facets stand for one surface if the cosine between them is above the first, and their distance below the second
share of the larger one's width. So a round surface may be meshed anew."""
_BATCH = 20_000


@dataclass(frozen=True, eq=False)
class Soup:
    """It is zero beside its simplices, which are cells or facets. Each rank holds all of them."""

    corners: Floats
    values: Floats
    """At the corners."""

    @property
    def digest(self) -> str:
        """It does not depend on the order of the simplices."""
        amounts = self.sizes * self.values.mean(axis=1)
        moments = [amounts.sum(), np.abs(amounts).sum(), *(np.abs(amounts) @ self.corners.mean(axis=1) ** 2)]
        return digest_of(np.array(moments, np.float32).astype(float))

    @cached_property
    def sizes(self) -> Floats:
        return geometry.measures(self.corners)

    def project(self, patch: Patch, degree: int) -> Projection:
        """Onto polynomials on each simplex of the patch. What lies beside the patch is `unresolved`. Collective."""
        (points, weights), mass = reference.quadrature(patch.dim, max(degree + 1, 2)), reference.mass(patch.dim, degree)
        moments, squares, corners = np.zeros((len(patch), len(mass))), np.zeros(len(patch)), patch.corners()
        amounts, covered = self.sizes * np.abs(self.values).mean(axis=1), 0.0
        for own, rows in _overlapping_boxes(self.corners, corners):
            own, rows, inside = _in_frames(self.corners, own, corners, rows)
            pieces = _clipped(inside)
            rule = (self.sizes[own[pieces.parent]] * pieces.weight / patch.sizes[rows[pieces.parent]])[
                :, None
            ] * weights
            covered += float(amounts[own[pieces.parent]] @ pieces.weight)
            values = pieces.interpolate(self.values[own]) @ points.T
            table = reference.basis(degree, points @ pieces.corners @ inside[pieces.parent])
            np.add.at(moments, rows[pieces.parent], np.einsum("nq,nqi->ni", rule * values, table))
            np.add.at(squares, rows[pieces.parent], np.einsum("nq,nq->n", rule, values**2))
        coefficients = moments @ np.linalg.inv(mass)
        remainder = np.maximum(squares - np.einsum("ni,ni->n", coefficients, moments), 0)
        covered = total(patch.mesh.comm, covered) * min(patch.locus.factor, 1)  # an interface has two sides
        return Projection(coefficients, remainder, 1 - covered / amounts.sum() if amounts.any() else 0.0)


def _overlapping_boxes(first: Floats, second: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Batches of pairs of simplices. Those of about one size share a search tree."""
    from scipy.spatial import KDTree

    if not (len(first) and len(second)):
        return
    is_surface = first.shape[1] <= first.shape[2]
    centres = [(each.min(axis=1) + each.max(axis=1)) / 2 for each in (first, second)]
    radii = [np.ptp(each, axis=1) / 2 for each in (first, second)]
    radii = [
        each + is_surface * _NEAR * each.max(axis=1, keepdims=True) + 1e-12 * np.abs(second).max() for each in radii
    ]
    unit = np.median(radii[1], axis=0) + np.finfo(float).tiny  # flat cells become round
    reaches = [(each / unit).max(axis=1) for each in radii]
    ranks = np.ceil(np.log2(np.maximum(reaches[0], reaches[1].min() / 2))), np.ceil(np.log2(reaches[1] + 1e-300))
    classes = [[np.flatnonzero(each == rank) for rank in np.unique(each)] for each in ranks]
    batches = [
        [each[start : start + _BATCH] for each in side for start in range(0, len(each), _BATCH)] for side in classes
    ]
    trees = [[(rows, KDTree(centres[side][rows] / unit)) for rows in batches[side]] for side in (0, 1)]
    for (own, own_tree), (rows, tree) in itertools.product(*trees):
        reach = reaches[0][own].max() + reaches[1][rows].max()
        pairs = own_tree.sparse_distance_matrix(tree, reach, p=np.inf, output_type="ndarray")
        i, j = own[pairs["i"]], rows[pairs["j"]]
        meet = np.flatnonzero((np.abs(centres[0][i] - centres[1][j]) <= radii[0][i] + radii[1][j]).all(axis=1))
        for part in chunks(len(meet), 4) if len(meet) else ():
            yield i[meet[part]], j[meet[part]]


def _in_frames(loose: Floats, own: Ints, meshed: Floats, rows: Ints) -> tuple[Ints, Ints, Floats]:
    """The pairs that may overlap, and the corners of each loose simplex in the barycentric terms of the other."""
    first, second = loose[own], meshed[rows]
    offsets, edges = first - second[:, :1], second[:, 1:] - second[:, :1]
    if edges.shape[1] == edges.shape[2]:
        shares, is_kept = offsets @ geometry.barycentric_gradients(second)[:, 1:].mT, np.ones(len(own), bool)
    else:
        shares = np.linalg.solve(edges @ edges.mT, edges @ offsets.mT).mT
        widths = np.maximum(*(np.ptp(each, axis=1).max(axis=1) for each in (first, second)))
        is_kept = np.linalg.norm(offsets - shares @ edges, axis=2).min(axis=1) <= _NEAR * widths
        is_kept &= geometry.measures(shares @ edges) >= _FACING * geometry.measures(first)
    inside = np.concatenate([1 - shares.sum(axis=2, keepdims=True), shares], axis=2)
    is_kept &= (inside.max(axis=1) > _TOUCHING).all(axis=1)
    return own[is_kept], rows[is_kept], inside[is_kept]


def _clipped(inside: Floats) -> Pieces:
    """The parts of simplices in which all their `inside` coordinates are positive."""
    dim, is_within = inside.shape[1] - 1, (inside > -_TOUCHING).all(axis=(1, 2))
    whole, cut = (Pieces.whole(np.flatnonzero(each), dim) for each in (is_within, ~is_within))
    for vertex in range(dim + 1) if len(cut) else ():
        cut = cut.above(np.where(np.abs(inside[:, :, vertex]) < _TOUCHING, 0, inside[:, :, vertex]))
    return Pieces.join([whole, cut])
