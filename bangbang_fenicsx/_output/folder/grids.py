"""The grids that show a solution: its fields, and its controls with sharp edges."""

from dataclasses import replace

import numpy as np

from ..._adapt.level import Solution
from ..._base.arrays import Bools, Floats, Ints, chunks
from ..._base.memory import hand_back
from ..._base.parallel import Comm, offsets
from ..._cutting import geometry, reference
from ..._cutting.cells import CellControl
from ..._cutting.lattice import lattice_for
from ..._fem.control import Control
from ..._fem.support import Support
from ..._mesh.labelled import LabelledMesh
from ..._mesh.patch import Patch
from .nodes import VTK_ORDER, linear_pieces
from .xdmf import Grid

_DRAWING_DIVISIONS = {0: 1, 1: 8, 2: 8, 3: 3}


def solution_grid(solution: Solution) -> Grid:
    space, indicators = solution.space, solution.indicators
    cells = _upright(space.global_dofs(space.cell_dofs), space.mesh.is_inverted, space.dim)
    certificate = solution.certificate
    fields = {"state": solution.state} | ({"adjoint": certificate.adjoint} if certificate else {})
    fields |= {} if solution.deviation is None else {"deviation": solution.deviation}
    fields |= {"limit_multiplier": certificate.limit_load / space.lumped} if certificate and solution.has_limits else {}
    return Grid(
        space.dim,
        space.points,
        cells[:, VTK_ORDER[space.dim]] if space.degree == 2 else cells,
        fields,
        {
            "control": _means(solution.control, Patch.whole(space.mesh))[0],
            "region": space.mesh.cell_labels.astype(np.int32),
            "indicator": indicators.combined(solution.run["options"]["beta"]),
            "indicator_state": indicators.state,
            "indicator_adjoint": indicators.adjoint_shares,
        },
    )


def control_grid(control: Control) -> Grid:
    """Cells that the switching set crosses are replaced by their pieces, each with the control's mean there."""
    space = control.space
    whole, batches, fields = _split(control, Patch.whole(space.mesh))
    # The whole cells keep their shared points; each rank's pieces bring their own after those.
    count = sum(map(len, batches)) * (space.dim + 1)
    points, end = np.empty((space.size + count, space.dim)), space.size + count
    points[: space.size] = space.points
    while batches:  # on a singular set they outweigh the mesh, so they are moved and not copied
        added = batches.pop()
        added = _upright(added, geometry.signed_volumes(added) < 0, space.dim).reshape(-1, space.dim)
        points[end - len(added) : end], end = added, end - len(added)
        hand_back()
    first, starts = offsets(space.comm, space.size), offsets(space.comm, count)
    shared = _upright(space.global_dofs(space.cell_dofs[:, : space.dim + 1]), space.mesh.is_inverted, space.dim)[whole]
    shared += starts[np.searchsorted(first, shared, side="right") - 1]
    own = first[space.comm.rank + 1] + starts[space.comm.rank]
    cells = np.arange(own - shared.size, own + count).reshape(-1, space.dim + 1)
    cells[: len(shared)] = shared
    return Grid(space.dim, points, cells, {}, fields)


def boundary_control_grid(control: Control) -> Grid | None:
    """The same for the controls on facets, if there are any: the whole boundary and the interfaces, cut likewise."""
    if not any(each.support.patch.on_facets for each in control.controls.actuators):
        return None
    boundary = _surfaces(control.space.mesh, [each.support.patch for each in control.controls.actuators])
    whole, batches, fields = _split(control, boundary)
    return loose_grid(control.space.comm, np.concatenate([boundary[whole].corners(), *batches]), fields)


def surface_grid(solution: Solution) -> Grid:
    """The boundary and the interfaces, split at the nodes. On an interface, the fields are one side's."""
    space = solution.space
    patch = _surfaces(space.mesh, [Patch(space.mesh, *space.mesh.marked_facets)])
    pieces = linear_pieces(patch.dim, space.degree)
    corners = (reference.nodes(patch.dim, space.degree)[pieces] @ patch.corners()[:, None]).reshape(
        -1, space.dim, space.dim
    )
    fields = {"state": solution.state} | ({} if solution.deviation is None else {"deviation": solution.deviation})
    values = {name: Support(space, patch).values(each)[:, pieces].ravel() for name, each in fields.items()}
    regions = np.repeat(patch.labels.astype(np.int32), len(pieces))
    return replace(loose_grid(space.comm, corners, {"region": regions}), point_fields=values)


def _surfaces(mesh: LabelledMesh, others: list[Patch]) -> Patch:
    """The boundary, and one side of the interior facets in some patches."""
    is_chosen = mesh.exterior.copy()
    for patch in (each[each.is_first_side] for each in others if each.on_facets):
        is_chosen[patch.cells, patch.facets] = True
    return Patch.of_sides(mesh, is_chosen)


