"""The XML of legacy DOLFIN, with its tags inside, or in the files that dolfin-convert puts beside it."""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ..._base.arrays import Ints
from ..._base.errors import InputError
from ..._base.parallel import warn_here
from ..._cutting import reference
from ..cleaning import refuse_cell_type
from .raw import Block, DamagedFile, RawMesh, positions

_DIMENSIONS = {"interval": 1, "triangle": 2, "tetrahedron": 3}
_KINDS = ("vertex", "line", "triangle", "tetra")


def read_dolfin(path: Path) -> RawMesh:
    if (mesh := ElementTree.parse(path).find("mesh")) is None:
        raise InputError(f"{path}: this DOLFIN file holds no mesh. Name the one with the vertices and cells.")
    if (name := mesh.attrib["celltype"]) not in _DIMENSIONS:
        raise refuse_cell_type(str(path), name)
    dim = _DIMENSIONS[name]
    vertices = _table(mesh, "vertices", ["index", *"xyz"[: int(mesh.attrib["dim"])]], float)
    rows = _table(mesh, "cells", ["index", *(f"v{number}" for number in range(dim + 1))], int)
    # DOLFIN counts a cell's facets by its vertices in rising order.
    cells = positions(vertices[:, 0].astype(np.int64), np.sort(rows[np.argsort(rows[:, 0]), 1:], axis=1))
    beside = [path.with_name(f"{path.stem}_{part}_region.xml") for part in ("physical", "facet")]
    sources = [mesh, *(ElementTree.parse(file).getroot() for file in beside if file.is_file())]
    tagged = [block for source in sources for block in _tagged(source, cells, path)]
    return RawMesh(vertices[:, 1:], [Block(_KINDS[dim], cells), *tagged])


def _table(mesh: Element, name: str, columns: list[str], kind: type) -> np.ndarray:
    if (parent := mesh.find(name)) is None or len(parent) != int(parent.get("size", len(parent))):
        raise DamagedFile(f"its {name} are missing, or are not as many as it says")
    return _rows(list(parent), columns, kind)


def _rows(elements: list[Element], columns: list[str], kind: type = int) -> np.ndarray:
    return np.array([[kind(each.attrib[name]) for name in columns] for each in elements], kind).reshape(
        -1, len(columns)
    )


def _tagged(source: Element, cells: Ints, path: Path) -> list[Block]:
    dim, blocks = cells.shape[1] - 1, []
    for values in (*source.iter("mesh_value_collection"), *source.iter("mesh_function")):
        own_dim = int(values.get("dim", -1))
        if own_dim in (dim, dim - 1) and (listed := values.findall("value")):
            cell, local, tags = _rows(listed, ["cell_index", "local_entity", "value"]).T
            nodes = cells[cell[:, None], reference.entities(dim, own_dim)[local]]
        elif own_dim == dim and (listed := values.findall("entity")):
            cell, tags = _rows(listed, ["index", "value"]).T
            nodes = cells[cell]
        else:
            if own_dim == dim - 1 and len(values):
                warn_here(
                    f"{path}: its facet tags are not read, since they count facets as one version of DOLFIN did. "
                    "Name the Gmsh file that it was made from, or use conditions."
                )
            continue
        blocks.append(Block(_KINDS[own_dim], nodes, fields={values.get("name", "domains"): tags}))
    return blocks
