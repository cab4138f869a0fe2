"""What the gaps at curved boundaries and interfaces add to the indicators, for marking alone."""

import numpy as np

from ..._base.arrays import Floats
from ..._base.parallel import extremes, total
from ..._cutting import geometry
from ..._fem.space import Space
from ..._mesh.gaps import facet_gaps
from .residual import Indicators

_EFFECTIVITY = 10
"""The residual indicators exceed the errors by about this factor, and so must these."""


def gap_indicators(space: Space, state: Floats, adjoint: Floats) -> Indicators:
    """A gap δ shifts a field by δ |∇| there, and by about as much far into the domain. Collective."""
    mesh = space.mesh
    if mesh.curves is None:
        return Indicators(*np.broadcast_to(0.0, (2, mesh.size)))
    gaps, measure = facet_gaps(mesh, mesh.curves), total(mesh.comm, mesh.volumes)
    width = measure ** (1 / mesh.dim)
    gradients = geometry.barycentric_gradients(mesh.corners(gaps.cells))

    def shifts(field: Floats) -> Floats:
        # At an insulated wall the gradient may vanish, and the missing sliver still matters.
        typical = np.ptp(extremes(mesh.comm, field)) / width
        values = space.with_ghosts(field)[space.cell_dofs[gaps.cells, : mesh.dim + 1]]
        slopes = np.linalg.norm(np.einsum("nv,nvk->nk", values, gradients), axis=1)
        return _EFFECTIVITY * np.linalg.norm(gaps.mean, axis=1) * np.maximum(slopes, typical)

    depth = measure / max(total(mesh.comm, gaps.sizes), width ** (mesh.dim - 1))
    squares = np.bincount(gaps.cells, depth * gaps.sizes * shifts(state) ** 2, mesh.size)
    return Indicators(np.sqrt(squares), np.bincount(gaps.cells, shifts(adjoint), mesh.size).astype(float))
