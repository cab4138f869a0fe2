"""Read a mesh file on rank 0, clean it, and distribute it."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._base.errors import InputError, format_point
from ..._base.options import to_real
from ..._base.parallel import Comm, collectively, end_all_ranks_on_error, recorded_warnings, warn_here
from ..._cutting import reference
from .. import cleaning
from ..bending import with_valid_curves
from ..curves import Curves
from ..groups import label_by_membership
from ..joints import check_joints
from ..labelled import LabelledMesh, Name, Tags, distribute
from .higher_order import read_curves
from .loading import load
from .raw import KINDS, RawMesh
from .splitting import has_solids, split_solids
from .tags import apply_tags


def read_mesh(
    path: str | os.PathLike[str],
    comm: Comm = MPI.COMM_WORLD,
    *,
    facets: str | os.PathLike[str] | None = None,
    tags: str | None = None,
    scale: float = 1.0,
) -> LabelledMesh:
    """Read a mesh file of Gmsh, XDMF, VTK, Abaqus, Nastran or another format with its tags, for `Problem`. Collective.

    The result's `mesh` is the DOLFINx mesh, and its `cell_tags` and `facet_tags` have the names and numbers
    that `where` can use as their keys.

    Args:
        facets: A second file, with the facets' tags.
        tags: The name of the cell field that holds the tags, where the file has several.
        scale: Multiplies the coordinates: 1e-3 for a drawing in millimetres.
    """
    end_all_ranks_on_error()
    if not 1e-30 < (scale := to_real(scale, "mesh.scale")) < 1e30:
        raise InputError(f"mesh.scale: {scale:g} is not a positive factor. For a drawing in millimetres, give 1e-3.")
    if not isinstance(tags, str | None):
        raise InputError('mesh.tags: give the name of a cell field in quotes, such as "material".')
    with recorded_warnings() as warnings:
        with collectively(comm):
            whole = _read(Path(path), None if facets is None else Path(facets), tags) if comm.rank == 0 else None
        empty = comm.bcast(whole and whole.emptied())
        mesh = (whole or empty).distributed(comm, scale)
        check_joints(mesh, str(path), empty.precision)
        mesh = with_valid_curves(mesh, str(path))
    return replace(mesh, warnings=tuple(comm.bcast(warnings)))


@dataclass(frozen=True)
class _Whole:
    """A cleaned mesh on one rank."""

    points: Floats
    cells: Ints
    cell_labels: Ints
    facet_labels: Ints
    curves: Curves | None
    cell_tags: Tags
    facet_tags: Tags
    point_tags: dict[Name, Floats]
    precision: float

    def emptied(self) -> "_Whole":
        """The share of the other ranks."""
        arrays: dict[str, Any] = {
            name: value[:0] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        curves = self.curves and Curves(self.curves.degree, self.curves.cells[:0], self.curves.shifts[:0])
        return replace(self, **arrays, curves=curves)

    def distributed(self, comm: Comm, scale: float) -> LabelledMesh:
        curves = self.curves and replace(self.curves, shifts=scale * self.curves.shifts)
        mesh = distribute(comm, scale * self.points, self.cells, self.cell_labels, self.facet_labels, curves)
        points = {tag: scale * each for tag, each in self.point_tags.items()}
        return replace(mesh, cell_tags=self.cell_tags, facet_tags=self.facet_tags, point_tags=points)


def _read(path: Path, facets: Path | None, tags: str | None) -> _Whole:
    raw = load(path)
    dim = _dimension(raw, str(path))
    if facets is not None:
        _add_facets(raw, load(facets), dim - 1, str(facets))
    for each in dict.fromkeys((dim, dim - 1, 0)):
        apply_tags([block for block in raw.blocks if block.dim == each], tags, each == dim, str(path))
    if has_solids(raw) and any(each.dim == 3 and each.nodes.shape[1] > KINDS[each.kind][1] for each in raw.blocks):
        warn_here(f"{path}: beside hexahedra, prisms or pyramids, cells of a higher order are taken as straight.")
    split_solids(raw, str(path))
    return _clean(raw, dim, str(path))


def _add_facets(raw: RawMesh, other: RawMesh, dim: int, place: str) -> None:
    """Put the facets of a second file in place of the mesh's own. Its points are matched by their coordinates."""
    from scipy.spatial import KDTree

    blocks = [block for block in other.blocks if block.dim == dim and (block.groups or block.fields)]
    if not blocks:
        raise InputError(
            f"{place}: it holds no tagged facets of a {dim + 1}D mesh. Name the file with the facets' tags."
        )
    ours, theirs = (np.pad(each.points, ((0, 0), (0, 3 - each.points.shape[1]))) for each in (raw, other))
    if not np.array_equal(ours, theirs):
        distances, nearest = KDTree(np.nan_to_num(ours)).query(np.nan_to_num(theirs))
        is_foreign = distances > cleaning.ROUND_OFF * np.ptp(ours, axis=0).max()
        for block in blocks:
            if (foreign := block.nodes[is_foreign[block.nodes]]).size:
                raise InputError(
                    f"{place}: its point {format_point(other.points[foreign[0]])} is not in the mesh. Export both "
                    "files from one mesh."
                )
            block.nodes = nearest[block.nodes]
    raw.blocks = [block for block in raw.blocks if block.dim != dim] + blocks


