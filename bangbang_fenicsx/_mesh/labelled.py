"""A distributed simplex mesh with an integer label on each cell and facet."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import dolfinx
import numpy as np

from .._base.arrays import Bools, Floats, Ints, chunks, sum_by
from .._base.parallel import Comm, Lookup
from .._cutting import geometry, reference
from .._cutting.reference import new_domain
from .curves import Curves
from .partitioning import balancing

Name = str | int
Tags = Mapping[Name, frozenset[int]]
"""The labels that each tag, by name or number, stands for. An entity in two groups needs no second label."""


@dataclass(frozen=True, eq=False)
class LabelledMesh:
    """An affine DOLFINx mesh with a layer of ghost cells. All arrays cover the owned cells alone."""

    comm: Comm
    mesh: dolfinx.mesh.Mesh
    cell_labels: Ints
    facet_labels: Ints
    """Shape (cells, d + 1), by each cell's own numbering of its facets. 0 is no label."""
    cell_tags: Tags = field(default_factory=dict)
    facet_tags: Tags = field(default_factory=dict)
    point_tags: Mapping[Name, Floats] = field(default_factory=dict)
    """The coordinates of the tagged vertices, on all ranks."""
    curves: Curves | None = None
    """On all ranks or on none."""
    warnings: tuple[str, ...] = ()
    """What was said while it was read."""
    is_axisymmetric: bool = False
    """Whether it is a section of a body that turns about the y axis."""
    thickness: Floats | None = None
    """Of a plate, at the vertices of each cell."""
    cuts: frozenset[int] = frozenset()
    """The labels of the interior facets across which the state may jump."""

    @property
    def dim(self) -> int:
        return self.mesh.topology.dim

    @property
    def size(self) -> int:
        """The number of cells that this rank owns."""
        return len(self.cell_labels)

    @property
    def global_size(self) -> int:
        return self.mesh.topology.index_map(self.dim).size_global

    def corners(self, cells: Ints | slice = slice(None)) -> Floats:
        return cell_corners(self.mesh, self.nodes[cells])

    @cached_property
    def nodes(self) -> Ints:
        return cell_nodes(self.mesh)

    @cached_property
    def volumes(self) -> Floats:
        return cell_volumes(self.mesh)

    @property
    def is_inverted(self) -> Bools:
        """Which cells list their vertices in negative orientation."""
        return np.concatenate([geometry.signed_volumes(self.corners(part)) < 0 for part in chunks(self.size, 16)])

    @cached_property
    def exterior(self) -> Bools:
        """Which facets of each cell lie on the boundary."""
        self.mesh.topology.create_connectivity(self.dim - 1, self.dim)
        neighbours = np.diff(self.mesh.topology.connectivity(self.dim - 1, self.dim).offsets)
        return (neighbours == 1)[self.facet_numbers]

    @cached_property
    def marked_facets(self) -> tuple[Ints, Ints]:
        """Those on the boundary or with a label, each as a cell and its number there."""
        cells, facets = np.nonzero(self.exterior | (self.facet_labels > 0))
        return cells, facets

    @property
    def is_cut(self) -> Bools:
        """Across which facets of each cell the state may jump."""
        return np.isin(self.facet_labels, list(self.cuts))

    @property
    def facet_numbers(self) -> Ints:
        return cell_entities(self.mesh, self.dim - 1)

    def sum_over_sides(self, cells: Ints, facets: Ints, rows: Floats) -> Floats:
        """For each given side of a facet, the sum of the rows of both sides, on whatever rank. Collective."""
        return sum_over_entities(self.mesh, self.dim - 1, self.facet_numbers[cells, facets], rows)

    def facet_corners(self, cells: Ints, facets: Ints) -> Floats:
        """The corners of some facets, each given by a cell and its number there; shape (n, d, d)."""
        vertices = reference.entities(self.dim, self.dim - 1)[facets]
        return self.corners(cells)[np.arange(len(cells))[:, None], vertices]


def owned_cells(mesh: dolfinx.mesh.Mesh) -> int:
    return mesh.topology.index_map(mesh.topology.dim).size_local


def cell_nodes(mesh: dolfinx.mesh.Mesh) -> Ints:
    """Each owned cell's rows in `geometry.x`. DOLFINx copies them on every call."""
    return mesh.geometry.dofmaps[0][: owned_cells(mesh)]


def cell_corners(mesh: dolfinx.mesh.Mesh, nodes: Ints) -> Floats:
    return mesh.geometry.x.take(nodes, axis=0)[:, :, : mesh.topology.dim]


def cell_volumes(mesh: dolfinx.mesh.Mesh) -> Floats:
    nodes = cell_nodes(mesh)
    return np.concatenate([geometry.volumes(cell_corners(mesh, nodes[part])) for part in chunks(owned_cells(mesh), 16)])


def cell_entities(mesh: dolfinx.mesh.Mesh, dim: int) -> Ints:
    """The local indices of each owned cell's edges or facets. Collective."""
    topology = mesh.topology
    topology.create_entities(dim)
    topology.create_connectivity(topology.dim, dim)
    width = dolfinx.cpp.mesh.cell_num_entities(topology.cell_type, dim)
    return topology.connectivity(topology.dim, dim).array.reshape(-1, width)[: owned_cells(mesh)]


def sum_over_entities(mesh: dolfinx.mesh.Mesh, dim: int, numbers: Ints, rows: Floats) -> Floats:
    """For each row, the sum of all rows that any rank gives for the same edge or facet. Collective."""
    vector = dolfinx.la.vector(mesh.topology.index_map(dim), rows.shape[1])
    sums = vector.array.reshape(-1, rows.shape[1])
    sums[:] = sum_by(numbers.astype(np.intp), rows, len(sums))
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    vector.scatter_forward()
    return sums[numbers]


def origins(mesh: dolfinx.mesh.Mesh) -> Ints:
    """For each owned cell, its index among the cells that the mesh was created from."""
    return np.asarray(mesh.topology.original_cell_index)[: owned_cells(mesh)]


def distribute(
    comm: Comm, points: Floats, cells: Ints, cell_labels: Ints, facet_labels: Ints, curves: Curves | None = None
) -> LabelledMesh:
    """Build a mesh from any rank's share of the points and cells. Cells count the points in rank order."""
    mesh = dolfinx.mesh.create_mesh(comm, cells, new_domain(points.shape[1]), points, balancing(comm))
    fetch = Lookup(comm, len(cells), origins(mesh))
    labels = fetch(cell_labels.astype(np.int32)), fetch(facet_labels.astype(np.int32))
    return LabelledMesh(comm, mesh, *labels, curves=curves and curves.fetched(comm, len(cells), fetch))
