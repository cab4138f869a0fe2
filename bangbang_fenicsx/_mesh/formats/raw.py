"""A mesh as a file holds it, before any cleaning."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..._base.arrays import Floats, Ints
from ..labelled import Name

KINDS = {
    "vertex": (0, 1), "line": (1, 2), "triangle": (2, 3), "quad": (2, 4), "tetra": (3, 4), "pyramid": (3, 5),
    "prism": (3, 6), "hexahedron": (3, 8),
}  # fmt: skip
"""The dimension and the number of corners of each usable element. Its corners are its first nodes, in VTK's order."""


class DamagedFile(Exception):
    """The file breaks the rules of its own format."""


@dataclass
class Block:
    """Elements of one kind."""

    kind: str
    nodes: Ints
    groups: dict[Name, Ints] = field(default_factory=dict)
    """The rows in each tag."""
    fields: dict[str, np.ndarray] = field(default_factory=dict)
    """Values for each row, of which one field may hold tags."""
    numbers: Ints | None = None
    """By which the file's data name the rows."""
    node_fields: dict[str, np.ndarray] = field(default_factory=dict)
    """Values for each node of each row, which may jump from cell to cell."""

    @property
    def dim(self) -> int:
        return KINDS[self.kind][0]

    def add_tags(self, values: Ints) -> None:
        """Add a group for each number in an array that has one for each row."""
        order = np.argsort(values, kind="stable")
        numbers, starts = np.unique(values[order], return_index=True)
        for number, rows in zip(numbers, np.split(order, starts[1:]), strict=False):
            self.groups[int(number)] = rows

    def add_name(self, name: str, number: int) -> None:
        """For the rows of a numbered group, if it has any. Several may share one name."""
        if name and number in self.groups:
            self.groups[name] = np.union1d(self.groups[number], self.groups.get(name, [])).astype(int)

    def faces(self, corners: Sequence[int], groups: Mapping[Name, Ints]) -> "Block":
        """The same facet of each row."""
        return Block(("vertex", "line", "triangle", "quad")[len(corners) - 1], self.nodes[:, corners], dict(groups))


@dataclass
class RawMesh:
    points: Floats
    blocks: list[Block]
    point_fields: dict[str, np.ndarray] = field(default_factory=dict)
    geometry_dim: int = 0
    """What its geometry is known to have, even if the elements of that dimension were not saved."""
    add_data: Callable[[], None] = lambda: None
    """Reads the fields that a format keeps apart, and that never hold tags."""

    def check(self) -> None:
        if self.points.ndim != 2 or not 1 <= self.points.shape[1] <= 3:
            raise DamagedFile("its points do not have 1 to 3 coordinates")
        for block in self.blocks:
            if block.nodes.ndim != 2 or block.nodes.shape[1] < KINDS[block.kind][1]:
                raise DamagedFile(f"a {block.kind} has too few nodes")
            if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < len(self.points):
                raise DamagedFile("a cell refers to a node that is not in the file")
            if any(len(values) != len(block.nodes) for values in block.fields.values()):
                raise DamagedFile("a field has not one value for each cell")


def numbered_block(kind: str, table: np.ndarray) -> Block:
    """From rows of nodes that count from 1, each with its tag at the end."""
    table = whole_numbers(table)
    block = Block(kind, table[:, :-1] - 1)
    block.add_tags(table[:, -1])
    return block


def by_rows(elements: Iterable[tuple[str, Sequence[int], int]]) -> list[Block]:
    """From each element's kind, nodes and tag."""
    rows: dict[tuple[str, int], list[list[int]]] = {}
    for kind, nodes, tag in elements:
        rows.setdefault((kind, len(nodes)), []).append([*nodes, tag])
    return [numbered_block(kind, np.array(table)) for (kind, _), table in rows.items()]


def whole_numbers(values: np.ndarray) -> Ints:
    if values.dtype.kind == "f" and not ((np.abs(values) < 2**53) & (values == np.rint(values))).all():
        raise DamagedFile("a count, a node's number or a tag is not a whole number")
    return values.astype(np.int64)


def positions(numbers: Ints, wanted: Ints) -> Ints:
    """Where each wanted number first stands among `numbers`, or -1."""
    if not len(numbers):
        return np.full(wanted.shape, -1)
    order = np.argsort(numbers, kind="stable")
    found = order[np.minimum(np.searchsorted(numbers[order], wanted), len(order) - 1)]
    return np.where(numbers[found] == wanted, found, -1)


def join(pieces: Sequence[RawMesh], fuse: bool = True) -> RawMesh:
    """One mesh from several. With `fuse`, a point that an earlier piece has too becomes that point."""
    if len(pieces) == 1:
        return pieces[0]
    for piece in pieces:
        piece.check()
    width = max(piece.points.shape[1] for piece in pieces)
    points = np.concatenate([np.pad(piece.points, ((0, 0), (0, width - piece.points.shape[1]))) for piece in pieces])
    starts, numbers = np.cumsum([0, *(len(piece.points) for piece in pieces)]), np.arange(len(points))
    if fuse:
        _, first, kind = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
        own_start = np.repeat(starts[:-1], np.diff(starts))
        numbers = np.where(first[kind] < own_start, first[kind], numbers)
    blocks = [
        replace(block, nodes=numbers[start + block.nodes])
        for piece, start in zip(pieces, starts, strict=False)
        for block in piece.blocks
    ]
    shared = [name for name in pieces[0].point_fields if all(name in piece.point_fields for piece in pieces)]
    return RawMesh(
        points, blocks, {name: np.concatenate([each.point_fields[name] for each in pieces]) for name in shared}
    )


def decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")
