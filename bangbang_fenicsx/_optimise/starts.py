"""The first point of the coupled Newton method on a mesh."""

from dataclasses import replace

import numpy as np

from .._base.parallel import largest, total
from .._linalg.krylov import ROUGH
from . import barrier
from .iterate import EXACT, GAP_TOLERANCE, NO_MULTIPLIERS, Iterate, Progress, Smoothing, Start
from .point import Point

_COLD_STIFFNESS = 100
"""The cold weight keeps Newton's operator below about this."""
_COLD_BARRIER = 0.1
"""As a share of the objective at rest."""
_WARM_BARRIER = 100
"""As a multiple of what the limits' multipliers do against a change of the state by h² of its range."""


def cold_start(first: Iterate, progress: Progress) -> Point:
    """A stage that Newton solves in a few steps from anywhere: its ramp is as wide as the adjoint's range."""
    system, law, constraints = first.system, first.system.controls.envelope, first.system.constraints
    multipliers, adjoint = NO_MULTIPLIERS, first.adjoint
    if constraints.has_limits:
        objective = progress.gap_goal / GAP_TOLERANCE
        multipliers = barrier.centred(
            constraints,
            first.trial_state,
            0 * constraints.shares,
            constraints.shares,
            _COLD_BARRIER * objective,
            objective,
        )
        adjoint = system.adjoint(first.trial_state, adjoint, ROUGH, multipliers.limits)
    if not len(system.controls.pointwise):
        return Point(system, EXACT, first.trial_state, adjoint, None, multipliers)
    size = largest(system.comm, np.abs(adjoint))
    probe = adjoint if size else system.free.astype(float)
    load = system.controls.ramp_times(probe)
    response = system.forward.solve(load, ROUGH)
    gain = system.inner(response, response) / (system.space.dot(load, probe) or np.inf)
    weight = max(size / (law.upper - law.lower), gain / _COLD_STIFFNESS)
    return Point(system, Smoothing(weight or 1.0), first.trial_state, adjoint, None, multipliers)


def warm_start(first: Iterate, start: Start, smoothing: Smoothing, progress: Progress, most: float = np.inf) -> Point:
    """The last mesh's solution, with a barrier about as large as the change that the new mesh brings."""
    system, constraints, multipliers = first.system, first.system.constraints, NO_MULTIPLIERS
    if constraints.has_limits:
        space, objective = system.space, progress.gap_goal / GAP_TOLERANCE
        limit_multipliers = np.maximum(
            constraints.signs * (start.multiplier_density * space.lumped)[constraints.nodes], 0
        )
        change = _WARM_BARRIER * constraints.state_range(first.trial_state) / max(system.ndofs, 1) ** (2 / space.dim)
        size = max(
            min(
                total(system.comm, limit_multipliers) * change, _COLD_BARRIER * system.tracking(first.trial_state), most
            ),
            progress.gap_goal,
        )
        multipliers = barrier.centred(
            constraints,
            first.trial_state,
            limit_multipliers,
            barrier.focused(constraints, first.trial_state),
            size,
            objective,
        )
    return Point(
        system,
        smoothing,
        first.trial_state,
        start.adjoint,
        start.settings,
        replace(multipliers, budget=start.budget_multiplier),
    )
