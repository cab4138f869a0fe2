"""The gaps between straight facets and the curved boundaries and interfaces that they stand for."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import dolfinx
import numpy as np

from .._base.arrays import Floats, Ints, sum_by
from .._base.parallel import total
from .._cutting import geometry, reference
from .bending import move_vertices
from .curves import Curves
from .labelled import LabelledMesh, cell_entities, sum_over_entities

_PEAK = 1.5
"""A parabola's height over its mean."""
_SHALLOWEST_CORNER = 0.03
"""Normals that differ by less than about 20 degrees count as one, or a vertex would slide along the surface."""


@dataclass(frozen=True)
class Gaps:
    """Of some facets, or in 3D of edges at which the boundary's label changes. Each is seen from a cell."""

    cells: Ints
    vertices: Ints
    """Their numbers in the cell."""
    sizes: Floats
    across: Floats
    """The projector onto the directions that are normal to each."""
    mean: Floats
    """The mean shift in those directions."""


def facet_gaps(mesh: LabelledMesh, curves: Curves) -> Gaps:
    """Of the curved cells' facets on the boundary, between regions, or with a condition. Collective."""
    rows, facets = np.divmod(np.arange(len(curves.cells) * (mesh.dim + 1)), mesh.dim + 1)
    cells = curves.cells[rows]
    labels = mesh.cell_labels[cells]
    is_seam = mesh.exterior[cells, facets] | (mesh.facet_labels[cells, facets] > 0)
    is_seam |= _differ(mesh, mesh.dim - 1, cells, facets, labels)
    return _gaps(mesh, curves, rows[is_seam], reference.entities(mesh.dim, mesh.dim - 1)[facets[is_seam]])


def gap_volume(mesh: LabelledMesh, power: int = 0) -> float:
    """The volume of all gaps, each weighted by a power of its height over its width. Collective."""
    if mesh.curves is None:
        return 0.0
    gaps = facet_gaps(mesh, mesh.curves)
    heights = np.linalg.norm(gaps.mean, axis=1)
    return total(mesh.comm, gaps.sizes * heights * (_PEAK * heights / gaps.sizes ** (1 / (mesh.dim - 1))) ** power)


def _ridge_gaps(mesh: LabelledMesh, curves: Curves) -> Gaps:
    """A round patch on a flat face has no gap in any facet, but one along its rim."""
    ends = reference.entities(3, 1)
    on_facet = (ends[None] != np.arange(4)[:, None, None]).all(axis=2)
    rows, facets, edges = np.nonzero(mesh.exterior[curves.cells, :, None] & on_facet)
    is_seam = _differ(mesh, 1, curves.cells[rows], edges, mesh.facet_labels[curves.cells[rows], facets])
    return _gaps(mesh, curves, rows[is_seam], ends[edges[is_seam]])


def _differ(mesh: LabelledMesh, dim: int, cells: Ints, entities: Ints, labels: Ints) -> np.ndarray:
    """Whether an entity has another label, as seen from elsewhere."""
    numbers, labels = cell_entities(mesh.mesh, dim)[cells, entities], labels.astype(np.int64)
    count, sums, squares = sum_over_entities(mesh.mesh, dim, numbers, labels[:, None] ** np.arange(3.0)).T
    return count * squares > sums**2


def _gaps(mesh: LabelledMesh, curves: Curves, rows: Ints, vertices: Ints) -> Gaps:
    cells = curves.cells[rows]
    corners = mesh.corners(cells)[np.arange(len(cells))[:, None], vertices]
    tangents = np.linalg.qr((corners[:, 1:] - corners[:, :1]).mT)[0]
    across = np.eye(mesh.dim) - tangents @ tangents.mT
    points, weights = reference.quadrature(vertices.shape[1] - 1, curves.degree)
    mean = weights @ curves.at(points @ np.eye(mesh.dim + 1)[vertices], rows)
    return Gaps(cells, vertices, geometry.measures(corners), across, np.einsum("nij,nj->ni", across, mean))


@contextmanager
def gaps_closed(mesh: LabelledMesh) -> Iterator[tuple[LabelledMesh, Floats | None]]:
    """The mesh with its vertices moved, so that each gap vanishes on average; and the moves. Collective.

    To first order it has the true domain's solution, and the same forms serve on it.
    """
    if mesh.curves is None:
        yield mesh, None
        return
    dim, x = mesh.dim, mesh.mesh.geometry.x
    vector = dolfinx.la.vector(mesh.mesh.geometry.index_map(), dim * (dim + 1))
    equations = vector.array.reshape(-1, dim, dim + 1)
    for gaps in [facet_gaps(mesh, mesh.curves), *([_ridge_gaps(mesh, mesh.curves)] if dim == 3 else [])]:
        weights = gaps.sizes ** ((dim - 1) / (gaps.vertices.shape[1] - 1))
        rows = np.concatenate([gaps.across, gaps.mean[:, :, None]], axis=2) * weights[:, None, None]
        for vertex in gaps.vertices.T:
            equations += sum_by(mesh.nodes[gaps.cells, vertex].astype(np.intp), rows, len(equations))
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    wanted, original, chosen = np.zeros((len(x), dim)), x.copy(), equations[:, :, dim].any(axis=1)
    inverse = np.linalg.pinv(equations[chosen, :, :dim], _SHALLOWEST_CORNER, hermitian=True)
    wanted[chosen] = np.einsum("nij,nj->ni", inverse, equations[chosen, :, dim])
    try:
        yield replace(mesh, curves=None), move_vertices(mesh, wanted)
    finally:
        x[:] = original
