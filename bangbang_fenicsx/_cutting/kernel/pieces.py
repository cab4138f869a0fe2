"""Receive the pieces that the kernel cuts."""

import ctypes

import numpy as np

from ..._base.arrays import Floats, Ints
from .library import Argument, address, call


class _Store(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("capacity", "count")),
        *((name, ctypes.c_void_p) for name in ("parent", "corners", "size", "control")),
    )


def collect(
    dim: int, function: str, *arguments: Argument, corners: int, expected: int
) -> tuple[Ints, Floats, Floats, Floats]:
    """Each piece's parent, corners, size and, if the function gives it, control. A second call makes more room."""
    arrays: tuple[np.ndarray, ...] = (
        np.empty(expected, np.int64),
        np.empty((expected, corners, dim + 1)),
        np.empty(expected),
        np.empty((expected, dim + 1)),
    )
    store = _Store(expected, 0, *map(address, arrays))
    call(dim, function, *arguments, store)
    if store.count > expected:
        return collect(dim, function, *arguments, corners=corners, expected=store.count)
    parent, places, size, control = (array[: store.count] for array in arrays)
    return parent, places, size, control
