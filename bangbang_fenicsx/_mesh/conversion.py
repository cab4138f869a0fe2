"""Take over a DOLFINx mesh with its tags, ghosted or not, without gathering it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import basix
import dolfinx
import numpy as np

from .._base.arrays import Bools, Floats, Ints
from .._base.errors import InputError
from .._base.parallel import Comm, collectively, total, warn
from .._cutting import reference
from . import cleaning, solids
from .bending import with_valid_curves
from .curves import Curves
from .groups import label_by_membership
from .labelled import LabelledMesh, Tags, cell_entities, distribute, owned_cells

_AROUND = np.array([0, 1, 3, 2])
"""DOLFINx's vertices of a quadrilateral, in the order that runs round it."""
_SOLID_ORDER = {"hexahedron": [0, 1, 3, 2, 4, 5, 7, 6], "prism": [0, 1, 2, 3, 4, 5], "pyramid": [0, 1, 3, 2, 4]}
"""The same for the cells that are split into tetrahedra."""
_QUADRILATERAL_EDGE = np.full((4, 4), 4)
"""The edge between two such vertices, or 4 for a diagonal."""
for _edge, (_a, _b) in enumerate([(0, 1), (0, 2), (1, 3), (2, 3)]):
    _QUADRILATERAL_EDGE[_a, _b] = _QUADRILATERAL_EDGE[_b, _a] = _edge


def from_dolfinx(
    mesh: dolfinx.mesh.Mesh,
    cell_tags: dolfinx.mesh.MeshTags | None = None,
    facet_tags: dolfinx.mesh.MeshTags | None = None,
    names: Mapping[str, Any] | None = None,
    keep: Callable[[Floats], Bools] | None = None,
) -> LabelledMesh:
    """Rebuild the mesh from its corners and curves. `keep` picks cells by their midpoints. Collective."""
    kind, dim = mesh.topology.cell_type.name, mesh.topology.dim
    if kind not in ("interval", "triangle", "quadrilateral", "tetrahedron", *_SOLID_ORDER):
        raise cleaning.refuse_cell_type("mesh", kind)
    comm = _lasting(mesh.comm)
    width = len(basix.geometry(mesh.basix_cell()))
    points = mesh.geometry.x[:, : mesh.geometry.dim]
    points = np.ascontiguousarray(points[:, cleaning.plane_axes(comm, points, dim, "mesh")], np.float64)
    cells = mesh.geometry.dofmaps[0][: owned_cells(mesh), :width]
    halves: Ints = np.broadcast_to(np.arange(width), cells.shape)
    parent: Ints = np.arange(len(cells))[:, None]
    cell_labels, cell_groups = _labels(comm, mesh, cell_tags, dim, names or {}, "cell_tags")
    facet_labels, facet_groups = _labels(comm, mesh, facet_tags, dim - 1, names or {}, "facet_tags")
    if kind == "quadrilateral":
        halves = _AROUND[cleaning.quadrilateral_halves(points[cells[:, _AROUND]])].reshape(-1, 3)
        parent = np.repeat(np.arange(len(cells)), 2)[:, None]
        edges = _QUADRILATERAL_EDGE[halves[:, [1, 0, 0]], halves[:, [2, 2, 1]]]
        cells, cell_labels = cells[parent, halves], cell_labels[parent[:, 0]]
        facet_labels = np.pad(facet_labels, ((0, 0), (0, 1)))[parent, edges]
    if kind in _SOLID_ORDER:
        parent, halves, facet_labels = _split_solids(mesh, points, cells, facet_labels)
        cells, cell_labels = cells[parent, halves], cell_labels[parent[:, 0]]
    corners = points[cells]
    with collectively(comm):
        cleaning.check_volumes(corners, "mesh")
    if keep is not None:
        kept = keep(corners.mean(axis=1))
        cells, cell_labels, facet_labels = cells[kept], cell_labels[kept], facet_labels[kept]
        halves, parent = halves[kept], parent[kept]
    if not total(comm, len(cells)):
        raise InputError("mesh: it has no cells.")
    nodes = mesh.geometry.index_map()
    numbers = nodes.local_to_global(cells.ravel()).reshape(cells.shape)
    curves = None if kind in _SOLID_ORDER else _curves(mesh, points, parent[:, 0], halves)
    result = distribute(comm, points[: nodes.size_local], numbers, cell_labels, facet_labels, curves)
    return with_valid_curves(replace(result, cell_tags=cell_groups, facet_tags=facet_groups), "mesh")


