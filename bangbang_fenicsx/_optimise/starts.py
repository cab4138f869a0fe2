"""Where the path begins: from nothing, from an earlier solution, or once a limit is passed. All is collective."""

import math
from dataclasses import replace

import numpy as np

from .._base.parallel import largest, total
from .._fem.constraints import LIMIT_TOLERANCE
from .._fem.control import Control
from .._linalg.krylov import ROUGH
from . import limits
from .iterate import EXACT, NO_MULTIPLIERS, Smoothing, Start, around
from .point import Point
from .system import System
from .tuning import FALL

_COLD_STIFFNESS = 100
"""The cold weight keeps Newton's operator below about this."""


def cold_start(system: System) -> Point:
    """A point that Newton reaches in a few steps from anywhere: its ramp is as wide as the adjoint's range."""
    forward, law = system.forward, system.controls.envelope
    state = forward.state(system.controls.at_rest().load, forward.boundary_values, ROUGH)
    adjoint = system.adjoint(state, np.zeros_like(state), ROUGH)
    if not len(system.controls.pointwise):
        return Point(system, EXACT, state, adjoint)
    size = largest(system.comm, np.abs(adjoint))
    probe = adjoint if size else system.free.astype(float)
    load = system.controls.ramp_times(probe)
    response = forward.solve(load, ROUGH)
    gain = system.inner(response, response) / (system.space.dot(load, probe) or np.inf)
    weight = max(size / (law.upper - law.lower), gain / _COLD_STIFFNESS)
    return Point(system, Smoothing(weight or 1.0), state, adjoint)


def carried(system: System, start: Start, least_barrier: float = 0.0) -> Point:
    """An earlier solution as it stands. Limits that held get as much slack as the new equation changes the state."""
    constraints, state, multipliers = system.constraints, start.on(system), NO_MULTIPLIERS
    point = Point(system, Smoothing(start.weight), state, start.adjoint, start.settings, summed=start.switching)
    if limits.are_near(constraints, state):
        guess = np.maximum(constraints.signs * (start.multiplier_density * system.space.lumped)[constraints.nodes], 0)
        if pressure := total(system.comm, guess):
            change = np.abs(point.rough.state - state)[constraints.nodes][limits.near(constraints, state)]
            distance = max(
                largest(system.comm, change),
                constraints.violation(state),
                LIMIT_TOLERANCE * constraints.state_range(state),
                least_barrier / pressure,
            )
            multipliers = limits.centred(constraints, state, guess, pressure, distance)
    return replace(point, multipliers=replace(multipliers, budget=start.budget_multiplier))


def warm_start(point: Point) -> Point:
    """A carried point, under a proximal weight about as large as the change that the new equation brings."""
    system, control = point.system, point.control
    if not len(system.controls.pointwise):
        return replace(point, summed=None)
    error = max(point.multipliers.barrier / FALL, point.rough.mismatch)
    weight = max(_weight_for(control, error), control.weight / FALL) or cold_start(system).smoothing.weight
    return replace(point, smoothing=around(system, control.switching, control.weight, weight), summed=None)


def with_limits(point: Point, error: float, is_weight_fixed: bool) -> Point:
    """A point that passes a limit, with a barrier as large as its `error`, and as the cost of keeping the limit."""
    system, state, constraints = point.system, point.trial_state, point.system.constraints
    stiffness = system.inner(ones := system.free.astype(float), ones) or 1.0
    distance = max(constraints.violation(state), math.sqrt(error / stiffness))
    multipliers = limits.centred(constraints, state, 0 * constraints.shares, stiffness * distance, distance)
    smoothing = point.smoothing
    if len(system.controls.pointwise) and not is_weight_fixed:
        safe = cold_start(system).smoothing.weight
        weight = min(_weight_for(point.control, multipliers.barrier / FALL) or safe, safe)
        smoothing = around(system, point.control.switching, smoothing.weight, max(weight, smoothing.weight))
    return replace(point, smoothing=smoothing, multipliers=replace(multipliers, budget=point.multipliers.budget))


def _weight_for(control: Control, error: float) -> float:
    """Under this weight, it costs that `error` to change the control by its own size. 0 if it has none."""
    return error / (control.energy or math.inf)
