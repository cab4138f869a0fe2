"""Problem files: from TOML to a `Problem`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..._base.errors import InputError
from ..._base.examples import find_problem
from ..._base.files import locate
from ..._base.keys import check_table
from ..._base.options import OPTION_NAMES, to_count
from ..._base.parallel import Comm, end_all_ranks_on_error, on_root
from ..._data.fields.reading import KEYS as FIELD_KEYS
from ..._data.formulas.terminals import coordinate
from ..._data.formulas.translation import Formulas
from ..._data.values import to_number
from ..._mesh.formats.reading import read_mesh
from ..._mesh.labelled import LabelledMesh
from ..._mesh.shapes import create_shape
from ..kinds import KEYS
from ..problem import Problem
from .statement import Origin
from .text import read_toml

_FILE_KEYS = ("file", "facets", "tags", "scale")
_KEYS = {"mesh": ("shape", "corners", "cells", "axisymmetric", "thickness", *_FILE_KEYS), **KEYS, "solve": OPTION_NAMES}
_SECTIONS = (*_KEYS, "definitions", "fields", "tables", "boundary", "interface", "exact", "units")


def read_problem(path: str | os.PathLike[str], comm: Comm = MPI.COMM_WORLD) -> Problem:
    """Read a problem file, or a bundled example by its name. Its [solve] gives `solve` its defaults. Collective."""
    end_all_ranks_on_error()
    file = on_root(comm, lambda: find_problem(path))
    try:
        return _build(on_root(comm, lambda: read_toml(file)), file, str(path), comm)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _build(document: Mapping[str, Any], file: Path, as_given: str, comm: Comm) -> Problem:
    if not document:
        raise InputError("it is empty. Start from an example: bangbang examples unbounded")
    for key in document:
        if key.casefold() not in _SECTIONS and (homes := _homes(key)):
            raise InputError(f"{key}: this key stands above all sections. Move it under {homes}.")
    sections = check_table(document, "", _SECTIONS)
    tables = {name: _section(sections.get(name, {}), name) for name in _KEYS}
    definitions = sections.get("definitions", {})
    if not isinstance(definitions, Mapping):
        raise InputError('definitions: write it as a section, [definitions], with lines such as r = "sqrt(x^2 + y^2)".')
    files = _Files(file.parent, definitions, tables["mesh"])
    mesh, fields = _mesh(tables["mesh"], definitions, file.parent, comm), sections.get("fields", {})
    if isinstance(sensors := tables["objective"].get("sensors"), str):
        tables["objective"]["sensors"] = on_root(comm, partial(locate, sensors, file.parent))
    elif isinstance(sensors, Mapping):
        tables["objective"]["sensors"] = on_root(comm, partial(files.entry, sensors, "objective.sensors"))
    if isinstance(fields, Mapping):
        fields = {name: on_root(comm, partial(files.entry, entry, f"fields.{name}")) for name, entry in fields.items()}
    if isinstance(curves := sections.get("tables", {}), Mapping):
        curves = {name: on_root(comm, partial(files.table, entry)) for name, entry in curves.items()}
    for control in tables["control"] if isinstance(tables["control"], list) else [tables["control"]]:
        for key in (each for each in control if str(each).casefold() == "drawing") if isinstance(control, dict) else ():
            control[key] = on_root(comm, partial(files.table, control[key]))
    return Problem(
        mesh,
        equation=tables["equation"],
        boundary=sections.get("boundary", ()),
        interface=sections.get("interface", ()),
        objective=tables["objective"] if "objective" in sections else None,
        control=tables["control"] if "control" in sections else None,
        constraints=tables["constraints"],
        exact=sections.get("exact"),
        definitions=definitions,
        fields=fields,
        options=tables["solve"],
        name=file.stem,
        axisymmetric=tables["mesh"].get("axisymmetric", False),
        thickness=tables["mesh"].get("thickness"),
        tables=curves,
        units=sections.get("units"),
        time=tables["time"] if "time" in sections else None,
        _origin=Origin(as_given, tables["mesh"]),
    )


@dataclass(frozen=True)
class _Files:
    """The files of fields, tables and sensors that a problem file names."""

    folder: Path
    definitions: Mapping[str, Any]
    mesh: Mapping[str, Any]

    def entry(self, entry: Any, key: str) -> dict[str, Any]:
        """With its file's path, and its scale as a number. The mesh's own file keeps the mesh's scale."""
        table = check_table({"file": entry} if isinstance(entry, str) else entry, key, FIELD_KEYS)
        if isinstance(table.get("file"), str):
            table["file"] = path = locate(table["file"], self.folder)
            own = (locate(self.mesh[name], self.folder) for name in ("file", "facets") if name in self.mesh)
            if "scale" in self.mesh and os.path.isfile(path) and any(map(path.samefile, own)):  # noqa: PTH113
                table.setdefault("scale", self.mesh["scale"])
        if isinstance(table.get("scale"), str):
            table["scale"] = to_number(table["scale"], f"{key}.scale", Formulas(coordinate(3), self.definitions))
        return table

    def table(self, entry: Any) -> Any:
        """An entry of [tables] or a drawing, with the path of any file that it names."""
        if isinstance(entry, Mapping):
            return {key: self.table(each) if str(key).casefold() == "file" else each for key, each in entry.items()}
        return locate(entry, self.folder) if isinstance(entry, str) else entry


