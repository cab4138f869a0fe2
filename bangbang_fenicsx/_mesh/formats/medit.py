"""Medit's format, as text and binary, and FreeFEM's, which has the same tables without their names."""

import re
from pathlib import Path
from typing import Literal

import numpy as np

from ..._base.parallel import warn_here
from ..cleaning import refuse_cell_type
from .raw import DamagedFile, RawMesh, numbered_block, whole_numbers

_ELEMENTS = {
    "edges": ("line", 2), "edgesp2": ("line", 3), "triangles": ("triangle", 3), "trianglesp2": ("triangle", 6),
    "quadrilaterals": ("quad", 4), "quadrilateralsq2": ("quad", 9), "tetrahedra": ("tetra", 4),
    "tetrahedrap2": ("tetra", 10), "edgesp3": ("line", 4), "trianglesp3": ("triangle", 10),
    "tetrahedrap3": ("tetra", 20), "hexahedra": ("hexahedron", 8), "hexahedraq2": ("hexahedron", 27),
    "prisms": ("prism", 6), "pentahedra": ("prism", 6), "pyramids": ("pyramid", 5),
}  # fmt: skip
_REFUSED = r"(hexahedra|prisms|pyramids|pentahedra|polygons|polyhedra|(triangles|tetrahedra)p\d|quadrilateralsq\d).*"
_BINARY_KEYWORDS = {
    3: "dimension", 4: "vertices", 5: "edges", 6: "triangles", 7: "quadrilaterals", 8: "tetrahedra", 9: "prisms",
    10: "hexahedra", 24: "trianglesp2", 25: "edgesp2", 27: "quadrilateralsq2", 30: "tetrahedrap2",
    33: "hexahedraq2", 49: "pyramids", 54: "end",
}  # fmt: skip


def read_medit(path: Path) -> RawMesh:
    """Sections that hold no points or elements, such as those of Mmg and BAMG, are passed over."""
    text = re.sub(rb'#[^\n]*|"[^"\n]*"', b" ", path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
    parts = re.split(rb"(?<![\w.])([A-Za-z]\w+)", text)
    listed = [(keyword.decode().casefold(), body) for keyword, body in zip(parts[1::2], parts[2::2], strict=True)]
    sections = dict(listed)
    if "dimension" not in sections or "vertices" not in sections:
        raise DamagedFile("it lacks the section Dimension or Vertices")
    widths = {"vertices": int(sections["dimension"]) + 1} | {name: each[1] + 1 for name, each in _ELEMENTS.items()}
    tables = {name: np.empty((0, width)) for name, width in widths.items() if name in sections}
    for name, body in listed:
        if name in widths:
            numbers = np.fromstring(body, sep=" ")
            if not len(numbers) or len(numbers) != 1 + numbers[0] * widths[name]:
                raise DamagedFile(f"its section {name.title()} does not hold as many rows as it says")
            tables[name] = np.vstack([tables[name], numbers[1:].reshape(-1, widths[name])])
        elif re.fullmatch(_REFUSED, name) and int(body.split(None, 1)[0]):
            raise refuse_cell_type(str(path), name)
    if "end" not in sections:
        if not tables.keys() - {"vertices", "edges"}:
            raise DamagedFile("it ends before its cells")
        warn_here(f"{path}: it lacks its last word, End. If it is truncated, cells or tags are missing.")
    return _from_tables(tables)


def read_binary_medit(path: Path) -> RawMesh:
    """Each section is its keyword's number, the place of the next section, the number of its rows, and the rows."""
    content, position = path.read_bytes(), 4
    order: Literal["<", ">"] = "<" if content[0] else ">"

    def take(dtype: str | np.dtype, count: int = 1) -> np.ndarray:
        nonlocal position
        result = np.frombuffer(content, np.dtype(dtype).newbyteorder(order), max(count, 0), position)
        position += result.nbytes
        return result

    version, dim = take("i4")[0], 0
    tables: dict[str, np.ndarray] = {}
    real, address, whole = "f4" if version == 1 else "f8", "i4" if version < 3 else "i8", "i4" if version < 4 else "i8"
    while (name := _BINARY_KEYWORDS.get(int(take("i4")[0]), "")) != "end":
        following = int(take(address)[0])
        if name == "dimension":
            dim = int(take("i4")[0])
        elif name == "vertices" and dim in (2, 3):
            rows = take(np.dtype([("x", real, dim), ("tag", whole)]), int(take(whole)[0]))
            tables[name] = np.column_stack([rows["x"], rows["tag"]])
        elif name in _ELEMENTS:
            width = _ELEMENTS[name][1] + 1
            rows = take(whole, width * int(take(whole)[0])).reshape(-1, width)
            tables[name] = np.vstack([tables.get(name, rows[:0]), rows])
        elif re.fullmatch(_REFUSED, name) and take(whole)[0]:
            raise refuse_cell_type(str(path), name)
        if following and following < position:
            raise DamagedFile("its sections overlap")
        position = following or position
    return _from_tables(tables)


def read_freefem(path: Path) -> RawMesh:
    """The numbers of vertices, cells and boundary facets, and then those three tables."""
    numbers = np.fromstring(path.read_bytes().removeprefix(b"\xef\xbb\xbf"), sep=" ")
    counts = whole_numbers(numbers[:3])
    for dim, names in ((2, ("vertices", "triangles", "edges")), (3, ("vertices", "tetrahedra", "triangles"))):
        widths = np.array([dim + 1, dim + 2, dim + 1])
        if 3 + counts @ widths == len(numbers):
            parts = np.split(numbers[3:], np.cumsum(counts * widths)[:2])
            return _from_tables(
                {name: part.reshape(-1, width) for name, part, width in zip(names, parts, widths, strict=True)}
            )
    raise DamagedFile("it starts like a FreeFEM mesh, but does not hold as many rows as it says")


def _from_tables(tables: dict[str, np.ndarray]) -> RawMesh:
    blocks = [numbered_block(_ELEMENTS[name][0], table) for name, table in tables.items() if name != "vertices"]
    return RawMesh(tables["vertices"][:, :-1].astype(np.float64), blocks)
