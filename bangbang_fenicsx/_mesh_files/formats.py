"""Load the mesh formats, and turn every way in which that fails into one clear error."""

import contextlib
import io
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from .._errors import InputError, suggest
from .gmsh import read_gmsh
from .raw import Block, RawMesh
from .xdmf import read_xdmf

_TAG_FIELDS = (
    "gmsh:physical",
    "medit:ref",
    "cellentityids",
    "material",
    "materialids",
    "mat_id",
    "attribute",
)


def load(path: Path) -> RawMesh:
    if not path.is_file():
        nearby = [file.name for file in path.parent.glob("*") if file.suffix.casefold() in _READERS]
        hint = suggest(path.name, nearby) if nearby else "A path in a problem file is relative to that file."
        raise InputError(f"{path}: there is no such mesh file. {hint}")
    if path.suffix.casefold() not in _READERS:
        cure = (
            "Mesh it first, with gmsh -2 or -3."
            if path.suffix in (".geo", ".step", ".stp")
            else f"Convert it to one of {', '.join(_READERS)}."
        )
        raise InputError(f"{path}: the format {path.suffix!r} is not supported. {cure}")
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
            return _READERS[path.suffix.casefold()](path)
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{path}: it cannot be read. Check its permissions.") from None
    except (Exception, SystemExit) as error:  # parsers fail in every way on a damaged file
        raise InputError(
            f"{path}: the file is truncated or damaged ({type(error).__name__}: {error!s:.100}). Export it again."
        ) from error


def _from_meshio(mesh: meshio.Mesh) -> RawMesh:
    blocks = [
        Block(re.sub(r"\d+$", "", block.type).removeprefix("VTK_LAGRANGE_").lower(), block.data) for block in mesh.cells
    ]
    for block in blocks:
        block.kind = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}.get(block.kind, block.kind)
    for block, values in zip(blocks, _tag_field(mesh.cell_data), strict=False):
        block.add_tags(np.ravel(values).astype(np.int64))
    return RawMesh(np.asarray(mesh.points, dtype=np.float64), blocks)


def _tag_field(fields: dict[str, list[Any]]) -> list[Any]:
    """The cell field that holds the tags: one with a well-known name, or else the first of whole numbers."""
    known = [name for wanted in _TAG_FIELDS for name in fields if name.casefold() == wanted]
    whole = [
        name
        for name, parts in fields.items()
        if all(part.dtype.kind in "iu" and part.size == len(part) for part in parts)
    ]
    names = [name for name in known + whole if name != "gmsh:geometrical"]
    return fields[names[0]] if names else []


def _read_vtk(path: Path) -> RawMesh:
    mesh = meshio.vtk.read(str(path))
    declared = re.search(rb"CELL_TYPES\s+(\d+)", path.read_bytes())
    if declared and int(declared[1]) != sum(map(len, mesh.cells)):  # meshio returns the cells that it found
        raise EOFError("cells are missing")
    return _from_meshio(mesh)


def _read_medit(path: Path) -> RawMesh:
    if path.suffix.casefold() == ".mesh" and path.read_bytes().startswith(b"MFEM"):
        raise InputError(f"{path}: this is an MFEM mesh, not a Medit one. Convert it to VTK or Gmsh.")
    return _from_meshio(meshio.medit.read(str(path)))


_READERS: dict[str, Callable[[Path], RawMesh]] = {
    ".msh": read_gmsh,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
    ".vtu": lambda path: _from_meshio(meshio.vtu.read(str(path))),
    ".vtk": _read_vtk,
    ".mesh": _read_medit,
    ".meshb": _read_medit,
}
