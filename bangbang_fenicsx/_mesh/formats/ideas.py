"""I-DEAS universal files, as Salome and Gmsh write them. Groups become tags, those of nodes for their facets."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..._base.arrays import Ints
from ..._base.errors import InputError
from ..cleaning import refuse_cell_type
from ..labelled import Name
from .node_sets import facets_among
from .raw import Block, DamagedFile, RawMesh, decode, positions

_PLANES = range(40, 100, 10)
"""Plane stress and strain, plates, membranes, axisymmetric solids and shells."""
_KINDS = {
    **dict.fromkeys((11, 21, 22, 23, 24), "line"),
    **{tens + each: "triangle" if each < 3 else "quad" for tens in _PLANES for each in (1, 2, 4, 5)},
    **{71: "quad", 74: "triangle", 111: "tetra", 118: "tetra", 112: "prism", 113: "prism", 115: "hexahedron"},
    **{116: "hexahedron", 119: "pyramid", 312: "pyramid", 114: "pyramid", 161: "vertex"},
}
_CORNERS = {
    ("line", 3): [0, 2], ("triangle", 6): [0, 2, 4], ("quad", 8): [0, 2, 4, 6], ("tetra", 10): [0, 2, 4, 9],
    ("prism", 15): [0, 2, 4, 9, 11, 13], ("hexahedron", 20): [0, 2, 4, 6, 12, 14, 16, 18],
    ("pyramid", 13): [0, 2, 4, 6, 12],
}  # fmt: skip
"""Of the quadratic elements, whose nodes run along the edges."""
_GROUPS = {2429: 2, 2430: 2, 2432: 2, 2435: 4, 2452: 4, 2467: 4, 2477: 4}
"""The data sets of groups, and how many numbers each gives for a member."""
_OLD_MESHES = (15, 71, 780)
_NODE, _ELEMENT = 7, 8
_LAST_BEAM = 32


def read_ideas(path: Path) -> RawMesh:
    parts = re.split(r"(?m)^ {1,5}-1[ \t\r]*$", decode(path.read_bytes()))
    if len(parts) % 2 == 0 or parts[-1].strip():
        raise DamagedFile("its last data set has no end")
    tables, elements, groups = [np.empty((0, 7))], list[tuple[str, list[int]]](), list[tuple[int, str, Ints]]()
    for part in parts[1::2]:
        title, _, body = part.lstrip().partition("\n")
        if (code := int(title[:6].rstrip("b"))) in (2411, 781):
            tables.append(np.fromstring(body.translate(str.maketrans("Dd", "EE")), sep=" ").reshape(-1, 7))
        elif code == 2412:
            elements += _elements(np.fromstring(body, np.int64, sep=" ").tolist(), path)
        elif code in _GROUPS:
            groups += _groups(iter(body.splitlines()), _GROUPS[code])
        elif code in _OLD_MESHES:
            raise InputError(f"{path}: its data set {code} is not read. Export it with the data sets 2411 and 2412.")
    nodes = np.vstack(tables)
    rows: dict[tuple[str, int], list[list[int]]] = {}
    numbers = nodes[:, 0].astype(np.int64)
    for kind, row in elements:
        rows.setdefault((kind, len(row) - 1), []).append(row)
    blocks = [_block(*key, np.array(table), numbers, groups) for key, table in rows.items()]
    node_sets: dict[Name, Ints] = {
        name: positions(numbers, members[:, 1]) for _, name, members in groups if set(members[:, 0]) == {_NODE}
    }
    return RawMesh(nodes[:, 4:], blocks + facets_among(blocks, node_sets))


def _elements(numbers: list[int], path: Path) -> Iterator[tuple[str, list[int]]]:
    """Each one's kind, and its number with its nodes. A beam has three more numbers before those."""
    start = 0
    while start < len(numbers):
        label, code, *_, count = numbers[start : start + 6]
        if code not in _KINDS:
            raise refuse_cell_type(str(path), f"I-DEAS type {code}")
        start += 6 + 3 * (code <= _LAST_BEAM) + count
        if count < 1 or start > len(numbers):
            raise DamagedFile("the elements end early")
        yield _KINDS[code], [label, *numbers[start - count : start]]


def _groups(lines: Iterator[str], width: int) -> Iterator[tuple[int, str, Ints]]:
    """Each one's number, name, and its members' kinds and numbers."""
    for head in filter(str.strip, lines):
        (number, *_, count), name, members = map(int, head.split()), next(lines).strip(), list[int]()
        while len(members) < count * width:
            members += map(int, next(lines).split())
        yield number, name, np.array(members, np.int64).reshape(-1, width)[:, :2]


def _block(kind: str, count: int, table: Ints, numbers: Ints, groups: list[tuple[int, str, Ints]]) -> Block:
    corners = _CORNERS.get((kind, count), [])
    block = Block(kind, positions(numbers, table[:, 1:][:, corners + sorted(set(range(count)) - set(corners))]))
    for number, name, members in groups:
        block.groups[number] = np.flatnonzero(np.isin(table[:, 0], members[members[:, 0] == _ELEMENT, 1]))
        block.add_name(name, number)
    return block