def _clean(raw: RawMesh, dim: int, place: str) -> _Whole:
    blocks = [block for block in raw.blocks if block.dim == dim and len(block.nodes)]
    is_node, is_used = np.zeros((2, len(raw.points)), bool)
    for block in blocks:
        is_node[block.nodes], is_used[block.nodes[:, : KINDS[block.kind][1]]] = True, True
    points = raw.points[:, cleaning.plane_axes(MPI.COMM_SELF, raw.points[is_node], dim, place)]
    listed, cell_groups = _simplices(raw, points, dim)
    if not len(listed):  # splitting drops a solid whose nodes coincide
        raise InputError(f"{place}: none of its {dim}D cells has a volume. Mesh the domain again.")
    # A format may list a cell once for each of its groups.
    first, repeat_of = _distinct(listed)
    cell_labels, cell_tags = _labels(len(first), {tag: repeat_of[rows] for tag, rows in cell_groups.items()})
    cells = listed[first]
    faces = cells[:, reference.entities(dim, dim - 1)].reshape(-1, dim)
    tagged, facet_groups = _simplices(raw, points, dim - 1)
    distinct, numbers = _distinct(np.concatenate([faces, tagged]))
    own, theirs = numbers[: len(faces)], numbers[len(faces) :]
    labels, facet_tags = _labels(len(distinct), {tag: theirs[rows] for tag, rows in facet_groups.items()})
    cleaning.check_volumes(points[cells], place)
    _check_connections(points, cells, own.reshape(cells.shape), place)
    precision = cleaning.precision(points[is_node])
    if curves := read_curves(blocks, points, precision) if dim > 1 else None:
        rows = curves.rows(len(listed))[first]
        curves = Curves(curves.degree, np.flatnonzero(rows >= 0), curves.shifts[rows[rows >= 0]])
    vertices, groups = _simplices(raw, points, 0)
    point_tags = {tag: points[vertices[rows, 0]] for tag, rows in groups.items() if dim > 1 and len(rows)}
    points, cells = np.ascontiguousarray(points[is_used]), (np.cumsum(is_used) - 1)[cells]
    return _Whole(
        points,
        cells,
        cell_labels,
        labels[own].reshape(cells.shape),
        curves,
        cell_tags,
        facet_tags,
        point_tags,
        precision,
    )


def _dimension(raw: RawMesh, place: str) -> int:
    dim = max((block.dim for block in raw.blocks if len(block.nodes)), default=0)
    if dim == 0 or (dim == 1 and raw.geometry_dim > 1):
        raise cleaning.refuse_lines(place)
    if dim == 2 and raw.geometry_dim == 3:
        warn_here(
            f"{place}: it holds only a surface of what seems to be a volume, so the problem is solved in 2D. For the "
            "solid, add a Physical Volume: once any group exists, Gmsh saves only the elements in groups."
        )
    if dim == 1:  # other points would be those of cells that were left out
        cleaning.plane_axes(MPI.COMM_SELF, raw.points, dim, place)
    return dim


def _simplices(raw: RawMesh, points: Floats, dim: int) -> tuple[Ints, dict[Name, Ints]]:
    """The corners of all elements of one dimension, with quadrilaterals split, and the rows in each group."""
    parts, count = [np.empty((0, dim + 1), np.int64)], 0
    groups: dict[Name, list[Ints]] = {}
    for block in raw.blocks:
        block_dim, corners = KINDS[block.kind]
        if block_dim != dim or not len(block.nodes) or (block.kind == "quad" and points.shape[1] == 3):
            continue
        nodes, share = block.nodes[:, :corners].astype(np.int64), corners - dim
        if share == 2:
            halves = cleaning.quadrilateral_halves(points[nodes][:, :, :2])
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


def _labels(count: int, groups: dict[Name, Ints]) -> tuple[Ints, Tags]:
    return label_by_membership(MPI.COMM_SELF, count, {tag: rows for tag, rows in groups.items() if len(rows)})


def _check_connections(points: Floats, cells: Ints, facets: Ints, place: str) -> None:
    sides = np.bincount(facets.ravel())[facets]
    if sides.max() > 2:
        centre = points[cells[np.argmax(sides.max(axis=1))]].mean(axis=0)
        raise InputError(
            f"{place}: more than two cells share a facet near {format_point(centre)}, so parts overlap. Fuse them "
            "(BooleanFragments in Gmsh)."
        )
