"""One Newton step from a level's optimum towards the optimum in the richer space, on the true domain."""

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
from .enriched import Richer

_STANDS_OUT = 0.1
"""At most 100 terms can exceed this share of their norm: the nodes around a corner or two."""
_RTOL = 1e-3
_STIFF_RTOL = 1e-6
"""On a singular set, the adjoint's changes cancel almost wholly."""


@dataclass(frozen=True)
class Correction:
    """The vectors are of the richer space."""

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


def correct_state(richer: Richer, simulation: Simulation, noticeable: Floats) -> Floats:
    """The state's change alone, for a control that is given. Collective."""
    lifted = richer.lift(simulation.state)
    state = np.where(richer.free, lifted, richer.boundary_values)
    change, _ = richer.operator.solve(richer.load(simulation.control, noticeable) - richer.apply(state))
    return state + change - lifted


def correct(richer: Richer, optimum: Optimum, noticeable: tuple[Floats, Floats]) -> Correction:
    """On each cell, `noticeable` are the remainders of the source and the target that matter. Collective."""
    system, dot, control = optimum.system, richer.space.dot, optimum.control
    state, adjoint = (
        np.where(richer.free, richer.lift(optimum.state), richer.boundary_values),
        richer.lift(optimum.adjoint),
    )
    load = richer.load(control, noticeable[0])
    observations = [each.enriched(richer.space, noticeable[1]) for each in system.observations]
    costs = [each.totals(cells, richer.support(each.support.patch).patch.sizes)[0] for each, cells in control.parts]
    cost, multipliers, constraints = total(system.comm, costs), optimum.multipliers, system.constraints
    excess = richer.integral(control) - control.integral if constraints.has_budget else 0.0
    pull = richer.spread(constraints.pull(multipliers.forces)) if constraints.has_limits else np.zeros_like(state)
    cost += multipliers.price * excess - dot(pull, richer.lift(optimum.state))

    def lagrangian(state: Floats, residual: Floats) -> float:
        """J of this control, up to the product of the two errors."""
        return sum(each.value(state) for each in observations) + cost + dot(adjoint, residual) + dot(pull, state)

    residual = load - richer.apply(state)
    geometric = 0.0
    if richer.mesh is not system.space.mesh:
        plain = richer.lift(optimum.state)
        geometric = lagrangian(plain, load - richer.apply(plain)) - optimum.objective
    own_state, state_left = richer.operator.solve(residual)
    objective = lagrangian(state + own_state, state_left)
    side = sum(each.gradient(state + own_state) for each in observations)
    side = (side + pull) * richer.free - richer.apply_adjoint(adjoint, state + own_state)
    own_adjoint, _ = richer.operator.solve(side, transposed=True)
    objective += dot(own_adjoint, state_left)
    own_state += state - richer.lift(optimum.state)
    changes = _respond(richer, optimum, own_state, own_adjoint, excess)
    state_change, adjoint_change = (richer.lift(change) for change in changes[:2])
    terms = side * (own_state - richer.lift(richer.interpolate(own_state)))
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
    pull = np.abs(system.constraints.pull(optimum.multipliers.forces))
    return sum(system.space.dot(pull, overshoot(optimum.state)[0]) for overshoot in system.constraints.overshoots)


def _respond(
    richer: Richer, optimum: Optimum, own_state: Floats, shift: Floats, excess: float
) -> tuple[Floats, Floats, Floats]:
    """How state and switching function change, and the new settings, as the controls follow a `shift` of the adjoint.

    That change is smooth, so the level's own space holds it.
    """
    system, control, multipliers = optimum.system, optimum.control, optimum.multipliers
    constraints = system.constraints
    fall = richer.derivative_times(control, shift)
    load = -richer.restrict(fall)
    if not (control.weight or system.is_bordered) and (
        changes := Directions(system)(control, system.forward.solve(load, _RTOL), _RTOL)
    ):
        return *changes, control.settings
    supports = [richer.support(system.controls.actuators[number].support.patch) for number in system.controls.uniform]
    prices = add_up(system.comm, [each.integral(each.values(shift)) for each in supports])
    if constraints.has_budget:
        excess += constraints.excess(control) - total(system.comm, fall)
    springs = multipliers.forces / multipliers.slacks if multipliers.barrier else 0 * constraints.shares
    push = springs * constraints.signs * richer.interpolate(own_state)[constraints.nodes]
    with closing(Linearisation(system)) as equations:
        equations.set(control, 1.0)
        equations.press(springs)
        imbalance = Imbalance(load, np.zeros_like(load), prices, excess, push)
        step = equations.solve(imbalance, optimum.adjoint, control.settings, multipliers.price, _STIFF_RTOL)
    return step.dual, step.adjoint + step.price, step.settings
