"""A field from the points or the cells of a mesh file."""

from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..._base.arrays import Floats, Ints, digest_of
from ..._base.errors import InputError, format_point, suggest
from ..._mesh import cleaning
from ..._mesh.formats.higher_order import lagrange_nodes
from ..._mesh.formats.loading import load
from ..._mesh.formats.raw import KINDS, Block, RawMesh
from ..._mesh.formats.splitting import split_solids
from ..._mesh.groups import find_tag
from .field import Field
from .interpolants import Simplices


def from_mesh_file(path: Path, names: Sequence[str | int], scale: float, dim: int) -> Field:
    raw = load(path, with_data=True)
    own = max((block.dim for block in raw.blocks if len(block.nodes)), default=0)
    if not 0 < own <= dim:
        cure = "Export a slice of it." if own else "Save its points as CSV."
        raise InputError(f"{path}: its cells are {own}D, and the problem's mesh is {dim}D. {cure}")
    raw.blocks = [block for block in raw.blocks if block.dim == own and len(block.nodes)]
    raw = _with_jumps(raw, names)
    split_solids(raw, str(path))
    blocks = raw.blocks
    axes = cleaning.plane_axes(MPI.COMM_SELF, raw.points, dim, str(path)) if own == dim else slice(dim)
    points = np.ascontiguousarray(scale * raw.points[:, axes])
    values, is_nodal, taken = _values(raw, blocks, names, path)
    cells, owners = _simplices(blocks, points)
    degree, dofs = (lagrange_nodes(blocks, points) or (1, cells)) if is_nodal else (0, owners[:, None])
    box = np.array([points.min(axis=0), points.max(axis=0)])
    interpolant = Simplices(points, cells, degree, dofs, values)
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.array([np.nan])
    account = (
        f"the {'point' if is_nodal else 'cell'} field {taken} of {path} ({known.min():.6g} to {known.max():.6g}), on "
        f"{len(cells):,} cells from {format_point(box[0])} to {format_point(box[1])}."
    )
    return Field(interpolant, tuple(range(points.shape[1])), box, digest_of(points, dofs, values), account=account)


def _with_jumps(raw: RawMesh, names: Sequence[str | int]) -> RawMesh:
    """For a field with values at each cell's nodes, each cell gets points of its own."""
    blocks = raw.blocks
    shared: dict[str | int, bool] = {
        name: True for name in blocks[0].node_fields if all(name in each.node_fields for each in blocks)
    }
    if not shared or (names and not any(find_tag(shared, name) for name in names)):
        return raw
    nodes, starts = (
        np.concatenate([each.nodes.ravel() for each in blocks]),
        np.cumsum([each.nodes.size for each in blocks]),
    )
    fields = {name: values[nodes] for name, values in raw.point_fields.items() if len(values) == len(raw.points)}
    for name in map(str, shared):
        fields[name] = np.vstack([each.node_fields[name].reshape(each.nodes.size, -1) for each in blocks])
    for block, own in zip(blocks, np.split(np.arange(len(nodes)), starts), strict=False):
        block.nodes = own.reshape(block.nodes.shape)
    return RawMesh(raw.points[nodes], blocks, fields)


def _values(raw: RawMesh, blocks: list[Block], names: Sequence[str | int], path: Path) -> tuple[Floats, bool, str]:
    """A column for each component, whether the rows are the points, and the names. A point field wins."""
    shared = [name for name in blocks[0].fields if all(name in block.fields for block in blocks)]
    known: dict[str | int, tuple[bool, list[np.ndarray]]] = {
        name: (False, [block.fields[name] for block in blocks]) for name in shared
    }
    known |= {name: (True, [values]) for name, values in raw.point_fields.items() if len(values) == len(raw.points)}
    if not names and len(known) != 1:
        raise InputError(f"{path}: name one of its fields with `field`. {suggest('', known)}")
    columns, kinds = [], set()
    for name in names or list(known):
        if (found := find_tag(known, name)) is None:
            raise InputError(f"{path}: it has no point or cell field {name!r}. {suggest(name, known)}")
        kinds.add(found[0])
        columns.append(np.concatenate([each.reshape(len(each), -1) for each in found[1]]))
    if len(kinds) > 1:
        raise InputError(f"{path}: point and cell fields cannot form one vector. Give each a name of its own.")
    return np.hstack(columns).astype(np.float64), kinds.pop(), ", ".join(map(repr, names or known))


def _simplices(blocks: list[Block], points: Floats) -> tuple[Ints, Ints]:
    """With quadrilaterals halved; and the row of each among the blocks' cells."""
    cells, owners, count = [], [], 0
    for block in blocks:
        nodes = block.nodes[:, : KINDS[block.kind][1]]
        if block.kind == "quad":
            halves = [[[0, 1, 2], [0, 2, 3]]] if points.shape[1] == 3 else cleaning.quadrilateral_halves(points[nodes])
            nodes = nodes[np.arange(len(nodes))[:, None, None], halves].reshape(-1, 3)
        cells.append(nodes)
        owners.append(count + np.arange(len(nodes)) // (len(nodes) // len(block.nodes)))
        count += len(block.nodes)
    return np.concatenate(cells), np.concatenate(owners)
