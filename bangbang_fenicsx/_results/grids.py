"""The grids that show a solution: its fields, its control with sharp edges, and its switching set."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from .._adaptivity.level import Solution
from .._arrays import Bools, Floats, Ints, chunks
from .._control.cells import on_simplices
from .._data.values import Datum
from .._discrete.control import Control
from .._discrete.model import Model
from .._mesh.labelled import LabelledMesh
from .._parallel import largest, offsets, total
from .._simplex import cut, geometry, reference
from .xdmf import Grid

_VTK_ORDER = {2: [0, 1, 2, 5, 3, 4], 3: [0, 1, 2, 3, 9, 6, 8, 7, 5, 4]}
"""The nodes of a quadratic cell as XDMF lists them."""
_DRAWING_DIVISIONS = {2: 8, 3: 3}
_TRACING_SIMPLICES = 150_000

_Batch = tuple[Ints, Floats, Floats]
"""Some cells, the simplices of a lattice in the reference cell, and a function's vertex values on all of them."""


def solution_grid(solution: Solution) -> Grid:
    space, indicators = solution.space, solution.indicators
    cells = _upright(space.global_dofs(space.cell_dofs), space.mesh.is_inverted, space.dim)
    return Grid(
        space.points,
        cells[:, _VTK_ORDER[space.dim]] if space.degree == 2 else cells,
        {"state": solution.state, "adjoint": solution.adjoint}
        | ({} if solution.deviation is None else {"deviation": solution.deviation}),
        {
            "control": _means(solution.control),
            "region": space.mesh.cell_labels.astype(np.int32),
            "indicator": indicators.combined(solution.run["options"]["beta"]),
            "indicator_state": indicators.state,
            "indicator_adjoint": indicators.adjoint,
        },
    )


