"""Refine a labelled mesh by a number of bisections for each cell, and remember where cells came from."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import dolfinx
import numpy as np

from .._base.arrays import Floats, Ints, chunks
from .._base.parallel import Lookup, largest, offsets
from .._cutting import geometry, reference
from .bending import bend
from .curves import Curves
from .labelled import (
    LabelledMesh,
    cell_corners,
    cell_entities,
    cell_nodes,
    cell_volumes,
    origins,
    owned_cells,
)
from .partitioning import balancing_if_uneven

_EDGES = {1: np.array([0, 1]), 2: np.array([0, 1, 3]), 3: np.array([0, 1, 3, 6])}
"""How many of its longest edges are split to bisect a cell 0, 1, ..., d times."""
_DISTORTION = np.eye(3) + 1e-8 * np.array([[0, 1, 1.7], [0, 10, 2.9], [0, 0, 31]])
_SMALLEST = 1e-10
"""No edge is split that is shorter than this share of its coordinates, or round-off would show."""


@dataclass(frozen=True)
class Refinement:
    """A refined mesh, and for each of its owned cells the coarse cell that holds it."""

    mesh: LabelledMesh
    fetch: Lookup
    """Fetches the rows of the coarse cells that hold any of this rank's cells."""
    ancestor: Ints
    """Each cell's index among those rows."""
    coarse_corners: Floats
    passes: int
    straight: Floats
    """The geometry nodes inside the straight coarse cells, before any moved onto a curve."""

    def locate(self, cells: Ints, points: Floats) -> Floats:
        """The barycentric coordinates in the coarse cell, of one vertex or edge midpoint of each fine cell."""
        found = geometry.barycentric(self.coarse_corners.take(self.ancestor[cells], axis=0), points)
        scale = 2.0 ** (self.passes + 1)  # each pass adds midpoints, so the exact values are dyadic
        return np.round(found * scale) / scale


