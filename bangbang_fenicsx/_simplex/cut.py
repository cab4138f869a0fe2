"""The cut kernel: split simplices where an affine function is zero.

With k vertices below zero and l at or above it, the lower part of a simplex is combinatorially the
product of a (k-1)- and an l-simplex, and the monotone paths through a k x (l+1) grid triangulate it.
Each step of a path brings in one new vertex, so a piece's volume is a product of edge ratios:
nothing cancels, however thin the piece.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Bools, Floats, Ints, row_range


@dataclass(frozen=True)
class Pieces:
    """Simplices that lie inside parent simplices."""

    parent: Ints
    corners: Floats
    """Barycentric coordinates in the parent, shape (pieces, corners, d + 1)."""
    weight: Floats
    """The measure of each piece over the volume of its parent."""
    are_whole: bool = False
    """A shortcut: each piece is known to be its parent."""

    @staticmethod
    def whole(parents: Ints, dim: int) -> "Pieces":
        identity = np.broadcast_to(np.eye(dim + 1), (len(parents), dim + 1, dim + 1))
        return Pieces(parents, identity, np.ones(len(parents)), are_whole=True)

    @staticmethod
    def join(parts: Sequence["Pieces"]) -> "Pieces":
        return Pieces(
            np.concatenate([part.parent for part in parts]),
            np.concatenate([part.corners for part in parts]),
            np.concatenate([part.weight for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.parent)

    def __getitem__(self, index: Bools | Ints | slice) -> "Pieces":
        if self.are_whole:
            return Pieces.whole(self.parent[index], self.corners.shape[2] - 1)
        return Pieces(self.parent[index], self.corners[index], self.weight[index])

    def interpolate(self, values: Floats) -> Floats:
        """An affine function at the pieces' corners, from its values at the parents' vertices."""
        at_vertices = values.take(self.parent, axis=0)
        return at_vertices if self.are_whole else np.einsum("nav,nv->na", self.corners, at_vertices)

    def inside(self, outer: "Pieces") -> "Pieces":
        """These pieces of the pieces `outer`, as pieces of the parents of `outer`."""
        if outer.are_whole:
            return Pieces(outer.parent[self.parent], self.corners, self.weight)
        around = outer[self.parent]
        corners = around.corners if self.are_whole else self.corners @ around.corners
        return Pieces(around.parent, corners, self.weight * around.weight)

    def split(self, values: Floats) -> tuple["Pieces", "Pieces"]:
        """The parts below and above the zero of an affine function, given at the parents' vertices.

        A piece on which the function vanishes counts as above.
        """
        values = self.interpolate(values)
        low, high = row_range(values)
        below, above = [self[(low < 0) & (high <= 0)]], [self[low >= 0]]
        for parents, negative, rest in _by_sign_count(values, np.flatnonzero((low < 0) & (high > 0))):
            below += [part.inside(self) for part in _side(values, parents, negative, rest)]
            above += [part.inside(self) for part in _side(values, parents, rest, negative)]
        return Pieces.join(below), Pieces.join(above)


def interface(values: Floats) -> Pieces:
    """The zero set, as simplices with d corners. Their weight is the measure over |gradient|.

    A facet on which the function vanishes belongs to the simplex on its negative side.
    """
    dim = values.shape[1] - 1
    low, high = row_range(values)
    parts = [Pieces(np.empty(0, np.intp), np.empty((0, dim, dim + 1)), np.empty(0))]
    for parents, negative, rest in _by_sign_count(values, np.flatnonzero((low < 0) & (high >= 0))):
        rise = values[parents, rest[:, 0]] - values[parents, negative[:, 0]]
        parts += [
            Pieces(parents, corners, dim * ratio / rise)
            for corners, ratio in _staircases(values, parents, negative, rest, first_column=1)
        ]
    result = Pieces.join(parts)
    return result[result.weight > 0]


def _by_sign_count(values: Floats, cut: Ints) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Group simplices by their number of negative vertices; yield them, those vertices and the others."""
    order = np.argsort(values[cut], axis=1)
    negatives = (values[cut] < 0).sum(axis=1)
    for count in range(1, values.shape[1]):
        chosen = negatives == count
        if chosen.any():
            yield cut[chosen], order[chosen, :count], order[chosen, count:]


def _side(values: Floats, parents: Ints, near: Ints, far: Ints) -> list[Pieces]:
    pieces = (Pieces(parents, *path) for path in _staircases(values, parents, near, far, first_column=0))
    return [piece if piece.weight.all() else piece[piece.weight > 0] for piece in pieces]


def _staircases(
    values: Floats, parents: Ints, near: Ints, far: Ints, first_column: int
) -> Iterator[tuple[Floats, Floats]]:
    """The corners and the product of edge ratios of each monotone path through the grid.

    Grid point (i, 0) is near vertex i, and (i, j) is the zero on the edge from there to far vertex j - 1.
    """
    count, rows, columns = len(parents), near.shape[1], far.shape[1] + 1
    start = values[parents[:, None], near].T[:, None]
    end = values[parents[:, None], far].T[None]
    near_share, far_share = np.ones((rows, columns, count)), np.zeros((rows, columns, count))
    near_share[:, 1:], far_share[:, 1:] = np.abs(end / (end - start)), np.abs(start / (end - start))
    steps = rows - 1 + columns - 1 - first_column
    everyone = np.arange(count)
    for downs in itertools.combinations(range(1, steps + 1), rows - 1):
        corners = np.zeros((count, steps + 1, values.shape[1]))
        ratio = np.ones(count)
        row, column = 0, first_column
        for step in range(steps + 1):
            if step in downs:
                row += 1
                ratio *= near_share[row, column]
            elif step:
                column += 1
                ratio *= far_share[row, column]
            corners[everyone, step, near[:, row]] = near_share[row, column]
            if column:
                corners[everyone, step, far[:, column - 1]] = far_share[row, column]
        yield corners, ratio
