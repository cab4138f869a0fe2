"""The estimates of a level's errors, from its differences to the richer solution."""

import math
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Bools, Floats, chunks, row_range
from .._control.lattice import lattice_for
from .._discrete.control import Control
from .._discrete.system import System
from .._mesh.gaps import gap_volume, gaps_closed
from .._parallel import add_up, largest, total
from .._simplex import geometry, reference
from .._solvers.optimum import Optimum
from .correction import Correction, correct
from .richer import Richer

_LATTICES = {(2, 1): (3, 5), (2, 2): (4, 7), (3, 1): (2, 3), (3, 2): (3, 6)}
"""On these, two controls are compared, by dimension and degree. A lattice cuts the peaks off their difference, by
the square of its width, so two of them extrapolate that away."""
_TRUSTED_NDOFS = {2: 3_000, 3: 20_000}
"""From here on, the estimates have been measured against true errors."""
_RESOLVED = 0.1
"""A field is resolved if its error is below this share of its variation."""
_UNSETTLED = "The estimates may be too small: on such flat cells, the finer solution behind them did not settle."


@dataclass(frozen=True)
class Sources:
    """Where the errors come from. Refinement for one of them needs that."""

    local_control: Floats
    """The control's error on each cell that the adjoint's error within that cell causes."""
    remote_control: float
    """And what its error elsewhere causes, in all."""
    own_state: float
    controlled_state: float
    """The state's error under a fixed control, and that from the control's error."""
    geometric_objective: float


@dataclass(frozen=True)
class Estimates:
    control: float | None
    """None where the control is not determined."""
    state: float
    objective: float
    lasting: float
    """The part of `objective` that no refinement removes: the gap, and the error of the first mesh's own curves."""
    doubt: str | None
    """Why they cannot be trusted."""
    is_coarse: bool
    """Whether refinement will mend that."""
    sources: Sources | None


def estimate_errors(system: System, optimum: Optimum, rough: tuple[Bools, Bools], with_sources: bool) -> Estimates:
    """`rough` are the cells on which the source's and the target's remainder matter. Collective."""
    mesh, control, volumes = system.space.mesh, optimum.control, system.space.mesh.volumes
    with gaps_closed(mesh) as (moved, moves), closing(Richer(system, moved)) as richer:
        change = correct(richer, optimum, *rough)
    state, adjoint = (
        _in_place(richer, each, field, moves)
        for each, field in ((change.state, optimum.state), (change.adjoint, optimum.adjoint))
    )
    sizes = [math.sqrt(richer.square(each, volumes)) for each in (state, adjoint)]
    coarser, finer = _LATTICES[mesh.dim, system.space.degree]
    first, second = (_compare(richer, control, adjoint, each).sum(axis=1) for each in (coarser, finer))
    distance, loss = np.abs(add_up(system.comm, (finer**2 * second - coarser**2 * first) / (finer**2 - coarser**2)))
    response = richer.space.on_cells(change.state - change.own_state)
    gain = 0.5 * richer.square(response, volumes * system.data.observed)
    lasting = optimum.gap + abs(change.geometric) * _share_of_first_curves(system)
    # Errors of both signs can cancel by accident. So parts of different origin count by their magnitudes.
    objective = abs(change.objective - change.geometric - gain) + abs(change.geometric) + loss + change.unseen + lasting
    is_determined = control.law == system.law
    coarse = _why_too_coarse(system, optimum, sizes[: 1 + is_determined])
    return Estimates(
        control=float(distance) if is_determined else None,
        state=sizes[0],
        objective=float(objective),
        lasting=lasting,
        doubt=coarse or (None if richer.has_settled else _UNSETTLED),
        is_coarse=bool(coarse),
        sources=_sources(richer, control, change, adjoint, response) if with_sources else None,
    )


