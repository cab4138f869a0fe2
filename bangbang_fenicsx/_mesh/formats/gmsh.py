"""Gmsh's formats 2.2 and 4.1, ASCII and binary.

Gmsh's own library needs X libraries, and runs the scripts that it is given. meshio keeps only the first of an
entity's unnamed groups. So these files are parsed here.
"""

import io
import re
from functools import partial
from pathlib import Path

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._base.errors import InputError
from ..._base.parallel import warn_here
from ..cleaning import ROUND_OFF, refuse_cell_type
from ..labelled import Name
from .raw import KINDS, Block, DamagedFile, RawMesh, decode, positions, whole_numbers

_NODE_COUNTS = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quad": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25},
    "tetra": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    "hexahedron": {5: 8, 12: 27, 17: 20},
    "prism": {6: 6, 13: 18, 18: 15},
    "pyramid": {7: 5, 14: 14, 19: 13},
}
_ELEMENTS = {code: (kind, count) for kind, codes in _NODE_COUNTS.items() for code, count in codes.items()}


class _Section:
    """The numbers of one section, taken in order."""

    def __init__(self, body: bytes, binary: bool) -> None:
        self.binary, self._body, self._position = binary, body, 0
        self._numbers = np.empty(0) if binary else np.fromstring(body, sep=" ")

    def take(self, dtype: str, count: int = 1) -> np.ndarray:
        """`dtype` is the type in a binary file."""
        if count < 0:
            raise DamagedFile("a count is negative")
        if self.binary:
            result = np.frombuffer(self._body, np.dtype(dtype), count, self._position)
            self._position += result.nbytes
            return result if result.dtype.kind in "fV" else result.astype(np.int64)
        result = self._numbers[self._position : self._position + count]
        if len(result) != count:
            raise DamagedFile("a section ends early")
        self._position += count
        return result if dtype == "<f8" else whole_numbers(result)

    def text_count(self) -> int:
        """Version 2 writes a section's length as text, even in a binary file."""
        if not self.binary:
            return int(self.take("<i4")[0])
        self._position = self._body.index(b"\n") + 1
        return int(self._body[: self._position])

    def rest(self) -> Ints:
        return self.take("<i4", len(self._numbers) - self._position)


def read_gmsh(path: Path) -> RawMesh:
    content = path.read_bytes()

    def body(name: str, required: bool = True) -> bytes:
        start = re.search(rb"\$%s[ \t]*\r?\n" % name.encode(), content)
        if start is None and not required:
            return b""
        if start is None or (end := content.find(b"$End" + name.encode(), start.end())) < 0:
            raise DamagedFile(f"its section ${name} is missing or has no end")
        return content[start.end() : end]

    version, binary, size = body("MeshFormat").split()[:3]
    if not (version.startswith(b"2") or version == b"4.1") or size != b"8" or b"$PartitionedEntities" in content:
        raise InputError(
            f"{path}: only Gmsh's formats 2.2 and 4.1, without partitions, are read. Save it with gmsh -format msh41."
        )
    if body("Periodic", required=False).strip() not in (b"", b"0", bytes(8)):
        warn_here(
            f"{path}: its periodic boundaries are not joined. They are ordinary boundaries here, with y = 0 unless "
            "a condition names them."
        )
    parametric = body("ParametricNodes", required=False)
    nodes, elements = (_Section(text, binary == b"1") for text in (parametric or body("Nodes"), body("Elements")))
    if version == b"4.1":
        entities = body("Entities", required=False)
        numbers, points = _nodes_v4(nodes)
        groups = _groups_v4(_Section(entities, binary == b"1")) if entities else {}
        blocks = _elements_v4(elements, groups, path)
    else:
        numbers, points = _parametric_nodes_v2(nodes) if parametric else _nodes_v2(nodes)
        groups, blocks = {}, _elements_v2(elements, path)
    names = re.findall(rb'(?m)^[ \t]*(\d+)[ \t]+(\d+)[ \t]+"(.*)"', body("PhysicalNames", required=False))
    found = positions(numbers, np.concatenate([np.empty(0, np.int64), *(block.nodes.ravel() for block in blocks)]))
    for block in blocks:
        block.nodes, found = found[: block.nodes.size].reshape(block.nodes.shape), found[block.nodes.size :]
        for dim, number, name in names:
            if int(dim) == block.dim:
                block.add_name(decode(name), int(number))
    mesh = RawMesh(points, blocks, geometry_dim=max((dim for dim, _ in groups), default=0))
    if not groups and np.abs(points[:, 2]).max(initial=0) > ROUND_OFF * np.abs(points).max(initial=0):
        mesh.geometry_dim = 3 * any(block.dim == 2 for block in blocks)  # Gmsh draws a flat part at z = 0
    mesh.add_data = partial(_add_data, content, binary == b"1", numbers, mesh.point_fields, blocks)
    return mesh


