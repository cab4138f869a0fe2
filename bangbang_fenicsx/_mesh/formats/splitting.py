"""A file's hexahedra, prisms and pyramids as tetrahedra, with their tags and fields."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from ..._base.arrays import Ints
from .. import cleaning, solids
from ..labelled import Name
from .raw import KINDS, Block, RawMesh


def has_solids(raw: RawMesh) -> bool:
    return any(block.kind in solids.SOLIDS and len(block.nodes) for block in raw.blocks)


def split_solids(raw: RawMesh, place: str) -> None:
    """And the quadrilaterals among their facets. All cells become straight."""
    if has_solids(raw):
        cleaning.plane_axes(MPI.COMM_SELF, raw.points, 3, place)  # it refuses bad coordinates
        raw.blocks = [_split(replace(block, nodes=block.nodes[:, : KINDS[block.kind][1]]), raw) for block in raw.blocks]


def _split(block: Block, raw: RawMesh) -> Block:
    cells, rows = block.nodes.astype(np.int64), np.arange(len(block.nodes))
    if block.kind == "quad":
        return _children(
            block, "triangle", rows.repeat(2), cells[rows[:, None, None], solids.halves(cells)].reshape(-1, 3)
        )
    if block.kind not in solids.SOLIDS:
        return block
    parents, corners = solids.tetrahedra(block.kind, cells)
    nodes = cells[parents[:, None], corners]
    folded = np.flatnonzero(solids.are_folded(parents, raw.points[nodes], len(cells)))
    if len(folded):  # such a cell is the cone from a new point at its centre
        triangles = cells[folded[:, None, None], solids.surface(block.kind, cells[folded])]
        cell, which = np.nonzero(np.diff(np.sort(triangles, axis=2), axis=2).all(axis=2))
        is_kept, cones = ~np.isin(parents, folded), np.column_stack([len(raw.points) + cell, triangles[cell, which]])
        parents, nodes = np.append(parents[is_kept], folded[cell]), np.vstack([nodes[is_kept], cones])
        fields = {name: each for name, each in raw.point_fields.items() if len(each) == len(raw.points)}
        raw.point_fields = {
            name: np.concatenate([each, each[cells[folded]].mean(axis=1)]) for name, each in fields.items()
        }
        raw.points = np.vstack([raw.points, raw.points[cells[folded]].mean(axis=1)])
    return _children(block, "tetra", parents, nodes)


def _children(block: Block, kind: str, parents: Ints, nodes: Ints) -> Block:
    groups: dict[Name, Ints] = {tag: np.flatnonzero(np.isin(parents, rows)) for tag, rows in block.groups.items()}
    return Block(kind, nodes, groups, {name: values[parents] for name, values in block.fields.items()})
