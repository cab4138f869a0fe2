"""One Newton step from a level's optimum towards the optimum in the enriched space, on the true domain."""

import math
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Floats
from ..._base.parallel import add_up, total
from ..._fem.space import Space
from ..._forward.problem import Simulation
from ..._optimise.directions import Directions
from ..._optimise.linearisation import Imbalance, Linearisation
from ..._optimise.optimum import Optimum
from ..._optimise.system import System
from .enriched import EnrichedSpace

_STANDS_OUT = 0.1
"""At most 100 terms can exceed this share of their norm: the nodes around a corner or two."""
_RTOL = 1e-3
_STIFF_RTOL = 1e-6
"""On a singular set, the adjoint's changes cancel almost wholly."""


@dataclass(frozen=True)
class Correction:
    """The vectors are of the enriched space."""

    state: Floats
    adjoint: Floats
    own_state: Floats
    """The part of the state's change that does not come from the control's."""
    objective: float
    """The change of J, to first order: with the control as it is."""
    geometric: float
    """The part of that which comes from the gaps at curves."""
    gain: float
    """What the change of the control takes off it."""
    settings: Floats
    """The change of the uniform controls'."""
    unseen: float
    """What `objective` may miss, by the dual-weighted residuals at the nodes."""


def correct_state(enriched: EnrichedSpace, simulation: Simulation, noticeable: Floats) -> Floats:
    """The state's change alone, for a control that is given. Collective."""
    lifted = enriched.lift(simulation.state)
    state = np.where(enriched.free, lifted, enriched.boundary_values)
    change, _ = enriched.operator.solve(enriched.load(simulation.control, noticeable) - enriched.apply(state))
    return state + change - lifted


def correct(enriched: EnrichedSpace, optimum: Optimum, noticeable: tuple[Floats, Floats]) -> Correction:
    """On each cell, `noticeable` are the remainders of the source and the target that matter. Collective."""
    system, dot, control = optimum.system, enriched.space.dot, optimum.control
    state, adjoint = (
        np.where(enriched.free, enriched.lift(optimum.state), enriched.boundary_values),
        enriched.lift(optimum.adjoint),
    )
    load = enriched.load(control, noticeable[0])
    observations = [each.enriched(enriched.space, noticeable[1]) for each in system.observations]
    costs = [each.totals(cells, enriched.support(each.support.patch).patch.sizes)[0] for each, cells in control.parts]
    cost, multipliers, constraints = total(system.comm, costs), optimum.multipliers, system.constraints
    excess = enriched.integral(control) - control.integral if constraints.has_budget else 0.0
    limit_load = (
        enriched.spread(constraints.adjoint_load(multipliers.limits)) if multipliers.barrier else np.zeros_like(state)
    )
    cost += multipliers.budget * excess - dot(limit_load, enriched.lift(optimum.state))

    def lagrangian(state: Floats, residual: Floats) -> float:
        """J of this control, up to the product of the two errors."""
        return sum(each.value(state) for each in observations) + cost + dot(adjoint, residual) + dot(limit_load, state)

    residual = load - enriched.apply(state)
    geometric = 0.0
    if enriched.mesh is not system.space.mesh:
        plain = enriched.lift(optimum.state)
        geometric = lagrangian(plain, load - enriched.apply(plain)) - optimum.objective
    own_state, state_left = enriched.operator.solve(residual)
    objective = lagrangian(state + own_state, state_left)
    side = sum(each.gradient(state + own_state) for each in observations)
    side = (side + limit_load) * enriched.free - enriched.apply_adjoint(adjoint, state + own_state)
    own_adjoint, _ = enriched.operator.solve(side, transposed=True)
    objective += dot(own_adjoint, state_left)
    own_state += state - enriched.lift(optimum.state)
    changes = _respond(enriched, optimum, own_state, own_adjoint, excess)
    state_change, adjoint_change = (enriched.lift(change) for change in changes[:2])
    terms = side * (own_state - enriched.lift(enriched.interpolate(own_state)))
    return Correction(
        own_state + state_change,
        own_adjoint + adjoint_change,
        own_state,
        objective - optimum.objective,
        geometric,
        0.5 * system.inner(changes[0], changes[0]),
        changes[2] - control.settings,
        _unseen(system.space, terms) + _between_nodes(system, optimum),
    )


def _unseen(space: Space, terms: Floats) -> float:
    """Their Euclidean norm stands for terms that cancel by accident. Those that stand out lie at a singularity.

    There one degree more leaves the share (k / (k + 1))^(4λ) of the error, with λ ≥ 1/2 at a corner.
    """
    norm, left = math.sqrt(space.dot(terms, terms)), (space.degree / (space.degree + 1)) ** 2
    return norm + left / (1 - left) * abs(total(space.comm, terms[np.abs(terms) > _STANDS_OUT * norm]))


def _between_nodes(system: System, optimum: Optimum) -> float:
    """What it would cost to keep the limits there too."""
    limit_load = np.abs(system.constraints.adjoint_load(optimum.multipliers.limits))
    return sum(system.space.dot(limit_load, overshoot(optimum.state)[0]) for overshoot in system.constraints.overshoots)


def _respond(
    enriched: EnrichedSpace, optimum: Optimum, own_state: Floats, shift: Floats, excess: float
) -> tuple[Floats, Floats, Floats]:
    """How state and switching function change, and the new settings, as the controls follow a `shift` of the adjoint.

    That change is smooth, so the level's own space holds it.
    """
    system, control, multipliers = optimum.system, optimum.control, optimum.multipliers
    constraints = system.constraints
    fall = enriched.derivative_times(control, shift)
    load = -enriched.restrict(fall)
    if not (control.weight or system.is_bordered or multipliers.barrier) and (
        changes := Directions(system)(control, system.forward.solve(load, _RTOL), _RTOL)
    ):
        return *changes, control.settings
    loads = (enriched.unit_load(system.controls.actuators[number]) for number in system.controls.uniform)
    gradient = add_up(system.comm, [each @ shift for each in loads])
    if constraints.has_budget:
        excess += constraints.excess(control) - total(system.comm, fall)
    push = np.empty(0)
    if multipliers.barrier:
        rise = constraints.signs * enriched.interpolate(own_state)[constraints.nodes]
        push = multipliers.limits / multipliers.slacks * rise
    with closing(Linearisation(system)) as equations:
        equations.set(control, multipliers)
        imbalance = Imbalance(load, np.zeros_like(load), gradient, excess, push)
        step = equations.solve(imbalance, optimum.adjoint, control.settings, multipliers.budget, _STIFF_RTOL)
    return step.trial_state, step.adjoint + step.budget_multiplier, step.settings
