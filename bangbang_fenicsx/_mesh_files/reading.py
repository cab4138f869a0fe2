"""Read a mesh file on rank 0, clean it, and distribute it."""

import os
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from .._arrays import Floats, Ints
from .._errors import InputError, format_point
from .._mesh import cleaning
from .._mesh.groups import label_by_membership
from .._mesh.labelled import LabelledMesh, Tags, distribute
from .._parallel import Comm, collectively, end_all_ranks_on_error, warn
from .._simplex import geometry, reference
from .raw import KINDS, RawMesh

_Arrays = tuple[Floats, Ints, Ints, Ints]


def read_mesh(path: str | os.PathLike[str], comm: Comm = MPI.COMM_WORLD) -> LabelledMesh:
    """Read a Gmsh, XDMF, VTU, VTK or Medit file with its tags, for `Problem`. Collective.

    The result's `mesh` is the DOLFINx mesh, and its `cell_tags` and `facet_tags` have the names and numbers
    that `where` can use as their keys.
    """
    end_all_ranks_on_error()
    arrays, tags = None, None
    with collectively(comm):
        if comm.rank == 0:
            from .formats import load  # only this rank needs meshio

            arrays, tags = _clean(load(Path(path)), str(path))
    dim, (cell_tags, facet_tags) = comm.bcast((arrays[0].shape[1], tags) if arrays else None)
    nothing = (
        np.empty((0, dim)),
        np.empty((0, dim + 1), np.int64),
        np.empty(0, int),
        np.empty((0, dim + 1), int),
    )
    return replace(distribute(comm, *(arrays or nothing)), cell_tags=cell_tags, facet_tags=facet_tags)


def _clean(raw: RawMesh, place: str) -> tuple[_Arrays, tuple[Tags, Tags]]:
    dim = _dimension(raw, place)
    listed, cell_groups = _simplices(raw, dim)
    # A format may list a cell once for each of its groups.
    first, repeat_of = _distinct(listed)
    cell_labels, cell_tags = _labels(len(first), {tag: repeat_of[rows] for tag, rows in cell_groups.items()})
    cells = listed[first]
    faces = cells[:, reference.entities(dim, dim - 1)].reshape(-1, dim)
    tagged, facet_groups = _simplices(raw, dim - 1)
    distinct, numbers = _distinct(np.concatenate([faces, tagged]))
    own, theirs = numbers[: len(faces)], numbers[len(faces) :]
    labels, facet_tags = _labels(len(distinct), {tag: theirs[rows] for tag, rows in facet_groups.items()})
    used, renumbered = np.unique(cells, return_inverse=True)
    points = cleaning.flatten(MPI.COMM_SELF, raw.points[used], dim, place)
    cells = renumbered.reshape(cells.shape)
    cleaning.check_volumes(points[cells], place)
    _check_connections(points, cells, own.reshape(cells.shape), place)
    if any(KINDS[block.kind][0] == dim and block.nodes.shape[1] > KINDS[block.kind][1] for block in raw.blocks):
        warn(MPI.COMM_SELF, f"{place} {cleaning.SECOND_ORDER}")
    return (points, cells, cell_labels, labels[own].reshape(cells.shape)), (cell_tags, facet_tags)


def _dimension(raw: RawMesh, place: str) -> int:
    for block in raw.blocks:
        if block.kind not in KINDS:
            raise cleaning.refuse_cell_type(place, block.kind)
        if block.nodes.min(initial=0) < 0 or block.nodes.max(initial=0) >= max(len(raw.points), 1):
            raise InputError(
                f"{place}: a cell refers to a node that is not in the file. It is truncated or damaged; export it "
                "again."
            )
    dim = max((KINDS[block.kind][0] for block in raw.blocks if len(block.nodes)), default=0)
    if dim < 2:
        raise InputError(
            f"{place}: it holds no triangles, quadrilaterals or tetrahedra. If it is not truncated, add a Physical "
            "Surface or Volume: once any group exists, Gmsh saves only the elements in groups."
        )
    return dim


def _simplices(raw: RawMesh, dim: int) -> tuple[Ints, dict[str | int, Ints]]:
    """The corners of all elements of one dimension, with quadrilaterals split, and the rows in each group."""
    parts, count = [np.empty((0, dim + 1), np.int64)], 0
    groups: dict[str | int, list[Ints]] = {}
    for block in raw.blocks:
        block_dim, corners = KINDS[block.kind]
        if block_dim != dim or not len(block.nodes):
            continue
        nodes, share = block.nodes[:, :corners].astype(np.int64), corners - dim
        if share == 2:
            halves = cleaning.quadrilateral_halves(raw.points[nodes][:, :, :2])
            nodes = nodes[np.arange(len(nodes))[:, None, None], halves].reshape(-1, 3)
        for tag, rows in block.groups.items():
            groups.setdefault(tag, []).append((count + share * rows[:, None] + np.arange(share)).ravel())
        parts.append(nodes)
        count += len(nodes)
    return np.concatenate(parts), {tag: np.concatenate(rows) for tag, rows in groups.items()}


def _distinct(simplices: Ints) -> tuple[Ints, Ints]:
    """The first row of each distinct simplex, in the file's order, and each row's number among those."""
    ordered = np.sort(simplices, axis=1)
    order = np.lexsort(ordered.T)
    is_new = np.concatenate([[True], (np.diff(ordered[order], axis=0) != 0).any(axis=1)])
    first = np.empty_like(order)
    first[order] = order[is_new][np.cumsum(is_new) - 1]
    return np.unique(first, return_inverse=True)


def _labels(count: int, groups: dict[str | int, Ints]) -> tuple[Ints, Tags]:
    return label_by_membership(MPI.COMM_SELF, count, {tag: rows for tag, rows in groups.items() if len(rows)})


def _check_connections(points: Floats, cells: Ints, facets: Ints, place: str) -> None:
    sides = np.bincount(facets.ravel())[facets]
    if sides.max() > 2:
        centre = points[cells[np.argmax(sides.max(axis=1))]].mean(axis=0)
        raise InputError(
            f"{place}: more than two cells share a facet near {format_point(centre)}, so parts overlap. Fuse them "
            "(BooleanFragments in Gmsh)."
        )
    cell, facet = np.nonzero(sides == 1)
    outer = np.unique(cells[cell[:, None], reference.entities(points.shape[1], points.shape[1] - 1)[facet]])
    spacing = 1e-6 * geometry.edge_lengths(points[cells[cell]]).min(initial=np.inf)
    if (twins := len(outer) - len(np.unique(np.round(points[outer] / spacing) + 0.0, axis=0))) > 0:
        warn(
            MPI.COMM_SELF,
            f"{place}: {twins} node(s) lie on top of others. Parts that touch there are not connected, and the seam "
            "counts as boundary. Unless it is a slit, fuse the parts (Coherence or BooleanFragments in Gmsh).",
        )
