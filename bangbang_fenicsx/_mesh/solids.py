"""Split hexahedra, prisms and pyramids into tetrahedra, such that neighbours agree.

Each quadrilateral is cut from its vertex with the least number. A cell is then the cone over its faces from its own
least vertex, which needs no new points and no word with its neighbours.
"""

import numpy as np

from .._base.arrays import Floats, Ints
from .._cutting import geometry

FACES = {
    "line": [[0], [1]],
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetra": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    "pyramid": [[0, 1, 2, 3], [0, 4, 1], [1, 4, 2], [2, 4, 3], [3, 4, 0]],
    "prism": [[0, 1, 2], [3, 5, 4], [0, 3, 4, 1], [1, 4, 5, 2], [2, 5, 3, 0]],
    "hexahedron": [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
}
"""The corners of each kind's facets, all turning the same way. Their order is that of Abaqus."""
SOLIDS = ("pyramid", "prism", "hexahedron")


def halves(quadrilaterals: Ints) -> Ints:
    """Shape (n, 2, 3): the corners of the two triangles of each, given its vertices' numbers."""
    return (quadrilaterals.argmin(axis=1)[:, None, None] + np.array([[0, 1, 2], [0, 2, 3]])) % 4


def surface(kind: str, cells: Ints) -> Ints:
    """Shape (n, triangles, 3): the corners of the triangles that bound each cell."""
    parts = [
        np.array(face)[halves(cells[:, face])] if len(face) == 4 else np.broadcast_to(face, (len(cells), 1, 3))
        for face in FACES[kind]
    ]
    return np.concatenate(parts, axis=1)


def tetrahedra(kind: str, cells: Ints) -> tuple[Ints, Ints]:
    """The cell of each tetrahedron, and its corners there. A cell may repeat vertices, as a collapsed one does."""
    triangles = surface(kind, cells)
    apices = np.broadcast_to(cells.argmin(axis=1)[:, None, None], (*triangles.shape[:2], 1))
    corners = np.concatenate([apices, triangles], axis=2)
    vertices = np.sort(cells[np.arange(len(cells))[:, None, None], corners], axis=2)
    parents, which = np.nonzero(np.diff(vertices, axis=2).all(axis=2))
    return parents, corners[parents, which]


def are_folded(parents: Ints, corners: Floats, count: int) -> np.ndarray:
    """Which cells are so warped that one of their tetrahedra is flat, or inside out."""
    volumes = geometry.signed_volumes(corners)
    totals = np.bincount(parents, volumes, count)[parents]
    return np.bincount(parents, volumes * totals <= 1e-6 * totals**2, count) > 0
