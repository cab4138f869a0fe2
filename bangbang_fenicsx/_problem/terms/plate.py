"""The thickness that makes a 2D mesh a plate. It weights every integral but those over the two faces."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._base.parallel import collectively, largest, warn
from ..._cutting import geometry, reference
from ..._data.piecewise import Piecewise, Site
from ..._data.values import Datum
from ..._fem.equation import Equation
from ..._mesh.groups import find_tag
from ..._mesh.labelled import LabelledMesh
from ..checking.digests import Digests
from ..checking.survey import Survey
from ..reading.inputs import Inputs
from ..reading.selection import FACES

_KEY = "mesh.thickness"
_THIN = 0.1
"""Up to this Biot number, the two faces differ by a twentieth of their excess over the ambient, or less."""


def read_plate(thickness: Any, inputs: Inputs) -> "Plate":
    mesh = inputs.mesh
    if mesh.dim != 2 or mesh.is_axisymmetric:
        kind = "a section of a round body" if mesh.is_axisymmetric else f"{mesh.dim}D"
        raise InputError(f"{_KEY}: it makes a plate of a flat 2D mesh, and this one is {kind}. Remove the key.")
    for face in FACES:
        if any(find_tag(tags, face) is not None for tags in (mesh.cell_tags, mesh.facet_tags)):
            raise InputError(f"{_KEY}: {face!r} names a face of the plate, and a tag of the mesh too. Rename that tag.")
    return Plate(inputs.datum(_KEY, thickness, "positive", cover=True))


@dataclass(frozen=True)
class Plate:
    """A term that is added after all others."""

    thickness: Piecewise[Datum]

    def shaped(self, mesh: LabelledMesh) -> LabelledMesh:
        """The mesh with its thickness, which is affine on each cell. Collective."""
        values, vertices = np.empty((mesh.size, 3)), reference.interior(np.eye(3))
        with collectively(mesh.comm):
            for datum, rows in self.thickness.parts(mesh.cell_labels):
                values[rows] = datum(geometry.map_points(mesh.corners(rows), vertices)).T
        return replace(mesh, thickness=values)

    def check(self, survey: Survey) -> None:
        survey.probe(self.thickness)

    def fingerprint(self, digests: Digests) -> None:
        digests.datum(_KEY, self.thickness)

    def balance(self, site: Site, region: int) -> None:
        return None

    def add_to(self, equation: Equation) -> None:
        mesh, conductivity = equation.space.mesh, np.einsum("nii->ni", equation.conductivity).min(axis=1)
        assert mesh.thickness is not None
        if (biot := largest(mesh.comm, equation.face_films * mesh.thickness.mean(axis=1) / conductivity)) > _THIN:
            warn(
                mesh.comm,
                f"{_KEY}: a face's film times the thickness over the diffusion is {biot:.1g}, so the two faces differ. "
                f"A plate has one state through its thickness; above {_THIN}, mesh the part in 3D.",
            )
