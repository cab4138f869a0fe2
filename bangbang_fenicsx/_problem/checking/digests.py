"""Digests of a problem's keys. They depend on neither spelling nor partition."""

import hashlib
from collections.abc import Iterable

import numpy as np

from ..._base.arrays import Floats, Ints, digest_of
from ..._data.piecewise import Piecewise, Place
from ..._data.values import Datum
from ..._mesh.labelled import LabelledMesh
from ..._mesh.patch import Locus, Patch

DERIVED = "derived"
"""Stands for a datum that follows from other keys."""


class Digests:
    """All methods are collective."""

    def __init__(self, mesh: LabelledMesh) -> None:
        self.mesh = mesh
        self.by_key: dict[str, str] = {}
        self._cells = simplex_hashes(mesh.corners())

    def text(self, key: str, text: str) -> None:
        self.by_key[key] = text

    def numbers(self, key: str, numbers: Floats) -> None:
        """For an array that all ranks hold."""
        self.text(key, digest_of(numbers))

    def regions(self, key: str, texts: Iterable[str], on: Place | None = None) -> None:
        """A text for each region: of all cells, or of the surface that it is used `on`."""
        patch = on.patch(self.mesh) if on and on.site != "cells" else Patch.whole(self.mesh)
        hashes = simplex_hashes(patch.corners()) if patch.on_facets else self._cells[patch.index]
        texts = texts if patch.locus is Locus.BODY else (f"{patch.locus.value} {text}" for text in texts)
        self._add(key, hashes, texts, patch.labels)

    def place(self, key: str, place: Place) -> None:
        self.regions(key, (str(bool(flag)) for flag in place.labels), place)

    def datum(self, key: str, piecewise: Piecewise[Datum], on: Place | None = None) -> None:
        self.regions(key, piecewise.map(lambda datum: datum.tape.digest()).by_region, on)

    def entries(self, key: str, piecewise: Piecewise[tuple[Datum, ...]]) -> None:
        """Of a vector or a tensor."""
        self.regions(key, ("".join(each.tape.digest() for each in data) for data in piecewise.by_region))

    def curves(self, key: str) -> None:
        self.text(key, "")
        if curves := self.mesh.curves:
            shifts = curves.shifts.astype(np.float32).astype(np.float64)  # without the round-off of one machine
            self._add(key, self._cells[curves.cells] + simplex_hashes(shifts), [""], np.zeros(len(shifts), int))

    def _add(self, key: str, hashes: Ints, texts: Iterable[str], labels: Ints) -> None:
        """A sum over the simplices, each with the text of its label, so that their order does not matter."""
        keys = np.array([int(hashlib.sha256(text.encode()).hexdigest()[:16], 16) for text in texts], np.uint64)
        parts = self.mesh.comm.allgather(int(_mix(hashes + keys[labels]).sum()))
        self.by_key[key] = f"{(int(self.by_key.get(key) or '0', 16) + sum(parts)) % 2**64:016x}"


def _mix(numbers: Ints) -> Ints:
    """The finaliser of the SplitMix64 generator."""
    numbers = (numbers ^ (numbers >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    numbers = (numbers ^ (numbers >> 27)) * np.uint64(0x94D049BB133111EB)
    return numbers ^ (numbers >> 31)


def simplex_hashes(corners: Floats) -> Ints:
    bits = np.ascontiguousarray(corners + 0.0).view(np.uint64)
    vertices: Ints = np.ones(corners.shape[:2], np.uint64)
    for axis in range(corners.shape[2]):
        vertices = _mix(vertices + bits[:, :, axis])
    return _mix(vertices.sum(axis=1))
