"""Exodus II, in netCDF or HDF5. Blocks, side sets and node sets become tags, by their numbers and names."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..._base.arrays import Ints
from ..._base.hdf5 import open_hdf5
from ..cleaning import refuse_cell_type
from ..labelled import Name
from .node_sets import facets_among
from .raw import Block, DamagedFile, RawMesh, decode

_KINDS = {
    "TET": "tetra", "HEX": "hexahedron", "WED": "prism", "PYR": "pyramid", "TRI": "triangle", "QUA": "quad",
    "SHE": "quad", "BAR": "line", "BEA": "line", "TRU": "line", "EDG": "line", "SPH": "vertex", "CIR": "vertex",
}  # fmt: skip
"""By the first letters of an element's type."""
_SIDES = {
    "vertex": [],
    "line": [[0], [1]],
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetra": [[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]],
    "pyramid": [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4], [0, 3, 2, 1]],
    "prism": [[0, 1, 4, 3], [1, 2, 5, 4], [0, 3, 5, 2], [0, 2, 1], [3, 4, 5]],
    "hexahedron": [[0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [0, 4, 7, 3], [0, 3, 2, 1], [4, 5, 6, 7]],
}
_USED_NODES = {
    ("triangle", 4): 3,
    ("quad", 5): 4,
    ("tetra", 8): 4,
    ("tetra", 11): 10,
    ("tetra", 14): 10,
    ("tetra", 15): 10,
}
"""The others lie inside faces and cells."""
_Arrays = Mapping[str, np.ndarray]


def read_netcdf(path: Path) -> RawMesh:
    from scipy.io import netcdf_file

    with netcdf_file(path, mmap=False) as file:
        arrays = {name: each.data.astype(each.data.dtype.newbyteorder("=")) for name, each in file.variables.items()}
        return _mesh(arrays, {name: getattr(each, "elem_type", b"") for name, each in file.variables.items()}, path)


def read_hdf5(path: Path) -> RawMesh:
    with open_hdf5(path) as file:
        own = {name: each for name, each in file.items() if hasattr(each, "shape") and not name.startswith("num_")}
        types = {name: np.bytes_(each.attrs.get("elem_type", b"")) for name, each in own.items()}
        return _mesh({name: each[()] for name, each in own.items()}, types, path)


def _mesh(arrays: _Arrays, types: Mapping[str, bytes], path: Path) -> RawMesh:
    axes = (
        arrays["coord"] if "coord" in arrays else [arrays[f"coord{each}"] for each in "xyz" if f"coord{each}" in arrays]
    )
    cells, facets, first = {}, list[Block](), 1
    side_sets = [each for each in _sets(arrays, "ss") if f"elem_ss{each[0]}" in arrays]
    for index, number, name in (each for each in _sets(arrays, "eb") if f"connect{each[0]}" in arrays):
        nodes, code = arrays[f"connect{index}"].astype(np.int64) - 1, decode(types[f"connect{index}"]).upper()
        if (kind := "line" if code.startswith("SHELL2") else _KINDS.get(code[:3])) is None:
            raise refuse_cell_type(str(path), code)
        block = Block(kind, nodes[:, : _USED_NODES.get((kind, nodes.shape[1]))], {number: np.arange(len(nodes))})
        block.add_name(name, number)
        # A shell's first two sides are the element itself.
        is_shell = code.startswith("SHE") or (kind == "triangle" and len(axes) == 3)
        sides = [list(range(len(_SIDES[kind])))] * 2 * is_shell + _SIDES[kind]
        facets += _tagged_sides(arrays, block, sides, first, side_sets)
        cells[index] = block
        first += len(nodes)
    taken = {tag for _, number, name in side_sets for tag in (number, name)}
    node_sets: dict[Name, Ints] = {
        tag: arrays[f"node_ns{index}"] - 1
        for index, number, name in _sets(arrays, "ns")
        for tag in list[Name]((number, name))
        if tag != "" and tag not in taken and f"node_ns{index}" in arrays
    }
    blocks = [*cells.values(), *facets, *facets_among([*cells.values()], node_sets)]
    mesh = RawMesh(np.transpose(axes).astype(np.float64), blocks)

    def add_data() -> None:
        mesh.point_fields = _last_step(arrays, "nod", "")
        for index, block in cells.items():
            block.fields = _last_step(arrays, "elem", f"eb{index}")

    mesh.add_data = add_data
    return mesh


def _names(arrays: _Arrays, key: str) -> list[str]:
    return [decode(row.tobytes().partition(b"\0")[0]).strip() for row in arrays.get(key, ())]


def _sets(arrays: _Arrays, prefix: str) -> list[tuple[int, int, str]]:
    """Each one's place in the file, its number and its name."""
    numbers = np.asarray(arrays.get(f"{prefix}_prop1", ())).tolist()
    if prefix == "eb" and not any(numbers):  # meshio leaves them out
        numbers = list(range(1, 1 + sum(name.startswith("connect") for name in arrays)))
    names = _names(arrays, f"{prefix}_names") + [""] * len(numbers)
    return [(index + 1, number, names[index]) for index, number in enumerate(numbers)]


def _tagged_sides(
    arrays: _Arrays, block: Block, sides: list[list[int]], first: int, side_sets: list[tuple[int, int, str]]
) -> list[Block]:
    """`first` is the number of the block's first element."""
    facets = [block.faces(corners, {}) for corners in sides] if side_sets else []
    for index, number, name in side_sets:
        rows, which = arrays[f"elem_ss{index}"] - first, arrays[f"side_ss{index}"]
        is_own = (rows >= 0) & (rows < len(block.nodes))
        if (which[is_own] > len(sides)).any():
            raise DamagedFile(f"its side set {number} names a side that a {block.kind} does not have")
        for side, each in enumerate(facets, start=1):
            each.groups[number] = rows[is_own & (which == side)]
            each.add_name(name, number)
    return [each for each in facets if any(map(len, each.groups.values()))]


def _last_step(arrays: _Arrays, kind: str, suffix: str) -> dict[str, np.ndarray]:
    keys = {name: f"vals_{kind}_var{n}{suffix}" for n, name in enumerate(_names(arrays, f"name_{kind}_var"), start=1)}
    return {name: arrays[key][-1] for name, key in keys.items() if len(arrays.get(key, ()))}
