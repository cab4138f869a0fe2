"""From the user's table of fields to what formulas use."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
import ufl

from ..._base.errors import InputError
from ..._base.keys import check_table
from ..._base.options import to_real
from ..._base.parallel import extremes, on_root, warn
from ..._mesh.labelled import LabelledMesh
from ..formulas.terminals import Expression
from .field import Field
from .functions import adopt
from .meshes import from_mesh_file
from .tables import from_table

KEYS = ("file", "field", "scale", "outside")
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xyz", ".xls", ".xlsx", ".ods")
_OTHER_UNITS = 50
"""Data that span so many times the mesh are likely in other units."""


def read_fields(entries: Any, mesh: LabelledMesh) -> dict[str, Expression]:
    """Collective."""
    if not isinstance(entries, Mapping):
        raise InputError('fields: write it as a section, [fields], with lines such as scan = { file = "scan.csv" }.')
    return {name: _read(entry, f"fields.{name}", mesh) for name, entry in entries.items()}


def _read(entry: Any, key: str, mesh: LabelledMesh) -> Expression:
    if isinstance(entry, dolfinx.fem.Function):
        return adopt(entry, mesh.dim, key)
    table = check_table({"file": entry} if isinstance(entry, str | os.PathLike) else entry, key, KEYS, ("file",))
    if not isinstance(table["file"], str | os.PathLike):
        raise InputError(f'{key}.file: give a path in quotes, such as "scan.csv".')
    names = table.get("field", [])
    names = list(names) if isinstance(names, list | tuple) else [names]
    if not all(isinstance(name, str | int) and not isinstance(name, bool) for name in names):
        raise InputError(f'{key}.field: give a name such as "T", a column\'s number, or a list of them for a vector.')
    if not 1e-30 < (scale := to_real(table.get("scale", 1), f"{key}.scale")) < 1e30:
        raise InputError(f"{key}.scale: {scale:g} is not a positive factor. For points in millimetres, give 1e-3.")
    outside = _outside(table.get("outside"), f"{key}.outside")
    try:
        field = on_root(mesh.comm, partial(_load, Path(table["file"]), names, scale, mesh.dim))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    size = max(np.ptp(extremes(mesh.comm, x)) for x in mesh.mesh.geometry.x.T)
    if field.extent > _OTHER_UNITS * size:
        warn(
            mesh.comm,
            f"{key}: its points span {field.extent:.3g}, and the mesh only {size:.3g}. If they are in other units, "
            "such as millimetres, give it a `scale`.",
        )
    result = replace(field, place=key, outside=outside, digest=f"{field.digest} {outside}").expression(mesh.dim)
    # Files pad a vector to three components.
    is_padded = result.ufl_shape == (3,) and mesh.dim < 3 and not field.interpolant.values[..., mesh.dim :].any()
    return ufl.as_vector(list(result)[: mesh.dim]) if is_padded else result


def _outside(value: Any, key: str) -> float | str | None:
    if value is None or str(value).strip().casefold() == "nearest":
        return value and "nearest"
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise InputError(f'{key}: give "nearest", or the number that holds beyond the data.')
    return float(value)


def _load(path: Path, names: list[str | int], scale: float, dim: int) -> Field:
    return (from_table if path.suffix.casefold() in _TABLES else from_mesh_file)(path, names, scale, dim)
