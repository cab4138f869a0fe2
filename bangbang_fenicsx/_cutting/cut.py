"""Pieces of simplices, split by the kernel where an affine function is zero."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Bools, Floats, Ints
from .kernel.pieces import collect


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
        return self._side(values, is_below=True), self._side(values, is_below=False)

    def above(self, values: Floats) -> "Pieces":
        """The second of those alone."""
        return self._side(self.interpolate(values), is_below=False)

    def _side(self, values: Floats, is_below: bool) -> "Pieces":
        values, dim = np.ascontiguousarray(values, np.float64), values.shape[1] - 1
        found = collect(dim, "side", len(self), values, int(is_below), corners=dim + 1, expected=dim * len(self))
        return Pieces(*found[:3]).inside(self)


def interface(values: Floats) -> Pieces:
    """The zero set, as simplices with d corners. Their weight is the measure over |gradient|.

    A facet on which the function vanishes belongs to the simplex on its negative side.
    """
    values, dim = np.ascontiguousarray(values, np.float64), values.shape[1] - 1
    return Pieces(*collect(dim, "interface", len(values), values, corners=dim, expected=len(values))[:3])
