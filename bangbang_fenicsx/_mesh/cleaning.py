"""Checks and repairs that every mesh goes through, whether it comes from a file or from DOLFINx."""

import numpy as np

from .._base.arrays import Floats, Ints, chunks
from .._base.errors import InputError, format_point
from .._base.parallel import Comm, collectively, extremes, warn
from .._cutting import geometry

ROUND_OFF = 1e-6
"""What single precision, or a CAD kernel's tolerance, leaves in a coordinate; as a share of the part's size."""
_MOST_TILT = 1e-3
"""Dropping a coordinate that varies by this share of the others changes lengths by less than that round-off."""


def refuse_cell_type(place: str, kind: str) -> InputError:
    return InputError(
        f"{place}: cannot solve on {kind} cells. Mesh the domain with triangles, quadrilaterals, tetrahedra, "
        "hexahedra, prisms or pyramids."
    )


def refuse_lines(place: str) -> InputError:
    return InputError(
        f"{place}: it holds no triangles, quadrilaterals or tetrahedra, and is no rod along an axis. If it is not "
        "truncated, add a Physical Surface or Volume: once any group exists, Gmsh saves only the elements in groups."
    )


def plane_axes(comm: Comm, points: Floats, dim: int, place: str) -> list[int]:
    """The axes that a mesh extends along. A plane must be parallel to two of them. Collective."""
    with collectively(comm):
        if not (np.abs(points) < 1e30).all():
            raise InputError(f"{place}: a node's coordinates are not finite. Export the mesh again.")
    if points.shape[1] < dim:
        raise InputError(f"{place}: its {dim}D cells have only {points.shape[1]} coordinates. Export the mesh again.")
    lows, highs = np.transpose([extremes(comm, axis) for axis in points.T])
    extents = highs - lows
    axes = sorted(np.argsort(-extents, kind="stable")[:dim].tolist())
    thinnest = extents[axes].min()
    noise = np.minimum(ROUND_OFF * np.maximum(extents.max(), np.abs(highs)), _MOST_TILT * thinnest)
    if np.delete(extents > noise, axes).any() and dim == 1:
        raise refuse_lines(place)
    if np.delete(extents > noise, axes).any():
        raise InputError(
            f"{place}: the mesh is a curved surface, or a plane that is not parallel to two axes. Mesh the volume "
            "inside it (gmsh -3, with a Physical Volume), or turn a flat part into the x-y plane."
        )
    if axes != list(range(dim)):
        theirs, ours = " and ".join("xyz"[axis] for axis in axes), " and ".join("xyz"[:dim])
        warn(comm, f"{place}: the mesh extends along {theirs}. Formulas and results call that {ours}.")
    return axes


def precision(points: Floats) -> float:
    """The relative round-off in coordinates, which a file may have held in single precision."""
    with np.errstate(over="ignore"):
        is_half = np.array_equal(points, points.astype(np.float16))
    is_single = np.array_equal(points, points.astype(np.float32))
    # Short decimals and halves are the same in both precisions, and exact.
    is_exact = np.array_equal(points, np.round(points, 4)) or is_half
    return float(np.finfo(np.float32 if is_single and not is_exact else np.float64).eps)


def quadrilateral_halves(corners: Floats) -> Ints:
    """Two triangles for each quadrilateral, whose corners run round it; shape (n, 2, 3), in corner numbers.

    The diagonal is the one that leaves the smaller triangle largest, and so never lies outside.
    """
    choices = np.array([[[0, 1, 2], [0, 2, 3]], [[0, 1, 3], [1, 2, 3]]])
    areas = np.array([[geometry.signed_volumes(corners[:, half]) for half in pair] for pair in choices])
    quality = areas[:, 0] * areas[:, 1]
    return choices[(quality[1] > quality[0] * (1 + 1e-9)).astype(int)]


def check_volumes(corners: Floats, place: str) -> None:
    for part in chunks(len(corners), 16):
        size = geometry.edge_lengths(corners[part]).max(axis=1)
        flat = geometry.volumes(corners[part]) <= 1e-13 * size ** corners.shape[2]
        if flat.any():
            centre = corners[part][flat][0].mean(axis=0)
            raise InputError(
                f"{place}: the cell at {format_point(centre)} has no volume. Remove it, or mesh the domain again."
            )
