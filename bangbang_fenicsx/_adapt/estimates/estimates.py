"""The estimates of a level's errors, from its differences to the enriched solution."""

import math
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from ..._base.arrays import Floats
from ..._base.parallel import extremes, total
from ..._cutting import geometry, reference
from ..._fem.control import Control
from ..._fem.equation import Equation
from ..._fem.observation import Observation
from ..._fem.support import Support, raised
from ..._forward.problem import ForwardProblem, Simulation
from ..._mesh.gaps import gap_volume, gaps_closed
from ..._optimise.optimum import Optimum
from ..equations import Equations
from .comparison import bounds_error, cell_distances, control_change
from .correction import Correction, correct, correct_state
from .enriched import EnrichedSpace

_TRUSTED_NDOFS = {1: 100, 2: 3_000, 3: 20_000}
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
    more: Mapping[str, float | None] = MappingProxyType({})
    """For the summary."""


def estimate_state_error(equations: Equations, simulation: Simulation, noticeable: Floats) -> Estimates:
    """Under a given control, which has no error. Collective."""
    forward, state = equations.forward, simulation.state
    mesh = forward.space.mesh
    with gaps_closed(mesh) as (moved, moves), closing(EnrichedSpace(forward, moved)) as enriched:
        change = correct_state(enriched, simulation, noticeable)
        finer = [each.enriched(enriched.space, np.zeros(mesh.size)) for each in equations.observations]
        objective = _objective_error(equations.observations, finer, state, enriched.lift(state), change)
    error = _norm(enriched, _in_place(enriched, change, state, moves)) + _in_layers(forward, state)
    coarse = why_too_coarse(forward.equation, forward.unknowns, [state], [error])
    sources = Sources(np.zeros(mesh.size), 0.0, error, 0.0, 0.0)
    return Estimates(None, error, objective, 0.0, coarse or _other_doubt(enriched), bool(coarse), sources)


def _objective_error(
    own: list[Observation], finer: list[Observation], state: Floats, lifted: Floats, change: Floats
) -> float:
    """What a change of the state does to J. Its parts of first and second order may cancel, so each counts."""
    before, middle, after = (sum(each.value(lifted + sign * change) for each in finer) for sign in (-1, 0, 1))
    curvature = (after + before) / 2 - middle
    return abs(after - curvature - sum(each.value(state) for each in own)) + abs(curvature)


def estimate_errors(optimum: Optimum, noticeable: tuple[Floats, Floats], with_sources: bool) -> Estimates:
    """On each cell, `noticeable` are the remainders of the source and the target that matter. Collective."""
    forward, control = optimum.system.forward, optimum.control
    mesh = forward.space.mesh
    with gaps_closed(mesh) as (moved, moves), closing(EnrichedSpace(forward, moved)) as enriched:
        change = correct(enriched, optimum, noticeable)
    state, adjoint = (
        _in_place(enriched, each, field, moves)
        for each, field in ((change.state, optimum.state), (change.adjoint, optimum.adjoint))
    )
    sizes = [_norm(enriched, each) for each in (state, adjoint)]
    sizes[0] += (hidden := _in_layers(forward, optimum.state))
    is_determined = not control.weight
    distance, loss = control_change(enriched, control, adjoint, is_determined)
    distance += bounds_error(forward.controls, control) + float(
        np.abs(change.settings) @ np.abs(forward.controls.unit_totals)
    )
    lasting = optimum.gap + abs(change.geometric) * _share_of_first_curves(forward)
    # Errors of both signs can cancel by accident. So parts of different origin count by their magnitudes.
    objective = (
        abs(change.objective - change.geometric - change.gain) + abs(change.geometric) + loss + change.unseen + lasting
    )
    objective += hidden * math.sqrt(2 * optimum.objective)
    coarse = why_too_coarse(
        forward.equation, forward.unknowns, [optimum.state, optimum.adjoint], sizes[: 1 + is_determined]
    )
    return Estimates(
        control=distance if is_determined else None,
        state=sizes[0],
        objective=float(objective),
        lasting=lasting,
        doubt=coarse or _other_doubt(enriched),
        is_coarse=bool(coarse),
        sources=_sources(enriched, control, change, adjoint) if with_sources else None,
    )


