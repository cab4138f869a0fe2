"""The condition y = value at tagged points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._base.errors import InputError, format_point
from ..._base.parallel import add_up, warn
from ..._data.piecewise import Site
from ..._data.values import Datum
from ..._fem.equation import Equation, Pinned
from ..._mesh.groups import find_tag
from ..._mesh.labelled import LabelledMesh
from ..._mesh.locating import holders
from ..checking.digests import Digests
from ..checking.survey import Survey

_AT_VERTEX = 1 - 1e-6
"""A point with a greater share in a vertex is that vertex."""


def split_off_points(where: Any, mesh: LabelledMesh) -> tuple[Sequence[Floats], Any]:
    """The points that a `where` names, and the rest of it. A tag of facets wins over one of points."""
    points, rest = [], []
    for part in where if isinstance(where, list | tuple) else [where]:
        name = part.strip() if isinstance(part, str) else part
        is_open = isinstance(name, str | int) and name != "all" and find_tag(mesh.facet_tags, name) is None
        if is_open and (found := find_tag(mesh.point_tags, name)) is not None:
            points.append(found)
        else:
            rest.append(part)
    return points, (rest or None) if points else where


@dataclass(frozen=True)
class HeldPoints:
    key: str
    points: Floats
    value: Datum

    def check(self, survey: Survey) -> None:
        self.value(self.points.T)
        survey.anchored[self._locate(survey.mesh)[0]] = True
        warn(
            survey.comm,
            f"{self.key}: a point has no surface, so the effect of its value fades as the mesh is refined, and the "
            "error estimates are too small. Mesh the pipe or probe with its true size.",
        )

    def fingerprint(self, digests: Digests) -> None:
        digests.numbers(self.key, np.column_stack([self.points, self.value(self.points.T)]))

    def balance(self, site: Site, region: int) -> None:
        return None

    def add_to(self, equation: Equation) -> None:
        equation.pinned.append(Pinned(self.key, *self._locate(equation.space.mesh), self.value))

    def _locate(self, mesh: LabelledMesh) -> tuple[Ints, Ints]:
        """Each point as a cell, and a vertex of that."""
        asked, cells, inside = holders(mesh, self.points)
        hit = inside.max(axis=1) > _AT_VERTEX
        for lost in np.flatnonzero(add_up(mesh.comm, np.bincount(asked[hit], minlength=len(self.points))) == 0)[:1]:
            raise InputError(
                f"{self.key}: the point {format_point(self.points[lost])} is no vertex of the mesh. Embed it before "
                "meshing: Point In Surface, or In Volume, in Gmsh."
            )
        return cells[hit], inside[hit].argmax(axis=1)
