"""Abaqus input files. Element sets and surfaces become tags, and so do node sets, for the facets among their nodes."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ..._base.arrays import Floats, Ints
from ..._base.errors import InputError
from ..._base.parallel import warn_here
from ..cleaning import refuse_cell_type
from ..labelled import Name
from ..solids import FACES
from .abaqus_cards import Card, cards, numbers
from .node_sets import facets_among
from .raw import Block, DamagedFile, RawMesh, join, positions, whole_numbers

_TYPES = (
    (
        r"[A-Z]*C3D(\d+)[A-Z]*",
        {4: "tetra", 10: "tetra", 5: "pyramid", 6: "prism", 15: "prism"} | dict.fromkeys((8, 20, 27), "hexahedron"),
    ),
    (
        r"(?:[A-Z]*(?:CPS|CPE|CPEG|C2D|CAX|M3D|R3D)|D?S|STRI)(\d)\w*",
        {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    ),
    (r"(?:T[23]D|DC1D)(\d)[A-Z]*", {2: "line", 3: "line"}),
)
"""Patterns of element types, which hold their number of nodes; and the kind for each number."""
_ODD_TYPES = {"STRI65": ("triangle", 6), "B21": ("line", 2), "B31": ("line", 2), "B22": ("line", 3), "B32": ("line", 3)}
_SIDES = {"": "outside", "spos": "elset", "sneg": "elset"}
"""What a surface's line stands for if it names no numbered face: the free faces, or a shell itself."""
_Sets = dict[tuple[str, str], Ints]
"""By their kind and name. A kind is "nset", "elset", "outside", "nodes" for a surface of them, or a face's number."""


@dataclass
class _Part:
    """Nodes and elements by the file's own numbers."""

    nodes: list[Floats] = field(default_factory=list)
    elements: list[tuple[str, Ints]] = field(default_factory=list)
    sets: _Sets = field(default_factory=dict)
    placement: Floats = field(default_factory=lambda: np.zeros(3))
    assembly_sets: _Sets = field(default_factory=dict)
    """An instance's share of those that the assembly defines."""


def _add(sets: _Sets, kind: str, name: str | None, members: Ints) -> None:
    if name:
        sets[kind, name] = np.union1d(sets.get((kind, name), members), members)


def read_abaqus(path: Path) -> RawMesh:
    part = top = _Part()
    parts: dict[str, _Part] = {}
    instances: dict[str, _Part] = {}
    for card in cards(path):
        keyword, given, data = card
        if keyword == "part":
            part = parts[given["name"]] = _Part()
        elif keyword == "instance":
            source = parts[given["part"]]
            part = instances[given["name"]] = _Part([*source.nodes], [*source.elements], {**source.sets}, numbers(data))
        elif keyword in ("endpart", "endinstance"):
            part = top
        elif keyword == "node" and data.strip():
            part.nodes.append(_nodes(card, path))
            _add(part.sets, "nset", given.get("nset"), whole_numbers(part.nodes[-1][:, 0]))
        elif keyword == "element":
            kind, width = _element(given["type"], path)
            part.elements.append((kind, table := whole_numbers(numbers(data)).reshape(-1, 1 + width)))
            _add(part.sets, "elset", given.get("elset"), table[:, 0])
        elif keyword in ("nset", "elset", "surface"):
            _read_set(card, part, instances if part is top else {}, path)
    shadowed = {name for each in instances.values() for _, name in each.assembly_sets}
    for name in sorted(shadowed & {name for each in instances.values() for _, name in each.sets}):
        owner = next(key for key, each in instances.items() if any(name == own for _, own in each.sets))
        warn_here(
            f"{path}: {name!r} means the assembly's set. For the part's set of that name, write '{owner}.{name}'."
        )
    pieces = [("", top), *(instances or parts).items()]
    meshes = [_mesh(each, _visible(each, key, shadowed)) for key, each in pieces if each.elements]
    return join(meshes or [_mesh(top, top.sets)], fuse=False)


def _visible(part: _Part, instance: str, shadowed: set[str]) -> _Sets:
    """A part's set goes by its own name, unless the assembly has one of that name."""
    own = {(kind, f"{instance}.{name}" if name in shadowed else name): each for (kind, name), each in part.sets.items()}
    return own | part.assembly_sets


