"""The grids of the sets on which the controls in cells jump, or meet or leave a bound or zero."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..._base.arrays import Floats, Ints, chunks
from ..._base.parallel import largest, offsets, total
from ..._cutting import cut, geometry, reference
from ..._cutting.cells import CellControl
from ..._cutting.law import ControlLaw
from ..._data.values import Datum
from ..._fem.control import Control
from ..._fem.space import Space
from ..._fem.support import level_quadrature
from ..._mesh.labelled import LabelledMesh
from ..._mesh.patch import Patch
from ..._problem.model import Model
from .grids import for_drawing, loose_grid
from .xdmf import Grid

_TRACING_SIMPLICES = 150_000

_Batch = tuple[Ints, Floats, list[Floats]]
"""Some cells, the simplices of a lattice in the reference cell, and on all of them the vertex values of each level's
function, whose zeros are wanted."""


def switching_grid(control: Control) -> Grid:
    parts = [control.parts[number] for number in control.controls.pointwise]
    batches = (
        batch
        for each, cells in parts
        if not each.support.patch.on_facets
        for batch in _sampled(each.support.patch, cells)
    )
    return _trace(control.space.mesh, batches)


def exact_switching_grid(model: Model, adjoint: Datum) -> Grid:
    """The exact switching set, traced on a fine lattice in the initial mesh."""
    mesh, batches = model.mesh, []
    nodes, simplices = reference.lattice(mesh.dim, math.ceil((_TRACING_SIMPLICES / mesh.global_size) ** (1 / mesh.dim)))
    for part in (each for each in model.controls if not each.place.on_facets):
        actuator = part.on(Space(mesh, 1), level_quadrature(mesh, 1))
        patch = actuator.support.patch
        # On the boundary the adjoint may vanish, so its sign is taken from just inside.
        on_boundary = mesh.exterior[patch.cells][:, reference.opposite(mesh.dim)] @ (nodes == 0).T
        places = [geometry.map_points(patch.corners(), each) for each in (nodes, reference.interior(nodes, 1e-4))]
        exact, inside = (adjoint.tape(each).T for each in places)
        exact[np.abs(exact) < 1e-12 * largest(mesh.comm, np.abs(inside))] = 0  # round-off
        values, bounds = np.nan_to_num(np.where(on_boundary, inside, exact)), np.empty((2, *exact.T.shape))
        for region in np.unique(patch.labels):
            bounds[:, :, patch.labels == region] = part.exact_bounds(region, places[1][:, :, patch.labels == region])
        functions = _level_functions(actuator.law, values, *bounds.mT)
        batches.append(
            (patch.cells, nodes[simplices], [each[:, simplices].reshape(-1, mesh.dim + 1) for each in functions])
        )
    return _trace(mesh, batches)


def _level_functions(law: ControlLaw, switching: Floats, lower: Floats | None, upper: Floats | None) -> list[Floats]:
    """A ramp meets a bound that varies at a level that varies."""
    functions = [switching - level for level in law.bands.levels]
    for number, bound, end in ((0, upper, law.upper), (-1, lower, law.lower)):
        if law.tikhonov and bound is not None and math.isfinite(end):
            functions[number] += law.tikhonov * (bound - end)
    return functions


def _sampled(patch: Patch, cells: CellControl) -> Iterator[_Batch]:
    drawn = for_drawing(cells)
    functions, lattice = _level_functions(cells.law, cells.coefficients, *cells.bounds), drawn.lattice
    is_touched = np.zeros(len(patch), bool)
    for low, high in map(lattice.bounds, functions):
        is_touched |= (low < 0) & (high >= 0)
    touched = np.flatnonzero(is_touched)
    for part in chunks(len(touched), lattice.size * (patch.dim + 1) ** 2):
        values = [each[touched[part]] @ lattice.table.reshape(-1, each.shape[1]).T for each in functions]
        yield patch.cells[touched[part]], lattice.corners, [each.reshape(-1, patch.dim + 1) for each in values]


def _trace(mesh: LabelledMesh, batches: Iterable[_Batch]) -> Grid:
    exterior = mesh.exterior[:, reference.opposite(mesh.dim)]
    corners, numbers = [np.empty((0, mesh.dim, mesh.dim))], [np.empty(0)]
    for cells, simplices, functions in batches:
        for number, values in enumerate(functions):
            pieces = cut.interface(values)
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
    return loose_grid(mesh.comm, np.concatenate(corners), {"switch": np.concatenate(numbers)})
