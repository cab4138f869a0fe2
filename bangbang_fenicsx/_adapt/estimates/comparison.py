"""How far a control moves under a change of its switching function, which is a polynomial on each cell."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.arrays import Floats, chunks, row_range
from ..._base.parallel import total
from ..._cutting import reference
from ..._cutting.cells import CellControl, Part
from ..._cutting.lattice import lattice_for
from ..._fem.control import Control, Controls
from ..._mesh.patch import Patch
from .enriched import EnrichedSpace

_LATTICES = {1: ((8, 16), (8, 16)), 2: ((3, 5), (4, 7)), 3: ((2, 3), (3, 6))}
"""On these, two controls are compared, by dimension and degree. A lattice cuts the peaks off their difference, by
the square of its width, so two of them extrapolate that away."""
_MEAN_OVER_RMS = 0.85
"""Of the magnitude of an orthogonal polynomial, such as a remainder mostly is."""


def control_change(
    enriched: EnrichedSpace, control: Control, change: Floats, is_determined: bool
) -> tuple[float, float]:
    """The L¹ distance, if the control is determined, and the complementarity. Collective."""
    comm, (coarser, finer) = enriched.space.comm, _LATTICES[enriched.space.dim][control.space.degree - 1]
    loss = total(comm, _compare(enriched, control, change, coarser, CellControl.complementarity))
    if not is_determined:
        return 0.0, loss
    first, second = (
        total(comm, _compare(enriched, control, change, each, CellControl.distances)) for each in (coarser, finer)
    )
    distance = abs(finer**2 * second - coarser**2 * first) / (finer**2 - coarser**2)
    return distance, loss * min(distance / first, 2) ** 2 if first else loss


def bounds_error(controls: Controls, control: Control) -> float:
    """What the polynomials of varying bounds miss in L¹, where the control takes them. Collective."""
    result = 0.0
    for actuator, (_, cells) in zip(controls.actuators, control.parts, strict=True):
        for part, errors in zip((Part.LOWER, Part.UPPER), actuator.bound_errors, strict=True):
            result += (
                float(actuator.support.patch.measures @ (errors * (cells.parts == part))) if np.ndim(errors) else 0.0
            )
    return _MEAN_OVER_RMS * total(controls.space.comm, result)


def cell_distances(enriched: EnrichedSpace, control: Control, change: Floats) -> Floats:
    """Roughly, the L¹ distance on each cell and its facets."""
    return _compare(
        enriched, control, change, _LATTICES[enriched.space.dim][control.space.degree - 1][0], CellControl.distances
    )


def _compare(
    enriched: EnrichedSpace,
    control: Control,
    change: Floats,
    divisions: int,
    integral: Callable[[CellControl, CellControl], Floats],
) -> Floats:
    degree, result = enriched.space.degree, np.zeros(enriched.mesh.size)
    for actuator, cells in (control.parts[number] for number in control.controls.pointwise):
        patch, law = actuator.support.patch, cells.law
        lattice = lattice_for(patch.dim, degree, divisions if patch.dim else 1, interpolated=True)
        table = reference.basis(degree, reference.lattice(patch.dim, divisions)[0]).T
        shifts = _on_patch(enriched, patch, change)
        for part in chunks(len(patch), len(table)):
            before = actuator.in_next_degree(cells.on(part), lattice)
            after = replace(before, coefficients=before.coefficients + shifts[part])
            # The kernel's own bounds would send every cell along a Dirichlet boundary through the lattice.
            near = np.flatnonzero((before.parts >= Part.RAMP) | (before.parts != after.parts))
            ranges = [row_range(each.coefficients[near] @ table) for each in (before, after)]
            bands = law.classify(np.minimum(ranges[0][0], ranges[1][0]), np.maximum(ranges[0][1], ranges[1][1]))
            moved = near[(bands < 0) | (law.bands.slope[bands] != 0)]
            found = integral(before.on(moved), after.on(moved)) * patch.sizes[part][moved]
            np.add.at(result, patch.cells[part][moved], found)
    return result


def _on_patch(enriched: EnrichedSpace, patch: Patch, change: Floats) -> Floats:
    """A change on each cell, as a control on the patch sees it. Collective."""
    support, space = enriched.support(patch), enriched.space
    own = (
        np.take_along_axis(change[patch.cells], patch.nodes(space.degree), axis=1)
        if patch.on_facets
        else change[patch.index]
    )
    if support.twins is None:
        return own
    sums, counts = (space.add_up(support.dofs, each) for each in (own, np.ones(own.shape)))
    return support.two_sided(space.with_ghosts(sums / np.maximum(counts, 1)))
