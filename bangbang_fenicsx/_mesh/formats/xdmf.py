"""XDMF: inline, binary or HDF5, with tags in further grids. VTK's reader crashes on what DOLFINx writes."""

import itertools
import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ..._base.arrays import Ints
from ..._base.errors import InputError
from ..._base.parallel import warn_here
from ..cleaning import refuse_cell_type
from .raw import Block, RawMesh, join, whole_numbers
from .xdmf_items import is_readable, parse, read_data

_KINDS = {
    "polyvertex": "vertex", "polyline": "line", "edge": "line", "triangle": "triangle", "tri": "triangle",
    "quadrilateral": "quad", "quad": "quad", "tetrahedron": "tetra", "tet": "tetra", "hexahedron": "hexahedron",
    "hex": "hexahedron", "wedge": "prism", "pyramid": "pyramid",
}  # fmt: skip
_MIXED = {
    1: ("vertex", 1), 2: ("line", 2), 4: ("triangle", 3), 5: ("quad", 4), 6: ("tetra", 4), 34: ("line", 3),
    35: ("quad", 9), 36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10), 7: ("pyramid", 5), 8: ("prism", 6),
    9: ("hexahedron", 8), 39: ("pyramid", 13), 40: ("prism", 15), 41: ("prism", 18), 48: ("hexahedron", 20),
    49: ("hexahedron", 24), 50: ("hexahedron", 27),
}  # fmt: skip


def read_xdmf(path: Path) -> RawMesh:
    """The first grid with points is the mesh, or a spatial collection of such. Grids on its points add their tags."""
    meshes: list[tuple[set[str | None], RawMesh]] = []
    early = []
    for grid in parse(path).iterfind("Domain/Grid"):
        if (mesh := _mesh(grid, path)) is None and not meshes:
            early.append(grid)
        elif mesh is None:
            _attach(grid, meshes, path)
        elif meshes and _has_same_points(mesh, meshes[0][1]):
            meshes[0][0].add(grid.get("Name"))
            meshes[0][1].blocks += mesh.blocks
            meshes[0][1].point_fields |= mesh.point_fields
        else:
            meshes.append(({grid.get("Name")}, mesh))
    if not meshes:
        raise InputError(f"{path}: it holds no points. Name the XDMF file that holds the mesh itself.")
    for grid in early:
        _attach(grid, meshes, path)
    if len(meshes) > 1:
        warn_here(f"{path}: it holds {len(meshes)} meshes, of which the first was taken. Save the one you want alone.")
    return meshes[0][1]


def _has_same_points(first: RawMesh, second: RawMesh) -> bool:
    return np.array_equal(first.points, second.points)


def _mesh(grid: Element, path: Path) -> RawMesh | None:
    """Of a series in time, the last grid. None for a grid without points of its own."""
    if inner := grid.findall("Grid"):
        is_series = (grid.get("CollectionType") or "").casefold() == "temporal"
        for tag in ("Topology", "Geometry") if is_series else ():  # a step may include those of an earlier one
            inner[-1].extend(
                [each for step in [grid, *inner] for each in step.findall(tag)][-1:] * (inner[-1].find(tag) is None)
            )
        found = filter(None, (_mesh(each, path) for each in (inner[::-1] if is_series else inner)))
        pieces = list(itertools.islice(found, 1 if is_series else None))
        return join(pieces) if pieces else None
    geometry = grid.find("Geometry")
    if geometry is None or not len(geometry) or grid.find("Topology") is None:
        return None
    kind = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
    blocks, parts = _blocks(grid, path), [read_data(item, path) for item in geometry.iterfind("DataItem")]
    if "_" in kind:
        points = np.column_stack([part.ravel() for part in parts])
    else:
        points = parts[0] if parts[0].ndim == 2 and parts[0].shape[1] in (2, 3) else parts[0].reshape(-1, len(kind))
    return RawMesh(points.astype(np.float64), blocks, _attributes(grid, "Node", path))