def refine(coarse: LabelledMesh, bisections: Ints) -> Refinement:
    """Bisect each owned cell at least so many times, keep the mesh conforming, and rebalance it if needed.

    One pass of DOLFINx bisects a cell up to d times, and costs as much as the mesh that it makes. So the
    few cells that need more go first, while the mesh is small, and the last pass does the bulk.
    """
    comm, dim = coarse.comm, coarse.dim
    passes = max(1, -(-int(largest(comm, bisections)) // dim))
    mesh, ancestor, remaining = coarse.mesh, np.arange(coarse.size), bisections
    volumes, corners = coarse.volumes, coarse.corners()
    with _distorted(coarse.mesh):
        for later in range(passes - 1, 0, -1):
            mesh, parent = _pass(mesh, remaining - later * dim, None)
            ancestor = ancestor[parent[origins(mesh) - offsets(comm, len(parent))[comm.rank]]]
            done = np.rint(np.log2(volumes[ancestor] / cell_volumes(mesh)))
            remaining = bisections[ancestor] - done.astype(int)
        mesh, parent = _pass(mesh, remaining, balancing_if_uneven(comm, dim))
    # `parent` lists the new cells as this rank made them, before they were moved and renumbered.
    first = offsets(comm, coarse.size)[comm.rank]
    holder = Lookup(comm, len(parent), origins(mesh))(ancestor[parent] + first)
    wanted, ancestor = np.unique(holder, return_inverse=True)
    fetch = Lookup(comm, coarse.size, wanted)
    facet_labels = np.zeros((len(ancestor), dim + 1), coarse.facet_labels.dtype)
    cell_labels = fetch(coarse.cell_labels)[ancestor]
    fine = LabelledMesh(comm, mesh, cell_labels, facet_labels, is_axisymmetric=coarse.is_axisymmetric, cuts=coarse.cuts)
    result = Refinement(fine, fetch, ancestor, fetch(corners), passes, mesh.geometry.x)
    _undistort(result)
    _inherit_facet_labels(result, fetch(coarse.facet_labels))
    return _follow_curves(result, coarse.curves.fetched(comm, coarse.size, fetch)) if coarse.curves else result


def _follow_curves(refinement: Refinement, coarse: Curves) -> Refinement:
    """Each fine cell takes its part of the coarse cell's map, which places its vertices."""
    mesh, rows = refinement.mesh, coarse.rows(len(refinement.coarse_corners))[refinement.ancestor]
    cells = np.flatnonzero(rows >= 0)
    shifts, straight = np.empty((len(cells), *coarse.shifts.shape[1:])), refinement.straight.copy()
    for part in chunks(len(cells), len(coarse.nodes) ** 2 // 4):
        corners = mesh.corners(cells[part])
        inside = np.stack([refinement.locate(cells[part], vertex) for vertex in corners.transpose(1, 0, 2)], axis=1)
        shifts[part] = coarse.at(coarse.nodes @ inside, rows[cells[part]])
    curves = bend(mesh, Curves.of(coarse.degree, cells, shifts, mesh.corners(cells)))
    return replace(refinement, mesh=replace(mesh, curves=curves), straight=straight)


@contextmanager
def _distorted(mesh: dolfinx.mesh.Mesh) -> Iterator[None]:
    """Stretch and shear a mesh very slightly.

    DOLFINx chooses how to split a cell by comparing its edges, and structured meshes are full of ties. Round-off
    and the numbering of vertices would break those, and so the units and the number of ranks would shape the mesh.
    """
    x, dim = mesh.geometry.x, mesh.topology.dim
    original = x.copy()
    x[:, :dim] = x[:, :dim] @ _DISTORTION[:dim, :dim]
    try:
        yield
    finally:
        x[:] = original


def _undistort(refinement: Refinement) -> None:
    """Put each vertex at its exact place in its coarse cell, so that those on a plane x = c stay on it."""
    mesh = refinement.mesh
    x, index_map = mesh.mesh.geometry.x, mesh.mesh.geometry.index_map()
    vector = dolfinx.la.vector(index_map, mesh.dim)
    exact, holder = vector.array.reshape(-1, mesh.dim), np.full(len(x), -1)
    holder[mesh.nodes] = np.arange(mesh.size)[:, None]
    inverse = np.linalg.inv(_DISTORTION[: mesh.dim, : mesh.dim])
    for part in chunks(index_map.size_local, 16):
        shares = refinement.locate(holder[part], x[part, : mesh.dim] @ inverse)
        corners = refinement.coarse_corners.take(refinement.ancestor[holder[part]], axis=0)
        nearest = corners[np.arange(len(corners)), shares.argmax(axis=1)]
        exact[part] = nearest + np.einsum("nv,nvk->nk", shares, corners - nearest[:, None])
    vector.scatter_forward()
    x[:, : mesh.dim] = exact


def _pass(mesh: dolfinx.mesh.Mesh, bisections: Ints, partition: object) -> tuple[dolfinx.mesh.Mesh, Ints]:
    dim = mesh.topology.dim
    edges, nodes = cell_entities(mesh, 1), cell_nodes(mesh)
    index_map = mesh.topology.index_map(1)
    split = np.zeros(index_map.size_local + index_map.num_ghosts, bool)
    for part in chunks(owned_cells(mesh), 16):
        cells = part.start + np.flatnonzero(bisections[part] > 0)
        corners = cell_corners(mesh, nodes[cells])
        lengths = geometry.edge_lengths(corners)
        count = _EDGES[dim][np.minimum(bisections[cells], dim)]
        shortest = np.sort(lengths, axis=1)[np.arange(len(cells)), -count]
        # Equal edges are split alike, so that neither round-off nor numbering decides.
        shortest = np.maximum(shortest * (1 - 1e-5), _SMALLEST * np.abs(corners[:, 0]).sum(axis=1))
        split[edges[cells][lengths >= shortest[:, None]]] = True
    marked = np.flatnonzero(split).astype(np.int32)
    fine, parent, _ = dolfinx.mesh.refine(mesh, marked, partition, dolfinx.mesh.RefinementOption.parent_cell)
    return fine, parent


def _inherit_facet_labels(refinement: Refinement, coarse_labels: Ints) -> None:
    """A facet lies in a coarse facet if it has no share in the vertex opposite that."""
    mesh, dim = refinement.mesh, refinement.mesh.dim
    candidates = np.flatnonzero(coarse_labels.any(axis=1)[refinement.ancestor])
    for cells in (candidates[part] for part in chunks(len(candidates), 16)):
        is_off = np.stack([refinement.locate(cells, each) != 0 for each in mesh.corners(cells).swapaxes(0, 1)], axis=1)
        rows, facets, vertices = np.nonzero(~is_off[:, reference.entities(dim, dim - 1)].any(axis=2))
        holders = refinement.ancestor[cells[rows]], reference.opposite(dim)[vertices]
        mesh.facet_labels[cells[rows], facets] = coarse_labels[holders]
