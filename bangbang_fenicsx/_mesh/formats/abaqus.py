"""Abaqus input files. Element sets and surfaces become tags, and so do node sets, for the facets among their nodes."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ..._base.arrays import Ints
from ..._base.errors import InputError
from ..cleaning import refuse_cell_type
from ..labelled import Name
from .raw import Block, DamagedFile, RawMesh, decode, join, positions, whole_numbers

_TYPES = (
    (r"[A-Z]*C3D(4|10)[A-Z]*", {4: "tetra", 10: "tetra"}),
    (
        r"(?:[A-Z]*(?:CPS|CPE|CPEG|C2D|CAX|M3D|R3D)|D?S|STRI)(\d)\w*",
        {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    ),
    (r"(?:T[23]D|DC1D)(\d)[A-Z]*", {2: "line", 3: "line"}),
)
"""Patterns of element types, which hold their number of nodes; and the kind for each number."""
_ODD_TYPES = {"STRI65": ("triangle", 6), "B21": ("line", 2), "B31": ("line", 2), "B22": ("line", 3), "B32": ("line", 3)}
_SOLIDS = {"8": "hexahedron", "20": "hexahedron", "6": "prism", "15": "prism", "5": "pyramid"}
_FACES = {
    "triangle": ("line", [[0, 1], [1, 2], [2, 0]]),
    "quad": ("line", [[0, 1], [1, 2], [2, 3], [3, 0]]),
    "tetra": ("triangle", [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]),
}
"""The kind and the corners of the faces S1, S2, ... of each kind of cell."""
_DEEPEST_INCLUDE = 8
_Card = tuple[str, dict[str, str], str]
"""A keyword, its parameters, and its data lines."""


@dataclass
class _Part:
    """Nodes and elements by the file's own numbers. Names are kept in upper case, since Abaqus ignores it."""

    nodes: list[np.ndarray] = field(default_factory=list)
    elements: list[tuple[str, Ints]] = field(default_factory=list)
    sets: dict[tuple[str, str], Ints] = field(default_factory=dict)
    """By "nset", "elset" or a face such as "s2", and name."""
    placement: np.ndarray = field(default_factory=lambda: np.zeros(3))

    def add(self, kind: str, name: str | None, numbers: Ints) -> None:
        if name:
            self.sets[kind, name] = np.union1d(self.sets.get((kind, name), numbers), numbers)

    def rows(self, kind: str, numbers: Ints) -> dict[Name, Ints]:
        """Which of some elements are in each set of a kind."""
        return {name: np.flatnonzero(np.isin(numbers, each)) for (of, name), each in self.sets.items() if of == kind}


def read_abaqus(path: Path) -> RawMesh:
    part = top = _Part()
    parts: dict[str, _Part] = {}
    instances: dict[str, _Part] = {}
    for keyword, given, data in _cards(path):
        if keyword == "part":
            part = parts[given["name"]] = _Part()
        elif keyword == "instance":
            source = parts[given["part"]]
            part = _Part([*source.nodes], [*source.elements], {**source.sets}, _numbers(data))
            instances[given["name"]] = part
        elif keyword in ("end part", "end instance"):
            part = top
        elif keyword in ("system", "ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy") and data.strip():
            raise InputError(
                f"{path}: it uses *{keyword.title()}, which is not read. Export a plain list of nodes and elements."
            )
        elif keyword == "node" and data.strip():
            _read_nodes(part, given, data)
        elif keyword == "element":
            kind, width = _element(given["type"], path)
            part.elements.append((kind, table := whole_numbers(_numbers(data)).reshape(-1, 1 + width)))
            part.add("elset", given.get("elset"), table[:, 0])
        elif keyword in ("nset", "elset") or (keyword == "surface" and given.get("type", "ELEMENT") == "ELEMENT"):
            _read_set(keyword, given, data, part, instances)
    return join(
        [_mesh(each) for each in (top, *(instances or parts).values()) if each.elements] or [_mesh(top)], fuse=False
    )


def _cards(path: Path) -> Iterator[_Card]:
    """Data that come from another file, by *Include or a parameter INPUT, stand in its place."""
    parts = re.split(r"(?m)^\*(.*(?:,[ \t\r]*\n(?=[ \t]*[A-Za-z]+[ \t]*=).*)*)", _text(path, 0))
    for line, data in zip(parts[1::2], parts[2::2], strict=True):
        keyword, *pairs = (word.partition("=") for word in line.split(","))
        given = {key.strip().casefold(): value.strip().strip('"') for key, _, value in pairs}
        if "input" in given:
            data = _text(_beside(path, given["input"]), 1)
        yield keyword[0].strip().casefold(), {key: value.upper() for key, value in given.items()}, data


