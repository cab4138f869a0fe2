"""The nodes of a cell as they are stored. The process that draws in 3D reads this, and must not start MPI."""

from ..._base.arrays import Ints
from ..._cutting import reference

VTK_ORDER = {1: [0, 1, 2], 2: [0, 1, 2, 5, 3, 4], 3: [0, 1, 2, 3, 9, 6, 8, 7, 5, 4]}
"""The nodes of a quadratic cell as XDMF lists them."""


def linear_pieces(dim: int, degree: int) -> Ints:
    """The simplices between an element's nodes."""
    points, simplices = reference.lattice(dim, degree)
    return reference.node_numbers(degree, points)[simplices]