def _add_data(content: bytes, binary: bool, nodes: Ints, fields: dict[str, np.ndarray], blocks: list[Block]) -> None:
    """Its views. The last time step wins, with all its partitions. What a view leaves out is NaN."""
    views: dict[tuple[bytes, str], dict[int, list[tuple[Ints, Floats]]]] = {}
    for start in re.finditer(rb"\$(Node|Element|ElementNode)Data\s*?\n", content):
        body, tags = io.BytesIO(content[start.end() : content.index(b"$End%sData" % start[1], start.end())]), []
        for _ in ("strings", "reals", "integers"):
            tags.append([body.readline().strip() for _ in range(int(body.readline()))])
        name, (step, width, count) = decode(b"".join(tags[0][:1])).strip('"'), map(int, tags[2][:3])
        steps = views.setdefault((start[1], name), {})
        records = _records(_Section(body.read(), binary), count, width, start[1] == b"ElementNode")
        steps[step] = records + steps.get(step, [])
    for (kind, name), steps in views.items():
        records = steps[max(steps)]
        if kind == b"Node":
            fields[name] = _looked_up(records, nodes)
        for block in blocks if kind != b"Node" else ():
            own = [each for each in records if kind == b"Element" or each[1].shape[1] == block.nodes.shape[1]]
            if own:
                holder = block.fields if kind == b"Element" else block.node_fields
                holder[name] = _looked_up(own, np.asarray(block.numbers))


def _records(section: _Section, count: int, width: int, has_nodes: bool) -> list[tuple[Ints, Floats]]:
    """The numbers of nodes or elements, and their values: a pair for each shape that those have."""
    if has_nodes:
        rows: dict[int, list[tuple[int, Floats]]] = {}
        for _ in range(count):
            number, nodes = section.take("<i4", 2).tolist()
            rows.setdefault(nodes, []).append((number, section.take("<f8", nodes * width).reshape(nodes, width)))
        return [(np.array([row[0] for row in each]), np.array([row[1] for row in each])) for each in rows.values()]
    if section.binary:
        records = section.take(f"<i4,({width},)<f8", count)
        return [(records["f0"], records["f1"])]
    table = section.take("<f8", count * (1 + width)).reshape(count, 1 + width)
    return [(whole_numbers(table[:, 0]), table[:, 1:])]


def _looked_up(records: list[tuple[Ints, Floats]], wanted: Ints) -> Floats:
    numbers, values = map(np.concatenate, zip(*records, strict=True))
    return np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)])[positions(numbers, wanted)]


def _element(code: int, path: Path) -> tuple[str, int]:
    kind, count = _ELEMENTS.get(code, (f"Gmsh type {code}", 0))
    if kind not in KINDS:
        raise refuse_cell_type(str(path), kind)
    return kind, count


