"""The unit disc, with its round boundary."""

from dataclasses import replace

import numpy as np

from .._base.parallel import Comm
from .._cutting import reference
from .curves import Curves
from .labelled import LabelledMesh, distribute

_DEGREE = 6
"""On 12 arcs, these polynomials miss the circle by about 1e-9."""


def create_disc(comm: Comm, cells: int) -> LabelledMesh:
    """Rings of 6, 12, ... vertices, with at least 4 cells across. Collective."""
    from scipy.spatial import Delaunay

    count = max(-(-cells // 2), 2) if comm.rank == 0 else 0
    rings = [ring / count * np.exp(2j * np.pi * np.arange(6 * ring) / (6 * ring)) for ring in range(1, count + 1)]
    points = np.concatenate([np.zeros(min(count, 1), complex), *rings]).view(np.float64).reshape(-1, 2).round(15)
    triangles = np.sort(Delaunay(points).simplices if count else np.empty((0, 3)), axis=1).astype(np.int64)
    # The rim's vertices come last, so a facet on it lies opposite the first vertex of its cell.
    labels = np.zeros_like(triangles)
    labels[:, 0] = triangles[:, 1] >= len(points) - 6 * count
    curved = np.flatnonzero(labels[:, 0])
    curves = Curves(_DEGREE, curved, _shifts(points[triangles[curved, 1:]]))
    mesh = distribute(comm, points, triangles, np.zeros(len(triangles), int), labels, curves)
    return replace(mesh, facet_tags={"rim": frozenset([1])})


def _shifts(ends: np.ndarray) -> np.ndarray:
    """From each chord to its arc, and fading smoothly to the cell's other two edges."""
    _, first, second = reference.nodes(2, _DEGREE).T
    start, end = (ends[:, [each], 0] + 1j * ends[:, [each], 1] for each in (0, 1))
    share = (1 + second - first) / 2
    gap = start * (end / start) ** share - (start + share * (end - start))
    shifts = gap * first * second / np.maximum(share * (1 - share), 1e-300)
    return np.stack([shifts.real, shifts.imag], axis=2)
