"""The observation ½ Σ (y(point) - value)², over some sensors."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..._base.arrays import Floats, Ints
from ..._base.errors import InputError, format_point
from ..._base.parallel import add_up, extremes, largest, on_root
from ..._cutting import geometry, reference
from ..._data.fields.spreadsheet import open_spreadsheet
from ..._data.formulas.terminals import Expression
from ..._data.projection import Quadrature
from ..._data.values import to_number
from ..._fem.forms import Field
from ..._fem.residuals import Sides
from ..._fem.space import Space
from ..._linalg import matrices
from ..._mesh.labelled import LabelledMesh
from ..._mesh.locating import holders
from ..checking.digests import Digests
from ..checking.survey import Survey
from ..reading.inputs import Inputs

KEYS = ("sensors",)
_KEY = "objective.sensors"
_ROUNDED = 1e-6
"""A sensor on the surface may lie outside by this share of the part's size, since its coordinates are rounded."""


def read(table: Mapping[str, Any], inputs: Inputs) -> "Sensors | None":
    if "sensors" not in table:
        return None
    given, mesh = table["sensors"], inputs.mesh
    if isinstance(given, str | os.PathLike):
        rows = on_root(mesh.comm, lambda: _from_file(Path(given), mesh.dim))
    else:
        given = given.tolist() if isinstance(given, np.ndarray) else given
        if not isinstance(given, list | tuple) or {
            len(row) if isinstance(row, list | tuple) else 0 for row in given
        } != {mesh.dim + 1}:
            raise InputError(
                f"{_KEY}: give a CSV file, or a list with {mesh.dim} coordinate(s) and the value of each sensor, such "
                f"as {[[0.5] * mesh.dim + [1]]}."
            )
        rows = np.array(
            [
                [to_number(each, f"{_KEY}[{number}]", inputs.formulas) for each in row]
                for number, row in enumerate(given, start=1)
            ]
        )
    if not (np.abs(rows) < 1e100).all():
        raise InputError(f"{_KEY}: a coordinate or a value is not finite. Mend that sensor.")
    size = max(np.ptp(extremes(mesh.comm, x)) for x in mesh.mesh.geometry.x.T)
    bulge = largest(mesh.comm, np.linalg.norm(mesh.curves.shifts, axis=2)) if mesh.curves else 0.0
    return Sensors(rows[:, :-1], rows[:, -1], _ROUNDED * size + 1.2 * bulge)


def _from_file(path: Path, dim: int) -> Floats:
    try:
        sheet = open_spreadsheet(path)
        axes = sheet.coordinates(dim)
        others = [
            column for column in range(sheet.width) if column not in axes.values() and column > min(axes.values())
        ]
        others = [sheet.column("value")] if "value" in sheet.titles else others
        if len(axes) != dim or len(others) != 1:
            raise InputError(
                f"{path}: it has {sheet.width} columns. Give {dim} coordinate(s) and the value; or title them "
                f"{', '.join('xyz'[:dim])} and value."
            )
        return sheet.read([*axes.values(), *others])
    except InputError as error:
        raise InputError(f"{_KEY}: {error}") from None


@dataclass(frozen=True)
class Sensors:
    points: Floats
    values: Floats
    reach: float
    """How far outside the mesh one may lie: the true boundary bulges beyond its straight cells."""

    def check(self, survey: Survey) -> None:
        self._locate(survey.mesh)

    def fingerprint(self, digests: Digests) -> None:
        digests.numbers(_KEY, np.column_stack([self.points, self.values]))

    def adjoint_side(self, on_facets: bool, region: int, state: Field) -> Expression:
        return 0

    def on(self, space: Space, quadrature: Quadrature) -> "Readings":
        return Readings(self, space, *self._locate(space.mesh))

    def _locate(self, mesh: LabelledMesh) -> tuple[Ints, Ints]:
        """The sensors that this rank reads, and their cells. Each goes to the cell that it lies deepest in."""
        asked, cells, inside = holders(mesh, self.points, self.reach)
        order = np.argsort(inside.min(axis=1))
        depths, best = np.full(len(self.points), -np.inf), np.zeros(len(self.points), int)
        depths[asked[order]], best[asked[order]] = inside.min(axis=1)[order], cells[order]
        everyone = np.array(mesh.comm.allgather(depths))
        if (lost := np.flatnonzero(np.isinf(everyone).all(axis=0))).size:
            raise InputError(
                f"{_KEY}: sensor {lost[0] + 1} at {format_point(self.points[lost[0]])} lies outside the mesh. "
                "Check its coordinates, and that they have the mesh's units."
            )
        own = np.flatnonzero(everyone.argmax(axis=0) == mesh.comm.rank)
        return own, best[own]


class Readings:
    """The same on one mesh."""

    def __init__(self, sensors: Sensors, space: Space, own: Ints, cells: Ints) -> None:
        self._sensors, self._space, self._own, self._cells = sensors, space, own, cells
        inside = geometry.barycentric(space.mesh.corners(cells), sensors.points[own])
        self._dofs = space.cell_dofs[cells]
        self._weights = reference.basis(space.degree, np.where(np.abs(inside) < 1e-12, 0.0, inside))

    def add_mass(self, matrix: PETSc.Mat) -> None:
        matrices.add_blocks(matrix, [(self._dofs, self._weights[:, :, None] * self._weights[:, None])])

    def load(self) -> Floats:
        return self._spread(self._sensors.values)

    def value(self, state: Floats) -> float:
        return 0.5 * float(np.sum((self._read(state) - self._sensors.values) ** 2))

    def gradient(self, state: Floats) -> Floats:
        return self._spread(self._read(state) - self._sensors.values)

    def add_residuals(self, state: Floats, sides: Sides) -> None:
        sides.has_points = True

    def enriched(self, space: Space, noticeable: Floats) -> "Readings":
        return Readings(self._sensors, space, self._own, self._cells)

    def write_target(self, target: Floats) -> None:
        """A sensor is at no node."""

    def facts(self, state: Floats) -> dict[str, Any]:
        rows = zip(
            self._sensors.points.tolist(), self._sensors.values.tolist(), self._read(state).tolist(), strict=True
        )
        return {
            "rms_deviation": (2 * self.value(state) / len(self._sensors.values)) ** 0.5,
            "sensors": [{"point": point, "value": value, "state": found} for point, value, found in rows],
        }

    def _read(self, state: Floats) -> Floats:
        readings = np.zeros(len(self._sensors.values))
        readings[self._own] = np.einsum("ni,ni->n", self._weights, self._space.with_ghosts(state)[self._dofs])
        return add_up(self._space.comm, readings)

    def _spread(self, amounts: Floats) -> Floats:
        return self._space.add_up(self._dofs, amounts[self._own, None] * self._weights)
