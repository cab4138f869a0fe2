"""A camera's matrix of pixels, placed by the corners of its picture."""

from typing import Any

import numpy as np

from ..._base.arrays import Floats
from ..._base.errors import InputError
from .readings import Readings, Request, open_table


def to_corners(value: Any, key: str, dim: int) -> Floats:
    """The least and the greatest coordinates."""
    try:
        corners = np.sort(np.array(value, float), axis=0)
    except (TypeError, ValueError):
        corners = np.empty((0, 0))
    is_valid = corners.shape in ((2, 2), (2, dim)) and dim > 1 and np.isfinite(corners).all()
    if not is_valid or np.count_nonzero(corners[1] > corners[0]) != 2:
        raise InputError(
            f"{key}: give two opposite corners of the picture, such as [[0, 0], [0.2, 0.1]]. In 3D, they must agree in "
            "one coordinate."
        )
    return corners


def read_pixels(request: Request, corners: Floats) -> Readings:
    """The first row is the top of the picture. The outermost pixels reach to its rim."""
    table = open_table(request)
    if request.fields or request.coordinates:
        raise InputError(f"{table.path}: a matrix of pixels takes `corners`, but no `field` or `coordinates`.")
    pixels = table.read(range(table.numeric[0], table.numeric[-1] + 1))
    pixels = pixels[int(_counts(pixels[0]) or _counts(pixels[0, 1:])) :]
    pixels = pixels[:, int(_counts(pixels[:, 0])) :]
    if min(pixels.shape) < 2 or np.isnan(pixels).all():
        raise table.refusal("it is no matrix of pixels. Remove `corners`, or give one with a line for each row.")
    box, (across, up) = request.scale * corners, np.flatnonzero(corners[1] > corners[0])
    rows, columns = (np.clip((np.arange(count + 2) - 0.5) / count, 0, 1) for count in pixels.shape)
    shares = np.zeros((len(rows), len(columns), corners.shape[1]))
    shares[..., across], shares[..., up] = columns, 1 - rows[:, None]
    points, values = (box[0] + shares * (box[1] - box[0])).reshape(-1, box.shape[1]), np.pad(pixels, 1, "edge").ravel()
    is_known = ~np.isnan(values)
    account = (
        f"{pixels.shape[0]} rows of {pixels.shape[1]} pixels of {table.path}, from line "
        f"{table.lines[-len(pixels)]} on, with values from {np.nanmin(pixels):.6g} to {np.nanmax(pixels):.6g}."
    ) + f" {np.isnan(pixels).sum():,} hold NaN, and are left out." * (not is_known.all())
    return Readings(points[is_known], values[is_known, None], tuple(range(box.shape[1])), [], account)


def _counts(values: Floats) -> bool:
    """Whether a row or a column only numbers the pixels."""
    return len(values) > 2 and any(np.array_equal(values, first + np.arange(len(values))) for first in (0, 1))