def _in_place(richer: Richer, change: Floats, field: Floats, moves: Floats | None) -> Floats:
    """A change on each cell, at fixed points in space. Where the vertices moved, the field had moved along."""
    result, own = richer.space.on_cells(change), richer.system.space
    if moves is not None:
        cells = np.flatnonzero(moves.any(axis=1)[own.mesh.nodes].any(axis=1))
        nodes, coefficients = reference.nodes(own.dim, richer.space.degree), own.on_cells(field)[cells]
        shifts = nodes @ moves[own.mesh.nodes[cells]] @ geometry.barycentric_gradients(own.mesh.corners(cells)).mT
        carried = reference.basis(own.degree, nodes + shifts) - richer.raised
        result[cells] -= np.einsum("nai,ni->na", carried, coefficients)
    return result


def _compare(richer: Richer, control: Control, change: Floats, divisions: int) -> Floats:
    """Under a change of the switching function: how far the control moves on each cell, and its complementarity."""
    space, support = richer.space, control.support
    lattice = lattice_for(space.dim, space.degree, divisions, interpolated=True)
    result = np.zeros((2, space.mesh.size))
    table = reference.basis(space.degree, reference.lattice(space.dim, divisions)[0]).T
    for part in chunks(len(support.cells), len(richer.mass)):
        before = replace(richer.control_on(control, part), lattice=lattice)
        after = replace(before, coefficients=before.coefficients + change[support.cells[part]])
        # The kernel's own bounds would send every cell along a Dirichlet boundary through the lattice.
        ranges = [row_range(each.coefficients @ table) for each in (before, after)]
        bands = control.law.classify(np.minimum(ranges[0][0], ranges[1][0]), np.maximum(ranges[0][1], ranges[1][1]))
        moved = np.flatnonzero((bands < 0) | (control.law.bands.slope[bands] != 0))
        before, after = before.on(moved), after.on(moved)
        found = before.distances(after), before.complementarity(after)
        result[:, support.cells[part][moved]] = found * support.volumes[part][moved]
    return result


def _share_of_first_curves(system: System) -> float:
    """How far the first mesh's polynomials may be from the user's curves, over the gaps that are left on this mesh."""
    first, mesh = system.model.mesh, system.space.mesh
    if first.curves is None or mesh.curves is None:
        return 0.0
    # Interpolation of an even degree gains one order more than the next odd one.
    return gap_volume(first, power=first.curves.degree // 2 * 2) / (gap_volume(mesh) or math.inf)


def _why_too_coarse(system: System, optimum: Optimum, errors: list[float]) -> str | None:
    space = system.space
    if system.ndofs < (least := _TRUSTED_NDOFS[space.dim]):
        return f"The mesh is too coarse for the estimates to be trusted; that takes {least:,} Ndofs."
    measure = total(space.comm, space.mesh.volumes)
    for name, field, error in zip(("state", "adjoint"), (optimum.state, optimum.adjoint), errors, strict=False):
        high, low = largest(space.comm, field, -math.inf), -largest(space.comm, -field, -math.inf)
        if error > math.sqrt(measure) * max(_RESOLVED * (high - low), 1e-9 * abs(high)) and high > low:
            return f"The mesh is too coarse for the estimates to be trusted: it does not resolve the {name}."
    return None


def _sources(richer: Richer, control: Control, change: Correction, adjoint: Floats, response: Floats) -> Sources:
    comm, volumes = richer.space.comm, richer.system.space.mesh.volumes
    smooth = adjoint @ (richer.raised @ richer.lowered).T
    divisions = _LATTICES[richer.space.dim, richer.system.space.degree][1]
    return Sources(
        local_control=_compare(richer, control, adjoint - smooth, divisions)[0],
        remote_control=total(comm, _compare(richer, control, smooth, divisions)[0]),
        own_state=math.sqrt(richer.square(richer.space.on_cells(change.own_state), volumes)),
        controlled_state=math.sqrt(richer.square(response, volumes)),
        geometric_objective=abs(change.geometric),
    )