def _attach(grid: Element, meshes: list[tuple[set[str | None], RawMesh]], path: Path) -> None:
    """Give the tags and fields of a grid without points to the mesh that it names, or else to the last that it fits."""
    grid = [grid, *grid.iterfind("Grid")][-1]
    pointers = " ".join(each.get("xpointer", "") for each in grid)
    named = [mesh for names, mesh in meshes if names & set(re.findall(r"""@Name=["'](.*?)["']""", pointers))]
    candidates = named or [mesh for _, mesh in reversed(meshes)]
    if grid.find("Topology") is None:  # fields on the mesh's own cells
        for mesh in candidates[:1]:
            mesh.point_fields |= _attributes(grid, "Node", path)
            cells, fields = mesh.blocks[0], _attributes(grid, "Cell", path)
            cells.fields |= {name: values for name, values in fields.items() if len(values) == len(cells.nodes)}
        return
    blocks = _blocks(grid, path)
    for mesh in candidates:
        if len(candidates) == 1 or all(_fits(block, mesh) for block in blocks):
            mesh.blocks += blocks
            return


def _fits(block: Block, mesh: RawMesh) -> bool:
    """Whether all edges of some elements are edges of the mesh's cells."""

    def edges(nodes: Ints) -> Ints:
        pairs = np.sort(nodes[:, np.transpose(np.triu_indices(nodes.shape[1], 1))], axis=2)
        return pairs @ np.array([1 << 32, 1])

    return bool(np.isin(edges(block.nodes), edges(mesh.blocks[0].nodes)).all())


def _attributes(grid: Element, centre: str, path: Path) -> dict[str, np.ndarray]:
    items = (
        (each, each.find("DataItem")) for each in grid.iterfind("Attribute") if each.get("Center", "Node") == centre
    )
    result = {}
    for attribute, item in items:
        if item is not None and is_readable(item):
            result[attribute.get("Name", "")] = read_data(item, path)
        else:
            warn_here(f"{path}: its field {attribute.get('Name')!r} is computed from others, and is not read.")
    return result


def _blocks(grid: Element, path: Path) -> list[Block]:
    topology = next(grid.iterfind("Topology"))
    name = (topology.get("TopologyType") or topology.get("Type") or "").casefold().split("_")[0]
    if topology.get("Order") or grid.get("GridType", "").casefold() == "subset":
        raise InputError(
            f"{path}: a grid has an Order or is a Subset, which is not read. Save it with ParaView as .vtu."
        )
    if name != "mixed" and name not in _KINDS:
        raise refuse_cell_type(str(path), name)
    nodes = whole_numbers(read_data(next(topology.iterfind("DataItem")), path)) - int(topology.get("BaseOffset", 0))
    if name == "mixed":
        parts = _split_mixed(nodes.ravel().tolist(), path)
    else:
        given = topology.get("NumberOfElements") or topology.get("Dimensions", "").partition(" ")[0]
        nodes = nodes.reshape(int(given or len(nodes)), -1) if nodes.size else np.empty((0, 4), np.int64)
        parts = [(Block(_KINDS[name], nodes), np.arange(len(nodes)))]
    count = sum(len(rows) for _, rows in parts)
    for field, values in _attributes(grid, "Cell", path).items():
        for block, rows in parts:
            block.fields[field] = values.reshape(count, -1)[rows]
    return [block for block, _ in parts]


def _split_mixed(numbers: list[int], path: Path) -> list[tuple[Block, np.ndarray]]:
    """Each element is its type, for points and lines its number of nodes, and its nodes."""
    found: dict[int, list[list[int]]] = {}
    start = row = 0
    while start < len(numbers):
        code = numbers[start]
        if code not in _MIXED:
            raise refuse_cell_type(str(path), f"XDMF type {code}")
        start += 2 if code <= 2 else 1
        found.setdefault(code, []).append([row, *numbers[start : start + _MIXED[code][1]]])
        start, row = start + _MIXED[code][1], row + 1
    tables = {code: np.array(rows) for code, rows in found.items()}
    return [(Block(_MIXED[code][0], table[:, 1:]), table[:, 0]) for code, table in tables.items()]
