"""Move vertices onto the true geometry, and let no cell turn inside out."""

from dataclasses import replace

import dolfinx
import numpy as np

from .._base.arrays import Floats, Ints, chunks
from .._base.errors import format_point
from .._base.parallel import total, warn
from .._cutting import geometry, reference
from .curves import Curves
from .labelled import LabelledMesh, cell_entities, sum_over_entities

_LEAST_JACOBIAN = 0.02
"""A curved cell whose map shrinks any part of it further counts as inside out."""
_FLATTENING = 0.7
_LEAST_VOLUME = 0.1
"""The share of its volume that one move leaves a cell. A vertex that is held back catches up on later levels."""


def with_valid_curves(mesh: LabelledMesh, place: str) -> LabelledMesh:
    """Flatten the edges of the cells whose map folds over, as a mesher's often does in thin layers. Collective."""
    curves = mesh.curves
    if curves is None or not total(mesh.comm, len(curves.cells)):
        return replace(mesh, curves=None)
    edges = cell_entities(mesh.mesh, 1)[curves.cells]
    touches = (curves.nodes[:, reference.entities(mesh.dim, 1)] > 0).all(axis=2)
    folded = first = _are_folded(mesh, curves)
    while total(mesh.comm, folded):
        marks = sum_over_entities(mesh.mesh, 1, edges.ravel(), np.repeat(folded, edges.shape[1])[:, None] * 1.0)
        factors = np.where(marks.reshape(edges.shape) @ touches.T > 0, _FLATTENING, 1.0)
        curves = replace(curves, shifts=curves.shifts * factors[:, :, None])
        folded = _are_folded(mesh, curves)
    if count := int(total(mesh.comm, first)):
        centres = np.concatenate(mesh.comm.allgather(mesh.corners(curves.cells[first][:1]).mean(axis=1)))
        warn(
            mesh.comm,
            f"{place}: {count} curved cell(s) are inside out, one at {format_point(centres[0])}. They are flattened, "
            "which the error estimates leave out. Mesh finer there, or set Mesh.HighOrderOptimize = 1 in Gmsh.",
        )
    return replace(mesh, curves=curves)


def _are_folded(mesh: LabelledMesh, curves: Curves) -> np.ndarray:
    points, simplices = reference.lattice(mesh.dim, 2 * curves.degree)
    result = np.zeros(len(curves.cells), bool)
    for part in chunks(len(result), 4 * len(simplices)):
        straight = points @ mesh.corners(curves.cells[part])
        before, after = (
            geometry.signed_volumes(each[:, simplices].reshape(-1, mesh.dim + 1, mesh.dim))
            for each in (straight, straight + curves.at(points, part))
        )
        result[part] = (after / before < _LEAST_JACOBIAN).reshape(-1, len(simplices)).any(axis=1)
    return result


def bend(mesh: LabelledMesh, curves: Curves) -> Curves:
    """Move a mesh's vertices by their shifts, and return the shifts that are left. Collective."""
    nodes, wanted = mesh.nodes[curves.cells], np.zeros((len(mesh.mesh.geometry.x), mesh.dim))
    wanted[nodes] = curves.shifts[:, : mesh.dim + 1]
    moves = move_vertices(mesh, wanted)
    return Curves.of(
        curves.degree, curves.cells, curves.shifts - curves.nodes @ moves[nodes], mesh.corners(curves.cells)
    )


def move_vertices(mesh: LabelledMesh, wanted: Floats) -> Floats:
    """Move each geometry node as its owner wants, or less if a cell would collapse. Returns the moves. Collective."""
    x, index_map = mesh.mesh.geometry.x, mesh.mesh.geometry.index_map()
    vector, marks = dolfinx.la.vector(index_map, mesh.dim), dolfinx.la.vector(index_map)
    moves = vector.array.reshape(-1, mesh.dim)
    moves[:] = wanted
    vector.scatter_forward()
    nodes: Ints = mesh.nodes[moves.any(axis=1)[mesh.nodes].any(axis=1)]
    corners = x[nodes, : mesh.dim]
    before = geometry.signed_volumes(corners)
    while total(mesh.comm, crushed := geometry.signed_volumes(corners + moves[nodes]) / before < _LEAST_VOLUME):
        marks.array[:] = 0
        marks.array[nodes[crushed]] = 1
        marks.scatter_reverse(dolfinx.la.InsertMode.add)
        marks.scatter_forward()
        moves[marks.array > 0] /= 2
    x[:, : mesh.dim] += moves
    return moves.copy()
