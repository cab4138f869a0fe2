"""Which rank gets each cell of a refined mesh, and which ranks get it as a ghost."""

from collections.abc import Callable, Sequence

import dolfinx
import numpy as np

from .._base.arrays import Ints
from .._base.parallel import Comm, Route
from .._cutting import reference

_UNEVEN = 1.05
"""Cells stay on their rank unless one has this multiple of the mean. Moving them costs a twentieth of a level."""


def balancing(comm: Comm) -> Callable[..., object] | None:
    """A partitioner that balances the cells and adds the ghosts that jumps need. One rank needs neither."""
    return dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2) if comm.size > 1 else None


def balancing_if_uneven(comm: Comm, dim: int) -> Callable[..., object] | None:
    """The same for cells that have a rank already.

    DOLFINx's own way to keep them there builds the graph of all cells, and so takes as long as balancing does.
    """
    if (balance := balancing(comm)) is None:
        return None

    def partition(own: Comm, parts: int, kinds: Sequence[object], vertices: Sequence[Ints]) -> object:
        cells = vertices[0].reshape(-1, dim + 1)
        counts = comm.allgather(len(cells))
        if max(counts) > _UNEVEN * np.mean(counts):
            return balance(own, parts, kinds, vertices)
        ghosted, ranks = _neighbours(comm, cells)
        starts = np.arange(len(cells) + 1) + np.cumsum(np.bincount(ghosted + 1, minlength=len(cells) + 1))
        destinations = np.insert(np.full(len(cells), comm.rank, np.int32), ghosted + 1, ranks)
        return dolfinx.cpp.graph.AdjacencyList_int32(destinations, starts.astype(np.int32))

    return partition


def _neighbours(comm: Comm, cells: Ints) -> tuple[Ints, Ints]:
    """Pairs of a cell and another rank that has a cell across one of its facets, in order. Collective."""
    dim, used = cells.shape[1] - 1, _distinct(cells)
    shared = used[_partners(comm, used[:, None]) >= 0]
    is_shared = np.isin(cells, shared)
    near = np.flatnonzero(is_shared.sum(axis=1, dtype=np.int8) >= dim)
    rows, facets = np.nonzero(is_shared[near][:, reference.entities(dim, dim - 1)].all(axis=2))
    keys = np.sort(np.take_along_axis(cells[near[rows]], reference.entities(dim, dim - 1)[facets], axis=1), axis=1)
    ranks = _partners(comm, keys)
    pairs = np.column_stack([near[rows], ranks])[(ranks >= 0) & (ranks != comm.rank)]
    ghosted, ranks = np.unique(pairs, axis=0).T
    return ghosted, ranks


def _distinct(cells: Ints) -> Ints:
    """Their vertices, in a quarter of the time of `np.unique`."""
    ordered = np.sort(cells, axis=None)
    return ordered[np.flatnonzero(np.diff(ordered, prepend=-1))]


def _partners(comm: Comm, keys: Ints) -> Ints:
    """For each row, the rank of an equal row, or -1. Equal rows meet on the rank that their first entry names."""
    route = Route(comm, keys[:, 0] % comm.size)
    rows, senders = route.there(keys), np.repeat(np.arange(comm.size), route.received)
    ranked, answers = np.lexsort(rows.T), np.full(len(rows), -1)
    twins = np.flatnonzero((rows[ranked[1:]] == rows[ranked[:-1]]).all(axis=1))
    answers[ranked[twins]], answers[ranked[twins + 1]] = senders[ranked[twins + 1]], senders[ranked[twins]]
    return route.back(answers)