def _split_solids(mesh: dolfinx.mesh.Mesh, points: Floats, cells: Ints, labels: Ints) -> tuple[Ints, Ints, Ints]:
    """Each tetrahedron's cell, its vertices there, and its facets' labels. Collective."""
    kind = mesh.topology.cell_type.name
    order, numbers = np.array(_SOLID_ORDER[kind]), mesh.geometry.index_map().local_to_global(cells.ravel())
    parents, corners = solids.tetrahedra(kind, numbers.reshape(cells.shape)[:, order])
    vertices = order[corners]
    with collectively(mesh.comm):
        if solids.are_folded(parents, points[cells[parents[:, None], vertices]], len(cells)).any():
            raise InputError("mesh: a cell is too warped to be split. Save the mesh as XDMF, and use read_mesh.")
    if mesh.geometry.cmaps[0].degree > 1:
        warn(mesh.comm, f"mesh: its {kind} cells of a higher order are taken as straight.")
    result = np.zeros(vertices.shape, labels.dtype)
    for number, face in enumerate(basix.topology(mesh.basix_cell())[2]):
        lies_in = np.isin(vertices[:, reference.entities(3, 2)], face).all(axis=2)
        result += lies_in * labels[parents, number, None]
    return parents[:, None], vertices, result


def from_gmsh(data: Any) -> LabelledMesh:
    """From what `dolfinx.io.gmsh` returns. Collective."""
    mesh, names = data.mesh, data.physical_groups
    result = from_dolfinx(mesh, data.cell_tags, data.facet_tags, names)
    if (tags := {2: data.ridge_tags, 3: data.peak_tags}.get(result.dim)) is None:
        return result
    mesh.topology.create_connectivity(0, result.dim)
    axes = cleaning.plane_axes(result.comm, mesh.geometry.x[:, : mesh.geometry.dim], result.dim, "mesh")
    own = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, 0, tags.indices).ravel()][:, axes]
    points, values = (np.concatenate(result.comm.allgather(each)) for each in (own, tags.values))
    numbers = {int(value): value for value in values} | {name: each.tag for name, each in names.items() if not each.dim}
    return replace(result, point_tags={name: np.unique(points[values == n], axis=0) for name, n in numbers.items()})


def _curves(mesh: dolfinx.mesh.Mesh, points: Floats, parents: Ints, vertices: Ints) -> Curves | None:
    """Of simplices that are given by a cell, and some of its vertices."""
    cmap, dim = mesh.geometry.cmaps[0], mesh.topology.dim
    if cmap.degree == 1 or dim == 1:
        return None
    kind = mesh.basix_cell()
    element = basix.create_element(basix.ElementFamily.P, kind, cmap.degree, basix.LagrangeVariant(cmap.variant))
    places, nodes = reference.nodes(dim, cmap.degree), points[mesh.geometry.dofmaps[0][parents]]
    corners, shifts = nodes[np.arange(len(nodes))[:, None], vertices], np.empty((len(nodes), len(places), dim))
    for each in np.unique(vertices, axis=0):
        chosen = (vertices == each).all(axis=1)
        table = element.tabulate(0, places @ basix.geometry(kind)[each])[0, :, :, 0]
        shifts[chosen] = table @ (nodes[chosen] - corners[chosen, :1]) - places @ (corners - corners[:, :1])[chosen]
    return Curves.of(cmap.degree, np.arange(len(nodes)), shifts, corners, float(np.finfo(mesh.geometry.x.dtype).eps))


def _lasting(comm: Comm) -> Comm:
    """A communicator of the same ranks that outlives the mesh, which frees its own."""

    for known in (MPI.COMM_WORLD, MPI.COMM_SELF):
        if comm.Compare(known) in (MPI.IDENT, MPI.CONGRUENT):
            return known
    return MPI.Intracomm(comm.Dup())


def _labels(
    comm: Comm,
    mesh: dolfinx.mesh.Mesh,
    tags: dolfinx.mesh.MeshTags | None,
    dim: int,
    names: Mapping[str, Any],
    place: str,
) -> tuple[Ints, Tags]:
    """The labels of the owned cells, or of each one's facets."""
    is_cell = dim == mesh.topology.dim
    if tags is None:
        return np.zeros(
            (owned_cells(mesh), *[len(basix.topology(mesh.basix_cell())[dim])] * (not is_cell)), np.int32
        ), {}
    if not is_cell and mesh.topology.cell_type.name in ("prism", "pyramid"):
        raise InputError(f"{place}: facets of two shapes cannot be told apart here. Use read_mesh, or conditions.")
    entities = np.arange(owned_cells(mesh)) if is_cell else cell_entities(mesh, dim)
    if getattr(tags, "dim", None) != dim or tags.topology is not mesh.topology._cpp_object:
        raise InputError(f"{place}: give MeshTags of dimension {dim}, made on this mesh.")
    index_map = mesh.topology.index_map(dim)
    count = index_map.size_local + index_map.num_ghosts
    values = sorted(set().union(*comm.allgather(set(np.unique(tags.values).tolist()))))
    groups: dict[str | int, Bools] = {}
    marks = dolfinx.la.vector(index_map)
    for value in values:  # an entity may be tagged on any of the ranks that share it
        marks.array[:] = 0
        marks.array[tags.indices[tags.values == value]] = 1
        marks.scatter_reverse(dolfinx.la.InsertMode.add)
        marks.scatter_forward()
        groups[value] = marks.array > 0
    labels, found = label_by_membership(comm, count, groups)
    for name, tag in names.items():
        number = getattr(tag, "tag", tag)  # dolfinx.io.gmsh gives (dim, tag)
        if getattr(tag, "dim", dim) == dim and number in found:
            found[name] = found[number]
    return labels[entities], found
