"""The built-in domains."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dolfinx
import numpy as np

from .._base.arrays import Bools, Floats
from .._base.errors import InputError, suggest
from .._base.memory import check_fits
from .._base.parallel import Comm
from .conversion import from_dolfinx
from .disc import create_disc
from .labelled import LabelledMesh

DIMENSIONS = {"rectangle": 2, "box": 3, "lshape": 2, "fichera": 3, "disc": 2, "interval": 1}
_REMOVED = {"lshape": (1, -1), "fichera": (1, 1, 1)}
"""The signs of the quadrant or octant that is missing from (-1, 1)^d."""
_SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))


def create_shape(comm: Comm, shape: str, cells: Sequence[int] = (4,), corners: Any = None) -> LabelledMesh:
    """Mesh a built-in shape with one number of cells for all axes, or one for each. Collective."""
    if shape not in DIMENSIONS:
        raise InputError(f"mesh.shape: unknown shape {shape!r}. {suggest(shape, DIMENSIONS)}")
    dim = DIMENSIONS[shape]
    if len(cells) not in (1, dim) or min(cells) < 1:
        raise InputError(f"mesh.cells: give one positive whole number, or {dim} of them for a {shape}.")
    counts = list(cells) * (dim // len(cells))
    if shape in _REMOVED and any(count % 2 for count in counts):
        raise InputError(f"mesh.cells: {shape} needs even numbers, so that its inner corner is a vertex.")
    check_fits(comm, 2 * math.prod(counts), dim, 1, "mesh.cells")
    box = _bounding_box(shape, corners)
    if shape == "disc":
        return create_disc(comm, max(counts))
    create = (dolfinx.mesh.create_interval, dolfinx.mesh.create_rectangle, dolfinx.mesh.create_box)[dim - 1]
    whole = create(
        comm, *((counts[0], box[:, 0]) if dim == 1 else (box, counts)), ghost_mode=dolfinx.mesh.GhostMode.none
    )
    if shape not in _REMOVED:
        return _with_sides(from_dolfinx(whole), box)

    def keep(midpoints: Floats) -> Bools:
        return np.any(midpoints * _REMOVED[shape] < 0, axis=1)

    whole.geometry.x[np.abs(whole.geometry.x) < 1e-12] = 0  # formulas may be singular exactly there
    return from_dolfinx(whole, keep=keep)


def _bounding_box(shape: str, corners: Any) -> Floats:
    dim = DIMENSIONS[shape]
    if corners is None:
        return np.array([[-1.0 if shape in _REMOVED else 0.0] * dim, [1.0] * dim])
    if shape in (*_REMOVED, "disc"):
        raise InputError(f"mesh.corners: {shape} always fills (-1, 1) on each axis. Remove the key.")
    if [len(corner) for corner in corners] == [dim, dim]:
        box = np.sort(np.array(corners, dtype=np.float64), axis=0)
        if np.all(np.abs(box) < 1e30) and np.all(box[1] - box[0] > 1e-30):
            return box
    raise InputError(
        f"mesh.corners: give two opposite corners that differ in every coordinate, such as {[[0] * dim, [1] * dim]}."
    )


def _with_sides(mesh: LabelledMesh, box: Floats) -> LabelledMesh:
    cells, facets = np.nonzero(mesh.exterior)
    midpoints = mesh.facet_corners(cells, facets).mean(axis=1)
    distances = np.abs(midpoints[:, :, None] - box.T).reshape(len(cells), 2 * mesh.dim)
    labels = np.zeros_like(mesh.facet_labels)
    labels[cells, facets] = 1 + distances.argmin(axis=1)
    names = [name for pair in _SIDES[: mesh.dim] for name in pair]
    return replace(mesh, facet_labels=labels, facet_tags={name: frozenset([1 + i]) for i, name in enumerate(names)})
