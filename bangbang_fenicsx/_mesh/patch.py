"""Some cells of a mesh, or some of its facets. Data, controls and targets live on either in the same way."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Bools, Floats, Ints
from .._cutting import geometry, reference
from .labelled import LabelledMesh


@dataclass(frozen=True, eq=False)
class Patch:
    """This rank's simplices of the set, in the order of their cells."""

    mesh: LabelledMesh
    cells: Ints
    facets: Ints | None = None
    """Each facet's number in its cell; None if the simplices are the cells themselves."""

    @staticmethod
    def whole(mesh: LabelledMesh) -> "Patch":
        return Patch(mesh, np.arange(mesh.size, dtype=np.int32))

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, rows: Bools | Ints | slice) -> "Patch":
        return Patch(self.mesh, self.cells[rows], None if self.facets is None else self.facets[rows])

    @property
    def on_facets(self) -> bool:
        return self.facets is not None

    @property
    def dim(self) -> int:
        return self.mesh.dim - self.on_facets

    @property
    def index(self) -> Ints | slice:
        """Picks its rows from an array over the cells, without a copy if it has them all."""
        return slice(None) if self.facets is None and len(self) == self.mesh.size else self.cells

    @property
    def labels(self) -> Ints:
        if self.facets is None:
            return self.mesh.cell_labels[self.index]
        return self.mesh.facet_labels[self.cells, self.facets]

    def corners(self, rows: Ints | slice = slice(None)) -> Floats:
        if self.facets is None:
            return self.mesh.corners(self.cells[rows])
        return self.mesh.facet_corners(self.cells[rows], self.facets[rows])

    def centre(self, rows: Bools) -> Floats:
        """Of the first of some simplices, for a message."""
        return self.corners(np.flatnonzero(rows)[:1])[0].mean(axis=0)

    @cached_property
    def sizes(self) -> Floats:
        return self.mesh.volumes[self.index] if self.facets is None else geometry.measures(self.corners())

    @cached_property
    def density(self) -> Floats | None:
        """2πr at the vertices, which weights every integral over an axisymmetric body."""
        return 2 * math.pi * np.abs(self.corners()[:, :, 0]) if self.mesh.is_axisymmetric else None

    @property
    def measures(self) -> Floats:
        """Of the simplices, or of the rings that they stand for."""
        return self.sizes if self.density is None else self.sizes * self.density.mean(axis=1)

    @property
    def normals(self) -> Floats:
        """Of the facets, out of their cells."""
        apices = reference.opposite(self.mesh.dim)[self.facets]
        inward = geometry.barycentric_gradients(self.mesh.corners(self.cells))[np.arange(len(self)), apices]
        return -inward / np.linalg.norm(inward, axis=1, keepdims=True)

    def nodes(self, degree: int) -> Ints:
        """For each facet, which of its cell's nodes are its own."""
        assert self.facets is not None
        frames = np.eye(self.mesh.dim + 1)[reference.entities(self.mesh.dim, self.dim)]
        return reference.node_numbers(degree, reference.nodes(self.dim, degree) @ frames)[self.facets]

    def rows_in(self, other: "Patch") -> Ints:
        """Where each simplex stands in another patch of the same kind, or -1."""
        if not len(other):
            return np.full(len(self), -1)
        if isinstance(other.index, slice):
            return self.cells
        mine, theirs = (
            4 * each.cells.astype(np.int64) + (each.facets if each.facets is not None else 0) for each in (self, other)
        )
        rows = np.minimum(np.searchsorted(theirs, mine), len(theirs) - 1)
        return np.where(theirs[rows] == mine, rows, -1)
