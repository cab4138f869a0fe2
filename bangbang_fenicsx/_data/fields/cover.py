"""How far a field reaches across a part. A distance that is small along a thin part may be most of its thickness."""

from dataclasses import replace

import numpy as np

from ..._base.parallel import add_up, extremes
from ..._mesh.labelled import LabelledMesh
from .field import UNREMARKED, Field, Slabs


def fitted_to(mesh: LabelledMesh, field: Field) -> Field:
    """With its span along each of the part's principal axes. Collective."""
    axes, vertices = list(field.axes), mesh.mesh.geometry.x
    centres = np.column_stack([vertices[mesh.nodes].mean(axis=1)[:, axes], np.ones(mesh.size)])
    moments = add_up(mesh.comm, centres.T * mesh.volumes @ centres)
    normals = np.linalg.eigh(moments[:-1, :-1] - np.outer(moments[-1, :-1], moments[-1, :-1]) / moments[-1, -1])[1]
    margins = UNREMARKED * np.array([np.ptp(extremes(mesh.comm, each)) for each in (vertices[:, axes] @ normals).T])
    outline = field.interpolant.outline
    heights = (outline if field.plane is None else field.plane.origin + outline @ field.plane.axes) @ normals
    return replace(field, slabs=Slabs(normals, heights.min(axis=0) - margins, heights.max(axis=0) + margins))
