"""Nastran's bulk data, in small, large or free fields. An element's property is its tag."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..._base.errors import InputError
from ..cleaning import refuse_cell_type
from .raw import KINDS, DamagedFile, RawMesh, by_rows, decode, positions

_ELEMENTS = {
    "CTETRA": ("tetra", 10), "CHEXA": ("hexahedron", 20), "CPENTA": ("prism", 15), "CPYRAM": ("pyramid", 13),
    "CPYRA": ("pyramid", 13), "CTRIA3": ("triangle", 3), "CTRIAR": ("triangle", 3), "CTRIA6": ("triangle", 6),
    "CQUAD4": ("quad", 4), "CQUADR": ("quad", 4), "CQUAD8": ("quad", 8), "CQUAD9": ("quad", 9), "CROD": ("line", 2),
    "CBAR": ("line", 2), "CBEAM": ("line", 2), "CTUBE": ("line", 2),
}  # fmt: skip
"""With the most nodes of each."""
_NO_CELLS = re.compile(r"C(ORD|ON[MV]|MASS|ELAS|DAMP|BUSH|HBDY|GAP|VISC|WELD|FAST|END).*")
"""Cards that start as elements do, but are coordinate systems, masses, springs or boundary conditions."""
_NAMES = (
    r'(?m)^\$HMNAME PROP\s+(\d+)\s*"([^"]*)"',
    r"(?m)^\$ANSA_NAME_COMMENT;(\d+);P\w+;([^;]*);",
    r"(?m)^\$ ?Femap.* Property (\d+) : (.*\S)",
)
"""Preprocessors keep the properties' names in comments."""
_DEEPEST_INCLUDE = 8


def read_nastran(path: Path) -> RawMesh:
    text = _text(path, 0)
    bulk = re.split(r"(?im)^BEGIN +BULK.*", text)[-1]
    grids, elements, has_ended = [], [], False
    for name, *fields in _cards(bulk):
        if has_ended := name == "ENDDATA":
            break
        fields += [""] * 22
        if name.startswith(("=", "BEGIN")) or (name in ("GRID", "GRDSET") and int(fields[1] or 0)):
            raise InputError(
                f"{path}: its card {name} {fields[0]} uses replication, a superelement or a local coordinate system. "
                "Export it as one part, in the basic system."
            )
        if name == "GRID":
            grids.append([int(fields[0]), *map(_real, fields[2:5])])
        elif name in _ELEMENTS:
            kind, most = _ELEMENTS[name]
            nodes = [int(each or 0) for each in fields[2 : 2 + most]]
            elements.append((kind, nodes if all(nodes) else nodes[: KINDS[kind][1]], int(fields[1] or fields[0])))
        elif name.startswith("C") and not _NO_CELLS.fullmatch(name):
            raise refuse_cell_type(str(path), name)
    if not has_ended and len(bulk) < len(text):
        raise DamagedFile("it lacks its last word, ENDDATA")
    table, blocks = np.array(grids).reshape(-1, 4), by_rows(elements)
    if len(np.unique(table[:, 0])) < len(np.unique(table, axis=0)):
        raise DamagedFile("two different grid points have one number")
    for block in blocks:
        block.nodes = positions(table[:, 0].astype(np.int64), block.nodes + 1)
        for number, name in (pair for pattern in _NAMES for pair in re.findall(pattern, text)):
            block.add_name(name, int(number))
    return RawMesh(table[:, 1:], blocks)


def _text(path: Path, depth: int) -> str:
    def included(match: re.Match[str]) -> str:
        if not (file := path.parent / re.sub(r"\s*\n\s*", "", match[1] or match[2]).replace("\\", "/")).is_file():
            raise InputError(f"{path}: the file {file.name!r:.80} that it includes is missing. Keep the two together.")
        return _text(file, depth + 1)

    if depth > _DEEPEST_INCLUDE:
        raise DamagedFile("it includes itself")
    text = decode(path.read_bytes()).removeprefix("\ufeff")
    return re.sub(r"""(?im)^INCLUDE +(?:['"]([^'"]*)['"]|(\S+))""", included, text)


def _cards(bulk: str) -> Iterator[list[str]]:
    """Each as its name and its fields, with those of its continuations."""
    card: list[str] = []
    for written in bulk.upper().splitlines():
        if not (line := written.partition("$")[0].rstrip()):
            continue
        if "," in line[:72]:
            name, *fields = (each.strip() for each in line.split(","))
            count = 4 if "*" in name else 8
            is_long = len(fields) > count + 1 or (len(fields) > count and fields[count][:1].isdigit())
            fields = fields if is_long else [*fields, *[""] * count][:count]
        else:
            line = line.expandtabs(8)
            name = line[:8].strip()
            width = 16 if "*" in name else 8
            fields = [line[start : start + width].strip() for start in range(8, 72, width)]
        if name[:1] in ("", "+", "*"):
            card += fields
            continue
        if card:
            yield card
        card = [name.rstrip("* "), *fields]
    if card:
        yield card


def _real(field: str) -> float:
    """The exponent may go without its letter, as in 1.-3."""
    return float(re.sub(r"(?<=[\d.])([-+])", r"E\1", field.replace("D", "E")) or 0)
