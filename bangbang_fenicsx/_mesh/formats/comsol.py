"""COMSOL's meshes as text. Domains and boundaries are numbered as COMSOL shows them, and selections name them."""

import re
from pathlib import Path

import numpy as np

from ..._base.errors import InputError
from ..cleaning import refuse_cell_type
from .raw import Block, DamagedFile, RawMesh, decode, whole_numbers

_KINDS = {
    "vtx": "vertex", "edg": "line", "tri": "triangle", "quad": "quad", "tet": "tetra", "pyr": "pyramid",
    "prism": "prism", "hex": "hexahedron",
}  # fmt: skip
"""A quadratic element has a 2 behind its name."""
_SWAPS = {"quad": [2], "pyramid": [2], "hexahedron": [2, 6]}
"""COMSOL numbers a quadrilateral row by row. These corners change places with the next."""


class _Words:
    """The file's numbers and strings in order, without its comments."""

    def __init__(self, text: str) -> None:
        self._text, self._at = text, 0

    def numbers(self, count: int) -> np.ndarray:
        found = re.compile(r"(?:(?:\s|#.*)*+[^\s#]++){%d}+" % count).match(self._text, self._at)  # noqa: UP031
        if found is None:
            raise DamagedFile("it ends early")
        self._at = found.end()
        return np.array(re.sub("#.*", "", found[0]).split(), float)

    def count(self) -> int:
        return int(whole_numbers(self.numbers(1))[0])

    def string(self) -> str:
        length = self.count()
        self._at += 1 + length
        return self._text[self._at - length : self._at]

    def skip_to(self, comment: str) -> bool:
        """To the number that has a comment behind it, if there is one."""
        found = re.compile(rf"(?m)^[ \t]*\d+[ \t]*# *{comment}").search(self._text, self._at)
        self._at = found.start() if found else self._at
        return found is not None


def read_comsol(path: Path) -> RawMesh:
    words = _Words(decode(path.read_bytes()).removeprefix("\ufeff"))
    words.numbers(2)
    for _ in ("tags", "types"):
        objects = [words.string() for _ in range(words.count())]
    mesh = None
    for _ in objects:
        words.numbers(3)
        if (name := words.string()) == "Mesh" and mesh is None:
            mesh = _mesh(words, path)
        elif name == "Selection" and mesh is not None:
            _select(words, mesh)
        else:
            raise InputError(
                f"{path}: it holds a {name!r:.40} that is not read. Export one mesh from COMSOL's Mesh node."
            )
    if mesh is None:
        raise DamagedFile("it holds no mesh")
    return mesh


def _mesh(words: _Words, path: Path) -> RawMesh:
    version, dim = words.count(), words.count()
    if version > 4 and not words.skip_to("number of mesh vertices"):  # past the geometric model
        raise InputError(f"{path}: its mesh has version {version}, and lacks COMSOL's comments. Export it again.")
    count, first = words.count(), words.count() if version <= 4 else 0
    points, blocks = words.numbers(count * dim).reshape(count, dim), []
    for _ in range(words.count()):
        name, width, count = words.string(), words.count(), words.count()
        if (kind := _KINDS.get(name.removesuffix("2"))) is None:
            raise refuse_cell_type(str(path), name)
        block = Block(kind, whole_numbers(words.numbers(count * width)).reshape(count, width) - first)
        for corner in _SWAPS.get(kind, []):
            block.nodes[:, [corner, corner + 1]] = block.nodes[:, [corner + 1, corner]]
        if version == 2:  # past the curves' parameters
            words.skip_to("number of (domains|geometric entity)")
        if len(entities := whole_numbers(words.numbers(words.count()))) not in (0, count):
            raise DamagedFile("it has not one entity for each element")
        block.add_tags(entities + (block.dim < dim))  # in the file, only domains count from 1
        if version == 2:  # the domains on both sides
            words.numbers(2 * words.count())
        blocks.append(block)
    return RawMesh(points, blocks)


def _select(words: _Words, mesh: RawMesh) -> None:
    _, label, _, dim = words.count(), words.string(), words.string(), words.count()
    for entity in whole_numbers(words.numbers(words.count())).tolist():
        for block in (each for each in mesh.blocks if each.dim == dim):
            block.add_name(label, entity + (dim < mesh.points.shape[1]))