def _nodes(card: Card, path: Path) -> Floats:
    """Each one's number and Cartesian coordinates. Those that a line leaves out are 0."""
    lines = [line for line in card.data.split("\n") if line.strip()]
    if len({line.rstrip(", \t\r").count(",") for line in lines}) == 1 and not re.search(r",[ \t]*,", card.data):
        table = numbers(card.data).reshape(len(lines), -1)
    else:
        rows = ([*(word.strip() or "0" for word in line.split(",")), "0", "0", "0"][:4] for line in lines)
        table = numbers(" ".join(word for row in rows for word in row)).reshape(len(lines), 4)
    table, system = np.pad(table, ((0, 0), (0, 3)))[:, :4], card.given.get("system", "R")[:1]
    if system not in ("R", "C", "S"):
        raise InputError(f"{path}: its nodes have system={card.given['system']}, which is not read. Give R, C or S.")
    if system == "S":
        table[:, [1, 3]] = (table[:, 1] * [np.cos(tilt := np.radians(table[:, 3])), np.sin(tilt)]).T
    if system != "R":
        table[:, [1, 2]] = (table[:, 1] * [np.cos(turn := np.radians(table[:, 2])), np.sin(turn)]).T
    return table


def _read_set(card: Card, part: _Part, instances: dict[str, _Part], path: Path) -> None:
    """`instances` are those that its lines may name: none within a part."""
    keyword, given, _ = card
    name, home = given["name" if keyword == "surface" else keyword], given.get("instance", "")
    found: dict[tuple[str, str], list[Ints]] = defaultdict(list)
    for kind, source, word in _entries(card, instances.get(home, part), path):
        key, _, own = word.partition(".") if word.partition(".")[0] in instances else (home, "", word)
        holder = instances.get(key, part)
        if own.isdigit():
            members = {key: np.array([int(own)])}
        elif (source, own) in holder.sets:
            members = {key: holder.sets[source, own]}
        else:
            sets = {key: each.sets | each.assembly_sets for key, each in instances.items()}
            if any((source, own) in each.assembly_sets for each in instances.values()):
                sets = {key: each.assembly_sets for key, each in instances.items()}
            members = {key: each[source, own] for key, each in sets.items() if (source, own) in each}
        if not members:
            raise DamagedFile(f"its set {name} names {word}, which is not defined before it")
        for key, each in members.items():
            tables = (table for _, table in instances.get(key, part).elements if kind == "nset" != source)
            nodes = [table[np.isin(table[:, 0], each), 1:].ravel() for table in tables]
            found[key, kind] += nodes or [each]
    for (key, kind), lists in (found or {(home, keyword): [np.empty(0, np.int64)]}).items():
        _add(instances[key].assembly_sets if key in instances else part.sets, kind, name, np.concatenate(lists))


def _entries(card: Card, part: _Part, path: Path) -> list[tuple[str, str, str]]:
    """For each: the kind of set that it joins, the kind that it may name, and its number or name."""
    keyword, given, data = card
    lines = [[word.strip(' \t\r"').upper() for word in line.split(",") if word.strip()] for line in data.split("\n")]
    if "generate" in given:
        tables = part.nodes if keyword == "nset" else [table for _, table in part.elements]
        known = np.concatenate([np.empty(0), *(table[:, 0] for table in tables)]).astype(np.int64)
        ranges = ([*map(int, line), 1][:3] for line in lines if line)
        chosen = (known[(low <= known) & (known <= high) & ((known - low) % step == 0)] for low, high, step in ranges)
        return [(keyword, keyword, str(number)) for each in chosen for number in each.tolist()]
    if keyword == "nset" and "elset" in given:
        return [("nset", "elset", given["elset"])]
    if keyword != "surface":
        return [(keyword, keyword, word) for line in lines for word in line]
    if "NODE".startswith(kind := given.get("type") or "ELEMENT"):
        return [("nodes", "nset", line[0]) for line in lines if line]
    if kind.startswith(("SEG", "CYL", "REV")):  # an analytical surface is no part of the mesh
        return []
    sides = [(line[0], "".join(line[1:2]).casefold()) for line in lines if line]
    if not "ELEMENT".startswith(kind) or not all(
        side in _SIDES or re.fullmatch("[se][1-6]", side) for _, side in sides
    ):
        raise InputError(f"{path}: its surface {given['name']} is of a kind that is not read. Define it by faces.")
    return [(_SIDES.get(side, side[1:]), "elset", word) for word, side in sides]