def _text(path: Path, depth: int) -> str:
    if depth > _DEEPEST_INCLUDE:
        raise DamagedFile("it includes itself")
    text = re.sub(r"(?m)^\*\*.*\n?", "", decode(path.read_bytes()).removeprefix("\ufeff"))
    return re.sub(r"(?im)^\*include *, *input *= *(.*)", lambda match: _text(_beside(path, match[1]), depth + 1), text)


def _beside(path: Path, name: str) -> Path:
    if not (file := path.parent / name.strip().strip('"').replace("\\", "/")).is_file():
        raise InputError(
            f"{path}: the file {name.strip()!r:.80} that it includes is missing. Keep the two in one folder."
        )
    return file


def _numbers(data: str) -> np.ndarray:
    return np.fromstring(data.replace(",", " ").replace("D", "E").strip(), sep=" ")


def _read_nodes(part: _Part, given: dict[str, str], data: str) -> None:
    table = _numbers(data).reshape(sum(bool(line.strip()) for line in data.split("\n")), -1)
    part.nodes.append(np.pad(table, ((0, 0), (0, 3)))[:, :4])
    part.add("nset", given.get("nset"), whole_numbers(table[:, 0]))


def _read_set(keyword: str, given: dict[str, str], data: str, part: _Part, instances: dict[str, _Part]) -> None:
    part = instances.get(given.get("instance", ""), part)
    lines = [[word.strip(' \t\r"').upper() for word in line.split(",") if word.strip()] for line in data.split("\n")]
    if "generate" in given:
        tables = part.nodes if keyword == "nset" else [table for _, table in part.elements]
        known = np.concatenate([table[:, 0] for table in tables]).astype(np.int64)
        for first, last, step, *_ in ([*map(int, line), 1] for line in lines if line):
            part.add(keyword, given[keyword], known[(first <= known) & (known <= last) & ((known - first) % step == 0)])
        return
    if keyword == "surface":  # each line is an element or a set of them, and a face
        source, name, entries = "elset", given["name"], [(line[1].lower(), line[0]) for line in lines if len(line) > 1]
    else:
        source, name, entries = keyword, given[keyword], [(keyword, word) for line in lines for word in line]
    holders, found = {"": part, **instances}, defaultdict(list)
    for kind, word in entries:
        instance, _, own = word.rpartition(".") if word.partition(".")[0] in instances else ("", "", word)
        if own.isdigit():
            found[instance, kind].append(np.array([int(own)]))
            continue
        # The assembly's own sets are kept with the instances that they lie in.
        for key in [instance] if instance or (source, own) in part.sets else instances:
            found[key, kind].append(holders[key].sets.get((source, own), np.empty(0, np.int64)))
    for (key, kind), numbers in found.items():
        holders[key].add(kind, name, np.concatenate(numbers))


def _element(name: str, path: Path) -> tuple[str, int]:
    if name in _ODD_TYPES:
        return _ODD_TYPES[name]
    for pattern, kinds in _TYPES:
        if (match := re.fullmatch(pattern, name)) and int(match[1]) in kinds:
            return kinds[int(match[1])], int(match[1])
    solid = re.search(r"C3D(\d+)", name)
    raise refuse_cell_type(str(path), _SOLIDS.get(solid[1], name) if solid else name)


def _mesh(part: _Part) -> RawMesh:
    nodes = np.concatenate([np.empty((0, 4)), *part.nodes])
    numbers, blocks = whole_numbers(nodes[:, 0]), []
    surfaces = {name for kind, name in part.sets if kind not in ("nset", "elset")}
    node_sets = {
        name: members for (kind, name), members in part.sets.items() if kind == "nset" and name not in surfaces
    }
    for kind, table in part.elements:
        own, cells = table[:, 0], positions(numbers, table[:, 1:])
        blocks.append(Block(kind, cells, part.rows("elset", own)))
        facet_kind, faces = _FACES.get(kind, ("", []))
        for number, corners in enumerate(faces, start=1):
            groups = part.rows(f"s{number}", own)
            for name, members in node_sets.items():
                groups[name] = np.flatnonzero(np.isin(table[:, 1:][:, corners], members).all(axis=1))
            if groups:
                blocks.append(Block(facet_kind, cells[:, corners], groups))
    return RawMesh(_placed(nodes[:, 1:], part.placement), blocks)


def _placed(points: np.ndarray, placement: np.ndarray) -> np.ndarray:
    """An instance is moved, and then turned about the axis through two points, by an angle in degrees."""
    points = points + np.pad(placement, (0, 3))[:3]
    if len(placement) < 10:
        return points
    origin, axis = placement[3:6], placement[6:9] - placement[3:6]
    return origin + Rotation.from_rotvec(placement[9] * axis / np.linalg.norm(axis), degrees=True).apply(
        points - origin
    )
