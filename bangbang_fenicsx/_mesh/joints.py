"""Find parts that were never fused: cells that overlap, and faces that touch without being joined.

Each boundary facet is probed from both sides. Just inside, no other cell may lie; just outside, none should.
"""

import dolfinx
import numpy as np

from .._base.arrays import Bools, Floats, Ints, chunks
from .._base.errors import InputError, format_point
from .._base.parallel import collectively, warn
from .._cutting import geometry, reference
from .labelled import LabelledMesh

_CURE = "Fuse the parts before meshing: BooleanFragments or Coherence in Gmsh."
_NARROWEST_GAP = 1e-7
_DEEPEST_TOUCH = 1e-4
"""As shares of a facet's cell: a narrower gap counts as none, and a deeper overlap is no longer round-off."""
_FEW_FACETS = 10_000
"""A coarse boundary is probed near its corners too, since the middles of long facets would miss much."""
_GRID = 1 << 21
"""The boxes of the grid that picks the cells near probes."""


def check_joints(mesh: LabelledMesh, place: str, precision: float = 2.2e-16) -> None:
    """Refuse overlaps, and warn of open seams. `precision` is that of the coordinates. Collective."""
    _refuse_folds(mesh, place)
    inside, outside = np.concatenate(mesh.comm.allgather(_probes(mesh, precision)), axis=1)
    counts = np.zeros((2, len(inside)), np.int32)
    for cells, asked in _pairs(mesh, inside, np.linalg.norm(outside - inside, axis=1).max()):
        corners = mesh.corners(cells)
        gradients = geometry.barycentric_gradients(corners)
        for side, (points, margin) in enumerate([(inside, 1e-12), (outside, -1e-12)]):
            shares = np.einsum("nvk,nk->nv", gradients, points[asked] - corners[:, 0]) + np.eye(mesh.dim + 1)[0]
            counts[side] += np.bincount(asked[shares.min(axis=1) > margin], minlength=len(inside))
    counts = mesh.comm.allreduce(counts)
    if (counts[0] > 1).any():
        raise InputError(f"{place}: cells overlap at {format_point(inside[counts[0].argmax()])}. {_CURE}")
    if counts[1].any():
        warn(
            mesh.comm,
            f"{place}: parts touch at {format_point(_rounded(outside[counts[1].argmax()], inside))}, but are not "
            f"joined: their nodes are doubled or do not match. The seam counts as boundary. Unless it is a slit, mend "
            f"that. {_CURE}",
        )


def _rounded(point: Floats, everything: Floats) -> Floats:
    """Without the probe's own offset, which would show in a coordinate that is 0."""
    return np.where(np.abs(point) < _DEEPEST_TOUCH * np.abs(everything).max(), 0.0, point)


def _probes(mesh: LabelledMesh, precision: float) -> Floats:
    """Points just inside and just outside this rank's boundary facets, shape (2, n, d)."""
    cells, facets = np.nonzero(mesh.exterior)
    # Off all lines of symmetry, where a probe would fall between two cells.
    spots = np.sqrt([[2.0, 3.0, 5.0][: mesh.dim]])
    if mesh.comm.allreduce(len(cells)) <= _FEW_FACETS:
        spots = np.vstack([spots, spots + 30 * np.eye(mesh.dim)])
    points = spots / spots.sum(axis=1, keepdims=True) @ mesh.facet_corners(cells, facets)
    corners, apices = mesh.corners(cells), reference.opposite(mesh.dim)[facets]
    gradients = geometry.barycentric_gradients(corners)[np.arange(len(cells)), apices, None]
    heights = 1 / np.linalg.norm(gradients, axis=2, keepdims=True)
    noise = 4 * precision * np.abs(points).max(axis=2, keepdims=True) / heights
    apex = corners[np.arange(len(cells)), apices, None]
    inside = points + np.minimum(_DEEPEST_TOUCH + noise, 0.5) * (apex - points)
    outside = points - (_NARROWEST_GAP + noise) * heights**2 * gradients
    return np.stack([inside, outside]).reshape(2, -1, mesh.dim)


def _pairs(mesh: LabelledMesh, points: Floats, reach: float) -> list[tuple[Ints, Ints]]:
    """Batches of owned cells, each with a point that lies within `reach` of its bounding box."""
    near = np.flatnonzero(_are_near(mesh, points, reach)).astype(np.int32)
    if not len(near):
        return []
    tree = dolfinx.geometry.bb_tree(mesh.mesh, mesh.dim, padding=reach, entities=near)
    found = dolfinx.geometry.compute_collisions_points(tree, np.pad(points, ((0, 0), (0, 3 - mesh.dim))))
    asked = np.repeat(np.arange(len(points)), np.diff(found.offsets))
    return [(found.array[part], asked[part]) for part in chunks(len(asked))]


def _are_near(mesh: LabelledMesh, points: Floats, reach: float) -> Bools:
    """A quick first test, by the distance from each cell's box of a grid to the nearest box with a point."""
    from scipy.ndimage import distance_transform_cdt

    low, extent = points.min(axis=0), np.ptp(points, axis=0) + reach
    width = max((extent.prod() / min(_GRID, 64 * mesh.global_size)) ** (1 / mesh.dim), extent.max() / 2048)
    is_empty = np.ones((extent // width).astype(int) + 1, bool)
    is_empty[tuple(((points - low) // width).astype(int).T)] = False
    distances, result = distance_transform_cdt(is_empty), np.empty(mesh.size, bool)
    for part in chunks(mesh.size, 16):
        corners = mesh.corners(part)
        centres = np.einsum("nvk->nk", corners) / (mesh.dim + 1)
        radii = np.abs(corners - centres[:, None]).reshape(len(corners), (mesh.dim + 1) * mesh.dim).max(axis=1)
        boxes = np.clip((centres - low) // width, 0, np.array(is_empty.shape) - 1).astype(int)
        result[part] = distances[tuple(boxes.T)] <= (radii + reach) // width + 1
    return result


def _refuse_folds(mesh: LabelledMesh, place: str) -> None:
    """The two cells of a facet must lie on opposite sides of it, so they must see it in opposite orientations."""
    nodes = mesh.mesh.geometry.index_map().local_to_global(mesh.nodes.ravel()).reshape(mesh.nodes.shape)
    ranks = sum((nodes > nodes[:, [vertex]]).astype(np.int8) for vertex in range(mesh.dim + 1))
    inversions = sum(nodes[:, i] > nodes[:, j] for j in range(mesh.dim + 1) for i in range(j))
    signs = np.where(mesh.is_inverted != inversions % 2, -1, 1)[:, None] * (1 - 2 * (ranks % 2))
    cells, facets = np.nonzero(~mesh.exterior)
    sums = mesh.sum_over_sides(cells, facets, signs[cells, facets, None].astype(float))[:, 0]
    with collectively(mesh.comm):
        if sums.any():
            first = np.flatnonzero(sums)[:1]
            point = mesh.facet_corners(cells[first], facets[first])[0].mean(axis=0)
            raise InputError(
                f"{place}: cells overlap at {format_point(point)}, where the mesh folds over. Mesh the domain again."
            )
