"""Meshes that are sections of a round body: x is the radius, and y the axis."""

from dataclasses import replace

import numpy as np

from .._base.arrays import Bools
from .._base.errors import InputError, format_point
from .._base.parallel import collectively, extremes
from .cleaning import ROUND_OFF
from .labelled import LabelledMesh
from .patch import Patch

_CAD_TOLERANCE = 2e-7
"""OpenCASCADE takes points for one if they are 1e-7 apart, whatever the drawing's size."""
NEAR_AXIS = 1e-3
"""Of the radius. A side that is farther from the axis is a bore."""


def as_section(mesh: LabelledMesh) -> LabelledMesh:
    """Collective."""
    if mesh.dim == 3:
        raise InputError("mesh.axisymmetric: the mesh is 3D. Mesh a section of the body, or remove the key.")
    x, noise = mesh.mesh.geometry.x, _noise(mesh)
    with collectively(mesh.comm):
        if (x[:, 0] < -noise).any():
            raise InputError(
                f"mesh.axisymmetric: x is the radius, but it is negative at "
                f"{format_point(x[x[:, 0].argmin(), : mesh.dim])}. Mesh only the half with x ≥ 0."
            )
    return replace(mesh, is_axisymmetric=True)


def on_axis(patch: Patch) -> Bools:
    """Which simplices lie on the axis of a section, and so stand for no surface. Collective."""
    if not (patch.mesh.is_axisymmetric and patch.on_facets):
        return np.zeros(len(patch), bool)
    return (patch.corners()[:, :, 0] <= _noise(patch.mesh)).all(axis=1)


def _noise(mesh: LabelledMesh) -> float:
    radius, *height = (np.abs(extremes(mesh.comm, x)).max() for x in mesh.mesh.geometry.x.T[: mesh.dim])
    return float(min(max(ROUND_OFF * max(radius, *height, 0), _CAD_TOLERANCE), NEAR_AXIS * radius))
