"""The observation ½ Σ (y(point) - value)², over some sensors."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from ..._base.arrays import Floats, Ints
from ..._base.errors import InputError, format_point
from ..._base.keys import check_table
from ..._base.parallel import add_up, extremes, largest, on_root, warn
from ..._cutting import geometry, reference
from ..._data.formulas.terminals import Expression
from ..._data.piecewise import Site
from ..._data.projection import Quadrature
from ..._data.tables import readings
from ..._data.values import to_number
from ..._fem.forms import Field
from ..._fem.residuals import Sides
from ..._fem.space import Space
from ..._linalg import matrices
from ..._mesh.labelled import LabelledMesh
from ..._mesh.locating import holders, onto_polygon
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
    rows = (_from_file if isinstance(given, str | os.PathLike | Mapping) else _from_list)(given, inputs)
    if not (np.abs(rows) < 1e100).all():
        raise InputError(f"{_KEY}: a coordinate or a value is not finite. Mend that sensor.")
    size = max(np.ptp(extremes(mesh.comm, x)) for x in mesh.mesh.geometry.x.T)
    bulge = largest(mesh.comm, np.linalg.norm(mesh.curves.shifts, axis=2)) if mesh.curves else 0.0
    points, reach = rows[:, :-1].copy(), _ROUNDED * size + 1.2 * bulge
    is_outside = add_up(mesh.comm, np.bincount(holders(mesh, points, reach)[0], minlength=len(points))) == 0
    if is_outside.any() and mesh.dim > 1 and not mesh.curves:
        points[is_outside] = onto_polygon(mesh, points[is_outside])
        if moves := np.linalg.norm(points - rows[:, :-1], axis=1).max():
            inputs.accounts.append(
                f"{_KEY}: those on a round surface were moved by up to {moves:.3g}, onto its facets."
            )
    return Sensors(points, rows[:, -1], reach)


def _from_list(given: Any, inputs: Inputs) -> Floats:
    rows, dim = given.tolist() if isinstance(given, np.ndarray) else given, inputs.mesh.dim
    lengths = (
        {len(row) if isinstance(row, list | tuple) else 0 for row in rows} if isinstance(rows, list | tuple) else {}
    )
    if lengths != {dim + 1}:
        raise InputError(
            f"{_KEY}: give a CSV file, or a list with {dim} coordinate(s) and the value of each sensor, such as "
            f"{[[0.5] * dim + [1]]}."
        )
    return np.array(
        [[to_number(each, f"{_KEY}[{n}]", inputs.formulas) for each in row] for n, row in enumerate(rows, start=1)]
    )


def _from_file(given: Any, inputs: Inputs) -> Floats:
    mesh, entry = inputs.mesh, given if isinstance(given, Mapping) else {"file": given}
    request = readings.Request.read(check_table(entry, _KEY, readings.KEYS, ("file",)), _KEY, mesh.dim)
    try:
        found = on_root(mesh.comm, lambda: readings.read_points(request, mesh.dim, is_scalar=True))
    except InputError as error:
        raise InputError(f"{_KEY}: {error}") from None
    if found.missing:
        lines = ", ".join(map(str, found.missing[:10])) + ", ..." * (len(found.missing) > 10)
        warn(mesh.comm, f"{_KEY}: {request.path} has NaN on line {lines}. Such a sensor is left out.")
    inputs.accounts.append(f"{_KEY}: {found.account}")
    return np.hstack([found.points, found.values])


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

    def adjoint_side(self, site: Site, region: int, state: Field) -> Expression:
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
        self.count = len(sensors.values)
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
        found = np.zeros(len(self._sensors.values))
        found[self._own] = np.einsum("ni,ni->n", self._weights, self._space.with_ghosts(state)[self._dofs])
        return add_up(self._space.comm, found)

    def _spread(self, amounts: Floats) -> Floats:
        return self._space.add_up(self._dofs, amounts[self._own, None] * self._weights)
