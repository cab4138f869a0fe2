"""Array types, and helpers that keep temporaries small."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

Floats = npt.NDArray[np.float64]
Ints = npt.NDArray[np.integer[Any]]
Bools = npt.NDArray[np.bool_]

_CHUNK = 1 << 17


def chunks(count: int, weight: int = 1) -> Iterator[slice]:
    """Slices that cover `count` items, each worth `weight` numbers. There is always at least one."""
    step = max(1, _CHUNK // weight)
    for start in range(0, max(count, 1), step):
        yield slice(start, min(start + step, count))


def sum_by(index: Ints, rows: Floats, count: int) -> Floats:
    """Add up the rows that share an index. The result has `count` rows."""
    width = int(np.prod(rows.shape[1:]))
    flat = (index[:, None] * width + np.arange(width)).ravel()
    total = np.bincount(flat, rows.ravel(), count * width)
    return total.astype(np.float64, copy=False).reshape(count, *rows.shape[1:])


def row_range(rows: Floats) -> tuple[Floats, Floats]:
    """The least and greatest entry of each row; much faster than `min(axis=1)` on short rows."""
    low, high = rows[:, 0].copy(), rows[:, 0].copy()
    for column in rows.T[1:]:
        np.minimum(low, column, out=low)
        np.maximum(high, column, out=high)
    return low, high


def digest_of(*arrays: Floats | Ints) -> str:
    return hashlib.sha256(b"".join((each + 0.0).tobytes() for each in arrays)).hexdigest()[:16]