def sensors_grid(solution: Solution) -> Grid | None:
    if not (sensors := solution.facts.get("sensors")):
        return None
    rows = slice(None if solution.space.comm.rank == 0 else 0)
    points, value, state = (np.array([each[key] for each in sensors])[rows] for key in ("point", "value", "state"))
    return loose_grid(
        solution.space.comm, points[:, None], {"value": value, "state": state, "deviation": state - value}
    )


def loose_grid(comm: Comm, corners: Floats, fields: dict[str, np.ndarray]) -> Grid:
    """Of simplices that share no points."""
    points, width = corners.reshape(-1, corners.shape[2]), corners.shape[1]
    vertices = offsets(comm, len(points))[comm.rank] + np.arange(len(points))
    return Grid(width - 1, points, vertices.reshape(-1, width), {}, fields)


def for_drawing(cells: CellControl) -> CellControl:
    """Its switching function is interpolated, not projected as in the solver, so that neighbouring pieces meet."""
    dim, degree = cells.lattice.dim, cells.lattice.degree
    return replace(cells, lattice=lattice_for(dim, degree, _DRAWING_DIVISIONS[dim] if degree > 1 else 1, True))


def _means(control: Control, patch: Patch) -> tuple[Floats, Ints]:
    """On each simplex, the sum of the controls' means, and the number from 1 of the first that acts there."""
    means, numbers = np.zeros(len(patch)), np.zeros(len(patch), np.int32)
    for number, (actuator, cells) in reversed(list(enumerate(control.parts, start=1))):
        if actuator.support.patch.dim == patch.dim:
            rows = actuator.support.patch.rows_in(patch)
            means[rows[rows >= 0]] += cells.means[rows >= 0]
            is_named = rows >= 0
            if actuator.profile and len(patch):  # zones of a drawing share one place
                is_named &= (numbers[rows] == 0) | (actuator.profile.projection.coefficients.mean(axis=1) > 0.5)
            numbers[rows[is_named]] = number
    return means, numbers


def _split(control: Control, patch: Patch) -> tuple[Bools, list[Floats], dict[str, np.ndarray]]:
    """Which simplices stay whole, the corners of the others' pieces in batches, and the fields of both.

    Where controls overlap, the first that switches in a simplex cuts it, and the others add their means.
    """
    (means, numbers), whole = _means(control, patch), np.ones(len(patch), bool)
    corners, values, owners = [np.empty((0, patch.dim + 1, patch.mesh.dim))], [np.empty(0)], [np.empty(0, int)]
    for actuator, cells in (pair for pair in control.parts if pair[0].support.patch.dim == patch.dim):
        crossed = cells.crossed
        rows = actuator.support.patch[crossed].rows_in(patch)
        is_open = (rows >= 0) & whole[rows]
        crossed, rows = crossed[is_open], rows[is_open]
        others = means[rows] - cells.means[crossed]
        drawn = for_drawing(cells.on(crossed))
        for part in chunks(len(rows), drawn.lattice.size * (patch.dim + 1) ** 2):
            found, count = drawn.on(part).partition(), drawn.lattice.size
            solid = found.pieces.weight > 1e-12
            pieces, owner = found.pieces[solid], found.pieces.parent[solid] // count
            heights, sample = found.control[solid].mean(axis=1) + others[part][owner], np.zeros(len(rows[part]))
            sample[owner] = heights
            is_split = np.isin(np.arange(len(sample)), owner[heights != sample[owner]])
            whole[rows[part][is_split]], means[rows[part]] = False, sample
            pieces, kept = pieces[is_split[owner]], is_split[owner]
            owners.append(rows[part][owner[kept]])
            corners.append(pieces.corners @ drawn.lattice.corners[pieces.parent % count] @ patch.corners(owners[-1]))
            values.append(heights[kept])
    fields = {
        "control": np.concatenate([means[whole], *values]),
        "controlled": np.append(numbers[whole], numbers[np.concatenate(owners)]),
    }
    return whole, corners, fields


def _upright[T: np.ndarray](nodes: T, is_inverted: Bools, dim: int) -> T:
    """Mirror the rows of the cells in negative orientation, in place. VTK integrates with signed volumes."""
    points = reference.nodes(dim, 2)[: nodes.shape[1]]
    mirrored = points[:, [1, 0, *range(2, dim + 1)]]
    nodes[is_inverted] = nodes[is_inverted][:, np.abs(points - mirrored[:, None]).sum(axis=2).argmin(axis=1)]
    return nodes