def _homes(key: str) -> str:
    """The sections in which a misplaced key belongs, if any."""
    return " or ".join(f"[{section}]" for section, keys in _KEYS.items() if key.casefold() in keys)


def _section(table: Any, name: str) -> Any:
    if name == "control" and isinstance(table, list):
        return table
    for key in table if isinstance(table, Mapping) else ():
        homes = _homes(key)
        if homes and key.casefold() not in _KEYS[name]:
            raise InputError(f"{name}.{key}: unknown key in this section. Move it under {homes}.")
    return check_table(table, name, _KEYS[name])


def _mesh(table: Mapping[str, Any], definitions: Mapping[str, Any], folder: Path, comm: Comm) -> LabelledMesh:
    if ("shape" in table) == ("file" in table):
        raise InputError(
            'mesh: under [mesh], give either shape = "rectangle" (or box, disc, lshape, ...) or file = "part.msh".'
        )
    if "file" in table:
        if extra := sorted(table.keys() & {"corners", "cells"}):
            raise InputError(f"mesh.{extra[0]}: it applies to built-in shapes only. Remove it.")
        return _from_file(table, definitions, folder, comm)
    if extra := sorted(table.keys() & set(_FILE_KEYS)):
        raise InputError(f"mesh.{extra[0]}: it applies to mesh files only. Remove it.")
    cells, corners = table.get("cells", 4), table.get("corners")
    counts = [to_count(count, "mesh.cells") for count in (cells if isinstance(cells, list) else [cells])]
    if corners is not None:
        if not isinstance(corners, list) or not all(isinstance(corner, list) for corner in corners):
            raise InputError("mesh.corners: give two opposite corners, such as [[0, 0], [1, 1]].")
        formulas = Formulas(coordinate(3), definitions)
        corners = [[to_number(value, "mesh.corners", formulas) for value in corner] for corner in corners]
    return create_shape(comm, str(table["shape"]).strip().casefold(), counts, corners)


def _from_file(table: Mapping[str, Any], definitions: Mapping[str, Any], folder: Path, comm: Comm) -> LabelledMesh:
    paths = {}
    for key in sorted(table.keys() & {"file", "facets"}):
        if not isinstance(table[key], str):
            raise InputError(f'mesh.{key}: give a path in quotes, such as "part.msh".')
        paths[key] = on_root(comm, partial(locate, table[key], folder))
    scale = to_number(
        table.get("scale", 1), "mesh.scale", Formulas(coordinate(3), definitions if "scale" in table else {})
    )
    try:
        return read_mesh(paths["file"], comm, facets=paths.get("facets"), tags=table.get("tags"), scale=scale)
    except InputError as error:
        raise InputError(str(error) if str(error).startswith("mesh.") else f"mesh.file: {error}") from None