def _nodes_v2(section: _Section) -> tuple[Ints, Floats]:
    count = section.text_count()
    if section.binary:
        records = section.take("<i4,<3f8", count)
        return records["f0"], records["f1"]
    rows = section.take("<f8", 4 * count).reshape(count, 4)
    return rows[:, 0].astype(np.int64), rows[:, 1:]


def _parametric_nodes_v2(section: _Section) -> tuple[Ints, Floats]:
    """A node is followed by its entity's dimension and number, and on a curve or surface by its parameters."""
    numbers, points = [], []
    for _ in range(section.text_count()):
        numbers.append(section.take("<i4")[0])
        points.append(section.take("<f8", 3))
        section.take("<f8", int(section.take("<i4", 2)[0]) % 3)
    return np.array(numbers, np.int64), np.array(points).reshape(-1, 3)


def _elements_v2(section: _Section, path: Path) -> list[Block]:
    """Each row is a number, some tags of which the first is the group, and the nodes."""
    rows: dict[tuple[int, int], list[Ints]] = {}
    remaining = section.text_count()
    numbers, start = (np.empty(0, int) if section.binary else section.rest()), 0
    while remaining > 0:
        if section.binary:
            code, count, tags = section.take("<i4", 3).tolist()
            run = section.take("<i4", count * (1 + tags + _element(code, path)[1])).reshape(count, -1)
        else:  # the lines of one type and number of tags are taken at once
            code, tags = numbers[start + 1 : start + 3].tolist()
            width = 3 + tags + _element(code, path)[1]
            count = min(remaining, (len(numbers) - start) // width, 4096)
            run = numbers[start : start + count * width].reshape(count, width)
            count = int(np.append((run[:, 1] != code) | (run[:, 2] != tags), True).argmax())
            run, start = np.hstack([run[:count, :1], run[:count, 3:]]), start + count * width
        if count < 1:
            raise DamagedFile("the elements end early")
        rows.setdefault((code, tags), []).append(run)
        remaining -= count
    blocks = []
    for (code, tags), runs in rows.items():
        table = np.concatenate(runs)
        blocks.append(Block(_ELEMENTS[code][0], table[:, 1 + tags :], numbers=table[:, 0]))
        if tags:
            blocks[-1].add_tags(table[:, 1])
            blocks[-1].groups.pop(0, None)
    return blocks


def _groups_v4(section: _Section) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each entity, by its dimension and number."""
    groups = {}
    for dim, count in enumerate(section.take("<u8", 4)):
        for _ in range(count):
            number = int(section.take("<i4")[0])
            section.take("<f8", 6 if dim else 3)
            groups[dim, number] = np.abs(section.take("<i4", int(section.take("<u8")[0]))).tolist()
            if dim:
                section.take("<i4", int(section.take("<u8")[0]))
    return groups


def _nodes_v4(section: _Section) -> tuple[Ints, Floats]:
    numbers, points = [np.empty(0, np.int64)], [np.empty((0, 3))]
    for _ in range(section.take("<u8", 4)[0]):
        dim, _, parametric = section.take("<i4", 3)
        count, width = int(section.take("<u8")[0]), 3 + dim * parametric
        numbers.append(section.take("<u8", count))
        points.append(section.take("<f8", count * width).reshape(count, width)[:, :3])
    return np.concatenate(numbers), np.concatenate(points)


def _elements_v4(section: _Section, groups: dict[tuple[int, int], list[int]], path: Path) -> list[Block]:
    blocks = []
    for _ in range(section.take("<u8", 4)[0]):
        dim, entity, code = section.take("<i4", 3).tolist()
        count = int(section.take("<u8")[0])
        kind, width = _element(code, path)
        table = section.take("<u8", count * (1 + width)).reshape(count, 1 + width)
        tags: dict[Name, Ints] = dict.fromkeys(groups.get((dim, entity), []), np.arange(count))
        blocks.append(Block(kind, table[:, 1:], tags, numbers=table[:, 0]))
    return blocks
