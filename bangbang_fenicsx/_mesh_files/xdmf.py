"""XDMF as DOLFINx and meshio write it: inline or HDF5, compressed or not, with tags in further grids."""

import math
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from .._errors import InputError
from .._mesh.cleaning import refuse_cell_type
from .raw import Block, RawMesh

_KINDS = {
    "polyvertex": "vertex", "polyline": "line", "edge": "line", "triangle": "triangle", "tri": "triangle",
    "quadrilateral": "quad", "quad": "quad", "tetrahedron": "tetra", "tet": "tetra",
}  # fmt: skip
_MIXED = {
    1: ("vertex", 1), 2: ("line", 2), 4: ("triangle", 3), 5: ("quad", 4), 6: ("tetra", 4), 34: ("line", 3),
    35: ("quad", 9), 36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10),
}  # fmt: skip
_REFUSED = {7: "pyramid", 8: "prism", 9: "hexahedron"}


def read_xdmf(path: Path) -> RawMesh:
    """The first grid with points is the mesh. Grids that refer to its points add their tags."""
    grids = [grid for grid in ElementTree.parse(path).iter("Grid") if grid.find("Topology") is not None]
    geometries = [grid.find("Geometry/DataItem") for grid in grids]
    geometry = next((each for each in geometries if each is not None), None)
    if geometry is None:
        raise InputError(f"{path}: it holds no points. Name the XDMF file that holds the mesh itself.")
    blocks = []
    for grid, own in zip(grids, geometries, strict=True):
        if own is None or own.text == geometry.text:
            blocks += _blocks(grid, path)
    return RawMesh(_data(geometry, path).astype(np.float64), blocks)


def _blocks(grid: Element, path: Path) -> list[Block]:
    topology = next(grid.iterfind("Topology"))
    name = (topology.get("TopologyType") or topology.get("Type") or "").casefold().split("_")[0]
    nodes = _data(next(topology.iterfind("DataItem")), path).astype(np.int64)
    if name == "mixed":
        parts = _split_mixed(nodes.ravel().tolist(), path)
    elif name in _KINDS:
        nodes = nodes.reshape(int(topology.get("NumberOfElements") or len(nodes)), -1)
        parts = [(Block(_KINDS[name], nodes), np.arange(len(nodes)))]
    else:
        raise refuse_cell_type(str(path), name)
    attributes = [each for each in grid.iterfind("Attribute") if each.get("Center") == "Cell"]
    for attribute in sorted(attributes, key=lambda each: each.get("Name") != "gmsh:physical"):
        item = next(attribute.iterfind("DataItem"))
        values = _data(item, path)
        is_whole = values.dtype.kind in "iu" or (item.get("Format", "XML") == "XML" and "." not in (item.text or ""))
        if is_whole and values.size == len(values) and attribute.get("Name") != "gmsh:geometrical":
            for block, rows in parts:
                block.add_tags(values.ravel()[rows].astype(np.int64))
            break
    return [block for block, _ in parts]


def _split_mixed(numbers: list[int], path: Path) -> list[tuple[Block, np.ndarray]]:
    """Each element is its type, for points and lines its number of nodes, and its nodes."""
    found: dict[int, list[list[int]]] = {}
    start = row = 0
    while start < len(numbers):
        code = numbers[start]
        if code not in _MIXED:
            raise refuse_cell_type(str(path), _REFUSED.get(code, f"XDMF type {code}"))
        start += 2 if code <= 2 else 1
        found.setdefault(code, []).append([row, *numbers[start : start + _MIXED[code][1]]])
        start, row = start + _MIXED[code][1], row + 1
    tables = {code: np.array(rows) for code, rows in found.items()}
    return [(Block(_MIXED[code][0], table[:, 1:]), table[:, 0]) for code, table in tables.items()]


def _data(item: Element, path: Path) -> np.ndarray:
    shape, text = [int(size) for size in item.attrib["Dimensions"].split()], (item.text or "").strip()
    form = item.get("Format", "XML")
    if form == "XML":
        return np.fromstring(text, sep=" ").reshape(shape)
    name, _, dataset = text.rpartition(":") if form == "HDF" else (text, "", "")
    if not (file := path.parent / name).is_file():
        raise InputError(f"{path}: its data file {name} is missing. Keep the two in one folder.")
    if form == "HDF":
        import h5py

        with h5py.File(file, "r", locking=False) as heavy:
            return heavy[dataset][()].reshape(shape)
    kind = {"Int": "i", "UInt": "u"}.get(item.get("DataType") or item.get("NumberType") or "", "f")
    return np.fromfile(file, f"{kind}{item.get('Precision', '4')}", math.prod(shape)).reshape(shape)
