"""Checks and repairs that every mesh goes through, whether it comes from a file or from DOLFINx."""

import numpy as np

from .._arrays import Floats, Ints, chunks
from .._errors import InputError, format_point
from .._parallel import Comm, collectively, largest
from .._simplex import geometry

SECOND_ORDER = "has curved (higher-order) cells. They are reduced to their corners, so the boundary is a polygon."


def refuse_cell_type(place: str, kind: str) -> InputError:
    return InputError(
        f"{place}: cannot solve on {kind} cells. Mesh the domain with triangles, quadrilaterals or tetrahedra "
        "(in Gmsh, without Recombine)."
    )


def flatten(comm: Comm, points: Floats, dim: int, place: str) -> Floats:
    """Drop the constant z of a plane mesh, and refuse a surface that is not one. Collective."""
    with collectively(comm):
        if not np.isfinite(points).all():
            raise InputError(f"{place}: a node's coordinates are not finite. Export the mesh again.")
    if points.shape[1] < dim:
        raise InputError(f"{place}: its {dim}D cells have only {points.shape[1]} coordinates. Export the mesh again.")
    if points.shape[1] > dim:
        extent = [largest(comm, axis, -np.inf) + largest(comm, -axis, -np.inf) for axis in points.T]
        if extent[2] > 1e-9 * max(extent):
            raise InputError(
                f"{place}: the mesh is a curved surface, or a plane other than z = constant. Mesh the volume "
                "inside it (gmsh -3, with a Physical Volume), or turn a flat part into the x-y plane."
            )
    return np.ascontiguousarray(points[:, :dim], dtype=np.float64)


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
