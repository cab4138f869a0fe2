"""Some cells of a mesh, or some of its facets. Data, controls and targets live on either in the same way."""

import math
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from .._base.arrays import Bools, Floats, Ints
from .._cutting import geometry, reference
from .labelled import LabelledMesh

_SKEW = np.array([1, math.e, math.pi**2])
"""A direction that no facet of a real mesh lies along."""


class Locus(Enum):
    """What the simplices of a patch stand for."""

    BODY = "body"
    """Cells for a part of the body, and facets for a part of its surface."""
    INTERFACE = "interface"
    """Interior facets. Each is listed from both of its cells, and each side counts half."""
    FACE = "face"
    BOTH_FACES = "both faces"
    """Cells of a plate, for the surface over them."""

    @property
    def factor(self) -> float:
        return {Locus.INTERFACE: 0.5, Locus.BOTH_FACES: 2.0}.get(self, 1.0)

    @property
    def is_face(self) -> bool:
        return self in (Locus.FACE, Locus.BOTH_FACES)


@dataclass(frozen=True, eq=False)
class Patch:
    """This rank's simplices of the set, in the order of their cells."""

    mesh: LabelledMesh
    cells: Ints
    facets: Ints | None = None
    """Each facet's number in its cell; None if the simplices are the cells themselves."""
    locus: Locus = Locus.BODY

    @staticmethod
    def whole(mesh: LabelledMesh) -> "Patch":
        return Patch(mesh, np.arange(mesh.size, dtype=np.int32))

    @staticmethod
    def of_sides(mesh: LabelledMesh, is_chosen: Bools) -> "Patch":
        """From a mask over the facets of each cell."""
        cells, facets = np.nonzero(is_chosen)
        return Patch(mesh, cells, facets)

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, rows: Bools | Ints | slice) -> "Patch":
        return Patch(self.mesh, self.cells[rows], None if self.facets is None else self.facets[rows], self.locus)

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
        """What weights every integral, at the vertices: 2πr in a round body, or a plate's thickness. None is 1."""
        mesh, factor = self.mesh, self.locus.factor
        if mesh.is_axisymmetric:
            return 2 * math.pi * factor * np.abs(self.corners()[:, :, 0])
        if mesh.thickness is not None and not self.locus.is_face:
            own = mesh.thickness[self.index]
            return factor * (np.take_along_axis(own, self.nodes(1), axis=1) if self.on_facets else own)
        return None if factor == 1 else np.full((len(self), self.dim + 1), factor)

    @property
    def shares(self) -> Floats:
        """On each simplex, its density over that of the body there."""
        if self.mesh.thickness is not None and self.locus.is_face:
            return self.locus.factor / self.mesh.thickness[self.index].mean(axis=1)
        return np.broadcast_to(self.locus.factor, len(self))

    @property
    def measures(self) -> Floats:
        """Of what the simplices stand for."""
        return self.sizes if self.density is None else self.sizes * self.density.mean(axis=1)

    @property
    def normals(self) -> Floats:
        """Of the facets, out of their cells."""
        apices = reference.opposite(self.mesh.dim)[self.facets]
        inward = geometry.barycentric_gradients(self.mesh.corners(self.cells))[np.arange(len(self)), apices]
        return -inward / np.linalg.norm(inward, axis=1, keepdims=True)

    @property
    def is_first_side(self) -> Bools:
        """It holds for one side of each interior facet, and for all other simplices."""
        if self.facets is None:
            return np.ones(len(self), bool)
        return self.mesh.exterior[self.cells, self.facets] | (self.normals @ _SKEW[: self.mesh.dim] > 0)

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