def control_grid(control: Control) -> Grid:
    """Cells that the switching set crosses are replaced by their pieces, each with the control's mean there."""
    space, ((actuator, own),) = control.space, control.parts
    whole, cell_values = np.ones(space.mesh.size, bool), _means(control)
    corners, values = [np.empty((0, space.dim + 1, space.dim))], [np.empty(0)]
    inside = np.isin(np.arange(space.mesh.size), actuator.support.patch.cells).astype(np.int32)
    for cells, simplices, switching in _sampled(control, own.crossed):
        count = len(simplices)
        parts = on_simplices(own.law, switching).partition()
        solid = parts.pieces.weight > 1e-12
        pieces, means, owner = (
            parts.pieces[solid],
            parts.control[solid].mean(axis=1),
            parts.pieces.parent[solid] // count,
        )
        sample = np.zeros(len(cells))
        sample[owner] = means
        is_split = np.isin(np.arange(len(cells)), owner[means != sample[owner]])
        whole[cells[is_split]], cell_values[cells] = False, sample
        pieces, kept = pieces[is_split[owner]], is_split[owner]
        corners.append(pieces.corners @ simplices[pieces.parent % count] @ space.mesh.corners(cells[owner[kept]]))
        values.append(means[kept])
    # The whole cells keep their shared points; each rank's pieces bring their own after those.
    added = np.concatenate(corners)
    added = _upright(added, geometry.signed_volumes(added) < 0, space.dim)
    first, starts = offsets(space.comm, space.size), offsets(space.comm, added.size // space.dim)
    shared = _upright(space.global_dofs(space.cell_dofs[:, : space.dim + 1]), space.mesh.is_inverted, space.dim)[whole]
    shared += starts[np.searchsorted(first, shared, side="right") - 1]
    own = first[space.comm.rank + 1] + starts[space.comm.rank] + np.arange(added.size // space.dim)
    return Grid(
        np.concatenate([space.points, added.reshape(-1, space.dim)]),
        np.concatenate([shared, own.reshape(-1, space.dim + 1)]),
        {},
        {
            "control": np.concatenate([cell_values[whole], *values]),
            "controlled": np.concatenate([inside[whole], np.ones(len(added), np.int32)]),
        },
    )


def switching_grid(control: Control) -> Grid:
    """The segments or triangles on which the control jumps, or meets or leaves a bound or zero."""
    ((_, own),) = control.parts
    levels = own.law.bands.levels
    low, high = own.lattice.bounds(own.coefficients)
    touched = np.flatnonzero(((low[:, None] < levels) & (high[:, None] >= levels)).any(axis=1))
    return _trace(control.space.mesh, levels, _sampled(control, touched))


def exact_switching_grid(model: Model, adjoint: Datum) -> Grid:
    """The exact switching set, traced on a fine lattice in the initial mesh."""
    mesh = model.mesh
    nodes, simplices = reference.lattice(mesh.dim, math.ceil((_TRACING_SIMPLICES / mesh.global_size) ** (1 / mesh.dim)))
    cells = model.controls[0].place.patch(mesh).cells
    # On the boundary the adjoint may vanish, so its sign is taken from just inside.
    on_boundary = mesh.exterior[cells] @ (nodes == 0).T
    corners = mesh.corners(cells)
    exact, inside = (
        adjoint.tape(geometry.map_points(corners, each)).T for each in (nodes, reference.interior(nodes, 1e-4))
    )
    exact[np.abs(exact) < 1e-12 * largest(mesh.comm, np.abs(inside))] = 0  # round-off
    values = np.nan_to_num(np.where(on_boundary, inside, exact))
    return _trace(
        mesh,
        model.controls[0].law.bands.levels,
        [(cells, nodes[simplices], values[:, simplices].reshape(-1, mesh.dim + 1))],
    )


def _trace(mesh: LabelledMesh, levels: Floats, batches: Iterable[_Batch]) -> Grid:
    exterior = mesh.exterior
    corners, numbers = [np.empty((0, mesh.dim, mesh.dim))], [np.empty(0)]
    for cells, simplices, values in batches:
        for number, level in enumerate(levels):
            pieces = cut.interface(values - level)
            owner = cells[pieces.parent // len(simplices)]
            inside = pieces.corners @ simplices[pieces.parent % len(simplices)]
            kept = ~((inside.max(axis=1) == 0) & exterior[owner]).any(axis=1)
            corners.append(inside[kept] @ mesh.corners(owner[kept]))
            numbers.append(np.full(kept.sum(), float(number)))
    if not total(mesh.comm, sum(map(len, numbers))):
        # ParaView cannot read an empty grid, so the first rank with a cell writes one element of no size.
        count = int(offsets(mesh.comm, mesh.size)[mesh.comm.rank] == 0)
        corners.append(mesh.corners(slice(count))[:, [0] * mesh.dim])
        numbers.append(np.full(len(corners[-1]), -1.0))
    points = np.concatenate(corners).reshape(-1, mesh.dim)
    vertices = offsets(mesh.comm, len(points))[mesh.comm.rank] + np.arange(len(points))
    return Grid(points, vertices.reshape(-1, mesh.dim), {}, {"switch": np.concatenate(numbers)})


def _upright[T: np.ndarray](nodes: T, is_inverted: Bools, dim: int) -> T:
    """Mirror the rows of the cells in negative orientation, in place. VTK integrates with signed volumes."""
    points = reference.nodes(dim, 2)[: nodes.shape[1]]
    mirrored = points[:, [1, 0, *range(2, dim + 1)]]
    nodes[is_inverted] = nodes[is_inverted][:, np.abs(points - mirrored[:, None]).sum(axis=2).argmin(axis=1)]
    return nodes


def _means(control: Control) -> Floats:
    ((actuator, own),), means = control.parts, np.zeros(control.space.mesh.size)
    means[actuator.support.patch.index] = own.loads().sum(axis=1)
    return means


def _sampled(control: Control, positions: Ints) -> Iterator[_Batch]:
    """The switching function on some of the controlled cells.

    It is interpolated, not projected as in the solver, so that the pieces of neighbouring simplices meet.
    """
    space, ((actuator, own),) = control.space, control.parts
    nodes, simplices = reference.lattice(space.dim, _DRAWING_DIVISIONS[space.dim] if space.degree > 1 else 1)
    table = reference.basis(space.degree, nodes).T
    for part in chunks(len(positions), len(simplices)):
        values = own.coefficients[positions[part]] @ table
        yield (
            actuator.support.patch.cells[positions[part]],
            nodes[simplices],
            values[:, simplices].reshape(-1, space.dim + 1),
        )
