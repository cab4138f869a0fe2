"""The curves of a file's higher-order cells.

Each format numbers their nodes in its own way. So a node is told by where it lies in most cells.
"""

import numpy as np

from ..._base.arrays import Floats, Ints, chunks
from ..._cutting import reference
from .. import cleaning
from ..curves import Curves
from .raw import KINDS, Block

_DEGREES = {
    "line": {3: 2, 4: 3},
    "triangle": {6: 2, 7: 2, 9: 3, 10: 3, 12: 4, 15: 4, 21: 5},
    "quad": {8: 2, 9: 2, 12: 3, 16: 3, 25: 4},
    "tetra": {10: 2, 20: 3, 35: 4, 56: 5},
}
"""By the number of nodes."""
_SAMPLE = 100


def read_curves(blocks: list[Block], points: Floats, precision: float) -> Curves | None:
    """For the simplices that some blocks stand for, in their order. None if they all have order 1."""
    degrees = [_DEGREES[block.kind].get(block.nodes.shape[1], 1) for block in blocks]
    if (degree := max(degrees)) == 1:
        return None
    dim, found, first = points.shape[1], [], 0
    for block, own in zip(blocks, degrees, strict=True):
        share = KINDS[block.kind][1] - dim
        if own > 1:
            shifts_of = _of_quadrilaterals if block.kind == "quad" else _of_simplices
            order = _order(block, own, points)
            raised = reference.basis(own, reference.nodes(dim, degree))
            for part in chunks(len(block.nodes), block.nodes.shape[1]):
                corners, shifts = shifts_of(points[block.nodes[part]], order, own)
                cells = first + np.arange(share * part.start, share * part.stop)
                found.append(Curves.of(degree, cells, raised @ shifts, corners, precision))
        first += share * len(block.nodes)
    return Curves(
        degree, np.concatenate([each.cells for each in found]), np.concatenate([each.shifts for each in found])
    )


def lagrange_nodes(blocks: list[Block], points: Floats) -> tuple[int, Ints] | None:
    """The degree of some blocks, and their nodes in our order; if all are complete simplices of one higher order."""
    degree = _DEGREES[blocks[0].kind].get(width := blocks[0].nodes.shape[1], 1)
    if degree == 1 or any(block.kind == "quad" or block.nodes.shape[1] != width for block in blocks):
        return None
    order = _order(max(blocks, key=lambda block: len(block.nodes)), degree, points)
    return (degree, np.concatenate([block.nodes[:, order] for block in blocks])) if order.min() >= 0 else None


def _places(kind: str, degree: int) -> Floats:
    """The nodes that are looked for, as weights of the corners. Of a quadrilateral, those on its edges."""
    if kind != "quad":
        return reference.nodes(KINDS[kind][0], degree)
    corners, shares = np.eye(4), np.arange(degree)[:, None] / degree
    return np.concatenate([(1 - shares) * corners[i] + shares * corners[(i + 1) % 4] for i in range(4)])


def _order(block: Block, degree: int, points: Floats) -> Ints:
    """The block's node at each of the places, or -1 inside an element that has nodes on its edges alone."""
    from scipy.optimize import linear_sum_assignment

    places, sample = _places(block.kind, degree), points[block.nodes[:: 1 + len(block.nodes) // _SAMPLE]]
    # In the coordinates of its own corners, a flat cell's nodes are as far apart as a regular cell's.
    corners = sample[:, : places.shape[1]]
    centre = corners.mean(axis=1, keepdims=True)
    distances = (places @ corners)[:, :, None] - sample[:, None]
    costs = np.median(np.square(distances @ np.linalg.pinv(corners - centre)[:, None]).sum(axis=3), axis=0)
    order, (found, nodes) = np.full(len(places), -1), linear_sum_assignment(costs)
    order[found] = nodes
    return order


def _of_simplices(nodes: Floats, order: Ints, degree: int) -> tuple[Floats, Floats]:
    dim = nodes.shape[2]
    places, corners, known = reference.nodes(dim, degree), nodes[:, : dim + 1], order >= 0
    return corners, _filled(nodes[:, order[known]] - places[known] @ corners, known, places)


def _of_quadrilaterals(nodes: Floats, order: Ints, degree: int) -> tuple[Floats, Floats]:
    """Each half takes the curves of its two outer edges. The diagonal is straight."""
    places, outline, corners = reference.nodes(2, degree), _places("quad", degree), nodes[:, :4]
    halves, known = cleaning.quadrilateral_halves(corners), (places == 0).any(axis=1)
    is_same = np.abs((places[known] @ np.eye(4)[halves])[..., None, :] - outline).sum(axis=-1) < 1e-9
    shifts = (is_same @ (nodes[:, order] - outline @ corners)[:, None]).reshape(-1, known.sum(), 2)
    return corners[np.arange(len(nodes))[:, None, None], halves].reshape(-1, 3, 2), _filled(shifts, known, places)


def _filled(shifts: Floats, known: np.ndarray, places: Floats) -> Floats:
    """At the nodes that a file leaves out, the quadratic that fits the others."""
    if known.all():
        return shifts
    table = reference.basis(2, places)
    result = table @ np.linalg.pinv(table[known]) @ shifts
    result[:, known] = shifts
    return result
