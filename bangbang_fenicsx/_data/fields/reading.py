"""From the user's table of fields, and from DOLFINx's functions, to what formulas use."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import dolfinx
import numpy as np
import ufl

from ..._base.arrays import Floats
from ..._base.errors import InputError
from ..._base.keys import check_table
from ..._base.parallel import extremes, on_root, warn
from ..._mesh.labelled import LabelledMesh
from ..formulas.terminals import Expression
from ..tables import readings
from ..tables.pixels import read_pixels, to_corners
from ..tables.readings import Request, read_points
from .cover import fitted_to
from .field import Field
from .functions import from_function, shaped
from .meshes import from_mesh_file
from .scans import from_readings

KEYS = (*readings.KEYS, "corners", "outside")
_OTHER_UNITS = 50
"""Data that span so many times the mesh are likely in other units."""


class FieldReader:
    """For one problem. All methods are collective."""

    def __init__(self, mesh: LabelledMesh) -> None:
        self._mesh = mesh
        self.found: list[Field] = []

    def read(self, entries: Any) -> dict[str, Expression]:
        if not isinstance(entries, Mapping):
            raise InputError(
                'fields: write it as a section, [fields], with lines such as scan = { file = "scan.csv" }.'
            )
        return {name: self._read(entry, f"fields.{name}") for name, entry in entries.items()}

    def adopt(self, function: dolfinx.fem.Function, dim: int, place: str) -> Expression:
        """What stands for a function in an expression."""
        return shaped(self._add(from_function(function, dim, place)), function.ufl_shape)

    @property
    def places(self) -> str:
        """Where the fields lie, which their own digests leave out."""
        return " ".join(sorted(f"{each.axes}{[f'{x + 0.0:.9g}' for x in each.box.flat]}" for each in self.found))

    def _add(self, field: Field) -> Expression:
        self.found.append(fitted_to(self._mesh, field))
        return self.found[-1].expression(self._mesh.dim)

    def _read(self, entry: Any, key: str) -> Expression:
        mesh = self._mesh
        if isinstance(entry, dolfinx.fem.Function):
            return self.adopt(entry, mesh.dim, key)
        table = check_table({"file": entry} if isinstance(entry, str | os.PathLike) else entry, key, KEYS, ("file",))
        request, outside = Request.read(table, key, mesh.dim), _outside(table.get("outside"), f"{key}.outside")
        corners = to_corners(table["corners"], f"{key}.corners", mesh.dim) if "corners" in table else None
        try:
            field = on_root(mesh.comm, partial(_load, request, corners, mesh.dim))
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        size = max(np.ptp(extremes(mesh.comm, x)) for x in mesh.mesh.geometry.x.T)
        if field.extent > _OTHER_UNITS * size:
            warn(
                mesh.comm,
                f"{key}: its points span {field.extent:.3g}, and the mesh only {size:.3g}. If they are in other units, "
                "such as millimetres, give it a `scale`.",
            )
        result = self._add(replace(field, place=key, outside=outside, digest=f"{field.digest} {outside}"))
        # Files pad a vector to three components.
        is_padded = result.ufl_shape == (3,) and mesh.dim < 3 and not field.interpolant.values[..., mesh.dim :].any()
        return ufl.as_vector(list(result)[: mesh.dim]) if is_padded else result


def _outside(value: Any, key: str) -> float | str | None:
    if value is None or str(value).strip().casefold() == "nearest":
        return value and "nearest"
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise InputError(f'{key}: give "nearest", or the number that holds beyond the data.')
    return float(value)


def _load(request: Request, corners: Floats | None, dim: int) -> Field:
    if corners is not None:
        return from_readings(read_pixels(request, corners), request.path)
    if request.path.suffix.casefold() in readings.SUFFIXES or request.coordinates or request.sheet:
        return from_readings(read_points(request, dim), request.path)
    return from_mesh_file(request.path, request.fields, request.scale, dim)
