"""Netgen's .vol, with its materials and boundary conditions as tags."""

import re
from pathlib import Path

import numpy as np

from ..._base.errors import InputError
from ..._base.parallel import warn_here
from ..cleaning import refuse_cell_type
from .raw import DamagedFile, RawMesh, by_rows, decode

_SURFACES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad"}
_VOLUMES = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "prism", 12: "prism", 15: "prism"} | dict.fromkeys(
    (8, 20), "hexahedron"
)
"""By their numbers of nodes."""


def read_netgen(path: Path) -> RawMesh:
    text = re.sub(r"(?m)^#.*", "", decode(path.read_bytes())).partition("endmesh")[0]
    parts = re.split(r"(?m)^([a-z]\w+)[ \t\r]*$", text)
    bodies = {name: body.split("\n") for name, body in zip(parts[1::2], parts[2::2], strict=True)}
    dim = int("".join(bodies.get("dimension", "3")))

    def rows(start: str) -> list[list[str]]:
        lines = [line.split() for name in bodies if name.startswith(start) for line in bodies[name] if line.strip()]
        if lines and len(lines) != 1 + int(lines[0][0]):
            raise DamagedFile(f"its section {start} does not hold as many rows as it says")
        return lines[1:]

    def element(kinds: dict[int, str], words: list[str], tag: str) -> tuple[str, list[int], int]:
        if (count := int(words[0])) not in kinds:
            raise refuse_cell_type(str(path), f"Netgen's {count}-node")
        return kinds[count], [*map(int, words[1 : 1 + count])], int(tag)

    elements = [element(_VOLUMES, row[1:], row[0]) for row in rows("volumeelements")]
    elements += [element(_SURFACES, row[4:], row[1]) for row in rows("surfaceelements")]
    if dim < 3:
        if unknown := {name for name in bodies if name.startswith("edgesegments")} - {
            "edgesegmentsgi2",
            "edgesegmentsgi3",
        }:
            raise InputError(f"{path}: its section {unknown.pop()} is not read. Export it in Gmsh's format.")
        elements += [("line", [int(row[2]), int(row[3])], int(row[0])) for row in rows("edgesegmentsgi2")]
        elements += [("line", [int(row[0]), int(row[1])], int(row[-1]) + 1) for row in rows("edgesegmentsgi3")]
    if rows("identifications"):
        warn_here(f"{path}: its periodic boundaries are not joined. They are ordinary boundaries here.")
    blocks = by_rows(elements)
    for block in blocks:
        for number, *name in rows({dim: "materials", dim - 1: "bcnames"}.get(block.dim, "none")):
            block.add_name(" ".join(name), int(number))
    if not (points := rows("points")):
        raise DamagedFile("it holds no points")
    return RawMesh(np.array(points, float), blocks)