def _element(name: str, path: Path) -> tuple[str, int]:
    if name in _ODD_TYPES:
        return _ODD_TYPES[name]
    for pattern, kinds in _TYPES:
        if (match := re.fullmatch(pattern, name)) and int(match[1]) in kinds:
            return kinds[int(match[1])], int(match[1])
    raise refuse_cell_type(str(path), name)


def _mesh(part: _Part, sets: _Sets) -> RawMesh:
    nodes = np.concatenate([np.empty((0, 4)), *part.nodes])
    known, points = whole_numbers(nodes[:, 0]), _placed(nodes[:, 1:], part.placement)

    def places(wanted: Ints) -> Ints:
        """The last definition of a node holds."""
        return np.where((found := positions(known[::-1], wanted)) < 0, -1, len(known) - 1 - found)

    def rows(kind: str, elements: Ints) -> dict[Name, Ints]:
        return {name: np.flatnonzero(np.isin(elements, each)) for (of, name), each in sets.items() if of == kind}

    cells = [Block(kind, places(table[:, 1:]), rows("elset", table[:, 0])) for kind, table in part.elements]
    for block in cells:
        if block.kind == "line" and block.nodes.shape[1] == 3:
            block.nodes = _ends_first(block.nodes, points)
    facets, outside = [], _outside(cells) if any(kind == "outside" for kind, _ in sets) else {}
    for index, (block, (_, table)) in enumerate(zip(cells, part.elements, strict=True)):
        for number, corners in enumerate(FACES[block.kind], start=1):
            groups = rows(str(number), table[:, 0])
            for name, each in rows("outside", table[:, 0]).items():
                groups[name] = np.union1d(each[outside[index, number][each]], groups.get(name, each[:0]))
            facets += [block.faces(corners, groups)] * bool(groups)
    surfaces = {name for kind, name in sets if kind not in ("nset", "elset")}
    node_sets: dict[Name, Ints] = {
        name: places(each)
        for (kind, name), each in sets.items()
        if kind == "nodes" or (kind == "nset" and name not in surfaces)
    }
    return RawMesh(points, cells + facets + facets_among(cells, node_sets))


def _ends_first(lines: Ints, points: Floats) -> Ints:
    """Abaqus and Gmsh put a line's middle node second, and meshio puts it last."""
    first, second, third = points[lines].transpose(1, 0, 2)
    is_second = np.linalg.norm(third - first, axis=1) > np.linalg.norm(second - first, axis=1)
    return np.where(is_second[:, None], lines[:, [0, 2, 1]], lines)


def _outside(blocks: list[Block]) -> dict[tuple[int, int], np.ndarray]:
    """For each block and face's number, the rows in which no other element has that face."""
    faces = {
        (index, number): np.pad(np.sort(block.nodes[:, corners]), ((0, 0), (0, 4 - len(corners))), constant_values=-1)
        for index, block in enumerate(blocks)
        for number, corners in enumerate(FACES[block.kind], start=1)
    }
    _, which, counts = np.unique(np.vstack([*faces.values()]), axis=0, return_inverse=True, return_counts=True)
    return dict(zip(faces, np.split(counts[which] == 1, np.cumsum([*map(len, faces.values())])), strict=False))


def _placed(points: Floats, placement: Floats) -> Floats:
    """An instance is moved, and then turned about the axis through two points, by an angle in degrees."""
    points = points + np.pad(placement, (0, 3))[:3]
    if len(placement) < 10:
        return points
    origin, axis = placement[3:6], placement[6:9] - placement[3:6]
    turn = Rotation.from_rotvec(placement[9] * axis / np.linalg.norm(axis), degrees=True)
    return origin + turn.apply(points - origin)