def _in_layers(forward: ForwardProblem, state: Floats) -> float:
    """The error from a layer's lost resistance, which one degree more on the same cells does not see."""
    if not (lost := forward.equation.lost_resistance):
        return 0.0
    comm = forward.space.comm
    spread = float(np.ptp(extremes(comm, state))) * math.sqrt(total(comm, forward.equation.cells.measures))
    return spread * lost / max(1 - lost, lost)


def _in_place(enriched: EnrichedSpace, change: Floats, field: Floats, moves: Floats | None) -> Floats:
    """A change on each cell, at fixed points in space. Where the vertices moved, the field had moved along."""
    result, own = enriched.space.on_cells(change), enriched.forward.space
    if moves is not None:
        cells = np.flatnonzero(moves.any(axis=1)[own.mesh.nodes].any(axis=1))
        nodes, coefficients = reference.nodes(own.dim, enriched.space.degree), own.on_cells(field)[cells]
        shifts = nodes @ moves[own.mesh.nodes[cells]] @ geometry.barycentric_gradients(own.mesh.corners(cells)).mT
        carried = reference.basis(own.degree, nodes + shifts) - reference.basis(own.degree, nodes)
        result[cells] -= np.einsum("nai,ni->na", carried, coefficients)
    return result


def _norm(enriched: EnrichedSpace, coefficients: Floats) -> float:
    cells = enriched.forward.equation.cells
    return math.sqrt(total(enriched.space.comm, Support(enriched.space, cells).square(coefficients, cells.density)))


def _share_of_first_curves(forward: ForwardProblem) -> float:
    """How far the first mesh's polynomials may be from the user's curves, over the gaps that are left on this mesh."""
    first, mesh = forward.model.mesh, forward.space.mesh
    if first.curves is None or mesh.curves is None:
        return 0.0
    # Interpolation of an even degree gains one order more than the next odd one.
    return gap_volume(first, power=first.curves.degree // 2 * 2) / (gap_volume(mesh) or math.inf)


def why_too_coarse(equation: Equation, unknowns: int, fields: list[Floats], errors: list[float]) -> str | None:
    space = equation.space
    if 2 * unknowns < (least := _TRUSTED_NDOFS[space.dim]):
        return f"The mesh is too coarse for the estimates to be trusted; that takes {least:,} Ndofs."
    measure = total(space.comm, equation.cells.measures)
    for name, field, error in zip(("state", "adjoint"), fields, errors, strict=False):
        low, high = extremes(space.comm, field)
        if error > math.sqrt(measure) * max(_RESOLVED * (high - low), 1e-9 * abs(high)) and high > low:
            return f"The mesh is too coarse for the estimates to be trusted: it does not resolve the {name}."
    return None


def _other_doubt(enriched: EnrichedSpace) -> str | None:
    if enriched.forward.equation.has_thin_layers:
        return (
            "The estimates may be off: where the flow crosses a Dirichlet boundary, the layer of the state or of the "
            "adjoint is thinner than the cells."
        )
    return None if enriched.operator.has_settled else _UNSETTLED


def _sources(enriched: EnrichedSpace, control: Control, change: Correction, adjoint: Floats) -> Sources:
    dim, degree = enriched.space.dim, enriched.forward.space.degree
    smooth = raised(adjoint @ reference.basis(degree + 1, reference.nodes(dim, degree)).T, dim, degree)
    return Sources(
        local_control=cell_distances(enriched, control, adjoint - smooth),
        remote_control=total(enriched.space.comm, cell_distances(enriched, control, smooth)),
        own_state=_norm(enriched, enriched.space.on_cells(change.own_state)),
        controlled_state=_norm(enriched, enriched.space.on_cells(change.state - change.own_state)),
        geometric_objective=abs(change.geometric),
    )
