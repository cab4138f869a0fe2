"""Find the simplices that hold, or are nearest to, many points."""

import ctypes

import numpy as np

from ..._base.arrays import Floats, Ints
from .library import address, call_locator

_LEAF = 8
"""As in locate.c."""


class _Tree(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("dim", "corners", "count")),
        *((name, ctypes.c_void_p) for name in ("points", "simplices", "boxes")),
    )


class SimplexTree:
    """The simplices may have fewer dimensions than the points."""

    def __init__(self, points: Floats, simplices: Ints) -> None:
        from scipy.spatial import KDTree

        centres = sum(points.take(column, axis=0) for column in simplices.T)
        self._order = KDTree(centres, _LEAF, compact_nodes=False).indices  # it halves at the medians, as the tree does
        self._points = np.ascontiguousarray(points, np.float64)
        self._simplices = np.ascontiguousarray(simplices[self._order], np.int32)
        self._boxes = np.empty((2 << (len(simplices) // _LEAF).bit_length(), 2, points.shape[1]))
        call_locator("build", self._structure())

    def nearest(self, points: Floats, radius: float) -> tuple[Ints, Floats, Floats]:
        """Each point's simplex, the shares of its nearest point there, and the distance: infinite beyond `radius`."""
        count, points = len(points), np.ascontiguousarray(points, np.float64)
        found, shares = np.empty(count, np.int64), np.empty((count, self._simplices.shape[1]))
        call_locator("locate", self._structure(), count, points, found, shares, squares := np.full(count, radius**2))
        return self._order[found], shares, np.sqrt(squares)

    def _structure(self) -> _Tree:
        arrays = address(self._points), address(self._simplices), address(self._boxes)
        return _Tree(self._points.shape[1], *self._simplices.shape[::-1], *arrays)
