"""Elements that may jump across some interior facets, on a mesh that stays conforming.

A node on such a cut gets one unknown for each group of its cells that is connected without crossing the cut. So the
two sides stay joined where a cut ends inside the part, and three cuts that meet give three unknowns.
"""

import dolfinx
import numpy as np

from .._base.arrays import Floats, Ints
from .._base.parallel import Lookup, offsets, total
from .._mesh.labelled import LabelledMesh
from .._mesh.patch import Patch

_TAG = 7301
"""Any number, by which MPI tells the messages that set up the index map from others."""


def doubled(mesh: LabelledMesh, joined: dolfinx.fem.FunctionSpace, degree: int) -> dolfinx.fem.FunctionSpace:
    """The space of the continuous elements `joined`, torn open along the mesh's cuts. Collective."""
    comm, dofs, index_map = mesh.comm, joined.dofmap.list, joined.dofmap.index_map
    sides, nodal = Patch.of_sides(mesh, mesh.is_cut), dolfinx.la.vector(index_map)
    nodal.array[np.take_along_axis(dofs[sides.cells], sides.nodes(degree), axis=1)] = 1
    nodal.scatter_reverse(dolfinx.la.InsertMode.add)
    nodal.scatter_forward()
    is_on_cut = nodal.array > 0
    # A slot is a cell's own copy of a node. Each group of slots gives its unknown to the rank that holds its first.
    slots, held = np.flatnonzero(is_on_cut[dofs]), mesh.size * dofs.shape[1]
    first_slot, own = offsets(comm, held)[comm.rank], slots[slots < held]
    leaders = _leaders(mesh, dofs, degree, slots, first_slot)
    kept, led = np.flatnonzero(~is_on_cut[: index_map.size_local]), own[leaders[: len(own)] == first_slot + own]
    starts = offsets(comm, size := len(kept) + len(led))
    nodal.array[kept] = starts[comm.rank] + np.arange(len(kept))
    nodal.scatter_forward()
    numbers = nodal.array.astype(np.int64)[dofs].ravel()
    numbers[led] = starts[comm.rank] + len(kept) + np.arange(len(led))
    numbers[slots] = Lookup(comm, held, leaders)(numbers[:held])
    local = numbers - starts[comm.rank]
    is_ghost = (local < 0) | (local >= size)
    ghosts, position = np.unique(numbers[is_ghost], return_inverse=True)
    local[is_ghost] = size + position
    owners = (np.searchsorted(starts, ghosts, side="right") - 1).astype(np.int32)
    dofmap = dolfinx.cpp.fem.DofMap(
        joined.dofmap.dof_layout,
        dolfinx.cpp.common.IndexMap(comm, size, ghosts, owners, _TAG),
        1,
        dolfinx.cpp.graph.AdjacencyList_int32(local.astype(np.int32).reshape(dofs.shape)),
        1,
    )
    space = dolfinx.cpp.fem.FunctionSpace_float64(mesh.mesh._cpp_object, joined.element._cpp_object, dofmap)
    return dolfinx.fem.FunctionSpace(mesh.mesh, joined.ufl_element(), space)


def twins(sides: Patch, degree: int, joined: Ints, dofs: Ints) -> Ints:
    """For the nodes of some sides of interior facets, the other side's unknowns.

    `joined` and `dofs` list those of all local cells, before and after they were doubled.
    """
    others = _neighbours(sides)
    nodes = np.take_along_axis(joined[sides.cells], sides.nodes(degree), axis=1)
    return np.take_along_axis(dofs[others], (nodes[:, :, None] == joined[others][:, None]).argmax(axis=2), axis=1)


def _neighbours(sides: Patch) -> Ints:
    """The local cell on the other side of each."""
    mesh = sides.mesh
    cells = mesh.mesh.topology.connectivity(mesh.dim - 1, mesh.dim)
    first = cells.offsets[mesh.facet_numbers[sides.cells, sides.facets]]
    return cells.array[first] + cells.array[first + 1] - sides.cells


def _leaders(mesh: LabelledMesh, dofs: Ints, degree: int, slots: Ints, first_slot: int) -> Ints:
    """For each slot on a cut, the least global number in its group."""
    import scipy.sparse.csgraph

    width, is_near = dofs.shape[1], np.isin(np.arange(mesh.size), slots // dofs.shape[1])
    sides = Patch.of_sides(mesh, is_near[:, None] & ~mesh.exterior & ~mesh.is_cut)
    here = sides.cells[:, None] * width + sides.nodes(degree)
    there = twins(sides, degree, dofs, np.arange(dofs.size).reshape(dofs.shape))
    links = np.searchsorted(slots, np.stack([here, there])[:, np.isin(here, slots)])
    graph = scipy.sparse.coo_array((np.ones(links.shape[1]), links), shape=(len(slots),) * 2)
    count, groups = scipy.sparse.csgraph.connected_components(graph, directed=False)
    shared = dolfinx.la.vector(mesh.mesh.topology.index_map(mesh.dim), width)
    shared.array[slots] = first_slot + slots
    while True:  # a group may reach over several ranks
        shared.scatter_forward()
        least: Floats = np.full(count, np.inf)
        np.minimum.at(least, groups, before := shared.array[slots])
        if not total(mesh.comm, (least[groups] < before)[slots < mesh.size * width]):
            return before.astype(np.int64)
        shared.array[slots] = least[groups]
