"""The tables of TetGen and Triangle."""

import re
from pathlib import Path

import numpy as np

from ..._base.errors import InputError
from .raw import Block, DamagedFile, RawMesh, decode, whole_numbers


def read_tetgen(path: Path) -> RawMesh:
    """From NAME.node and NAME.ele, and NAME.face or NAME.edge if that is there. Markers and regions are the tags."""
    for suffix in (".node", ".ele"):
        if not path.with_suffix(suffix).is_file():
            raise InputError(f"{path}: its file {path.with_suffix(suffix).name} is missing. Keep the two together.")
    (_, dim, *_), nodes = _table(path.with_suffix(".node"))
    (_, width, *more), cells = _table(path.with_suffix(".ele"))
    first = int(nodes[0, 0])
    if not np.array_equal(nodes[:, 0], first + np.arange(len(nodes))):
        raise DamagedFile("its nodes are not numbered in order")
    blocks = [Block("tetra" if dim == 3 else "triangle", whole_numbers(cells[:, 1 : 1 + width]) - first)]
    if any(more):
        blocks[0].add_tags(whole_numbers(cells[:, width + more[0]]))
    if (file := path.with_suffix(".face" if dim == 3 else ".edge")).is_file():
        (count, *markers), facets = _table(file)
        if count and any(markers):
            blocks.append(Block("triangle" if dim == 3 else "line", whole_numbers(facets[:, 1 : 1 + dim]) - first))
            blocks[1].add_tags(whole_numbers(facets[:, 7 if width == 10 and facets.shape[1] > 7 else 1 + dim]))
            blocks[1].groups.pop(0, None)
    return RawMesh(nodes[:, 1 : 1 + dim], blocks)


def _table(path: Path) -> tuple[list[int], np.ndarray]:
    """The numbers of its first line, and its rows."""
    head, _, body = re.sub("#.*", "", decode(path.read_bytes())).strip().partition("\n")
    counts = [*map(int, head.split())]
    rows = np.array([line.split() for line in body.splitlines() if line.strip()], float)
    if len(rows) != counts[0]:
        raise DamagedFile(f"{path.name} does not hold as many rows as it says")
    return counts, rows
