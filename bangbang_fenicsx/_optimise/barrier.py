"""The state's limits, by a primal-dual interior-point method whose barrier falls along with the proximal weight."""

import math
from dataclasses import replace

import numpy as np

from .._base.arrays import Floats
from .._base.errors import InputError, format_point
from .._base.parallel import largest, total
from .._fem.constraints import LIMIT_TOLERANCE, Constraints, Multipliers
from .._fem.control import Control
from .._linalg.krylov import TIGHT
from .system import System

FALL = 0.3
"""The share of the barrier that a stage keeps. A bolder fall takes more steps in all, since they get short."""
_ALLOWANCE = 0.7 * LIMIT_TOLERANCE
"""The limits are widened by this share of the state's range. That gives them an interior, and a `credit`."""
_TO_BOUNDARY = 0.9
"""A step takes no more than this share of a multiplier, or of a slack."""
_OFF_CENTRE = 100.0
"""A slack stays within this factor of the one that its multiplier calls for."""
_NEGLIGIBLE = 0.05
"""Multipliers that hold this share of a step may be held back alone, and not shorten it."""
_NEAR = 1e-3
"""A limit is near if its slack is below this share of the state's range. The others get as small a weight."""
_FAR = 1e6
"""An infinite bound counts as this many times the control so far."""


class Infeasible(InputError):
    """No control keeps the limits."""

    nearest: Control
    """The one that breaks them least."""


def focused(constraints: Constraints, state: Floats) -> Floats:
    """Shares that spend the barrier on the limits that a good guess of the state is near.

    Within a region of contact, the barrier then presses the state down and the control onto its bound. With less, the
    control hovers just off that bound, and Newton's method frees it by one layer of cells in each step.
    """
    weights = constraints.shares * (_NEAR + (constraints.slack(state) < _NEAR * constraints.state_range(state)))
    return weights / (total(constraints.space.comm, weights) or 1.0)


def centred(
    constraints: Constraints, state: Floats, limit_multipliers: Floats, shares: Floats, barrier: float, objective: float
) -> Multipliers:
    """Multipliers near the given ones, and slack variables near the state's, with the barrier's products."""
    size = max(constraints.state_range(state), constraints.violation(state))
    size = size or largest(constraints.space.comm, np.abs(constraints.slack(state))) or 1.0
    stiffness, product = objective / size**2 * shares, barrier / objective * size**2
    excess = limit_multipliers / stiffness - constraints.slack(state)
    larger = (np.abs(excess) + np.sqrt(excess**2 + 4 * product)) / 2
    pressed, slacks = np.where(excess > 0, larger, product / larger), np.where(excess > 0, product / larger, larger)
    return lowered(constraints, state, Multipliers(0.0, stiffness * pressed, slacks, shares=shares), barrier)


def restored(constraints: Constraints, state: Floats, limit_load: Floats, barrier: float) -> Multipliers:
    """From what a level keeps of them."""
    if not barrier:
        return Multipliers()
    shares = focused(constraints, state)
    limit_multipliers = np.maximum(constraints.signs * limit_load[constraints.nodes], TIGHT * barrier * shares)
    return Multipliers(0.0, limit_multipliers, barrier * shares / limit_multipliers, barrier, shares=shares)


def lowered(constraints: Constraints, state: Floats, multipliers: Multipliers, barrier: float) -> Multipliers:
    return replace(multipliers, barrier=barrier, allowance=_ALLOWANCE * constraints.state_range(state))


def credit(constraints: Constraints, multipliers: Multipliers) -> float:
    """What the allowance takes off J, and so off the gap."""
    return multipliers.allowance * total(constraints.space.comm, multipliers.limits) if multipliers.barrier else 0.0


def lack(constraints: Constraints, state: Floats, multipliers: Multipliers) -> Floats:
    """The slack that each multiplier calls for, less the slack that there is: minus the dual's gradient."""
    wanted = multipliers.barrier * multipliers.shares / multipliers.limits
    return wanted - constraints.slack(state, multipliers.allowance)


def longest_step(constraints: Constraints, limit_multipliers: Floats, change: Floats) -> float:
    """Up to 1, such that the multipliers stay positive."""
    comm, length = constraints.space.comm, 1.0
    negligible = _NEGLIGIBLE * total(comm, np.abs(change))
    while total(comm, np.maximum(-length * change - _TO_BOUNDARY * limit_multipliers, 0)) > length * negligible:
        length *= 0.8
    return length


def moved(before: Multipliers, change: Floats, length: float) -> Multipliers:
    """After a step of some length. The slacks only shape the next one, so each takes its full change if it can."""
    products = before.barrier * before.shares
    limit_multipliers = np.maximum(before.limits + length * change, (1 - _TO_BOUNDARY) * before.limits)
    slacks = np.maximum((products - before.slacks * change) / before.limits, (1 - _TO_BOUNDARY) * before.slacks)
    return replace(
        before,
        limits=limit_multipliers,
        slacks=np.clip(slacks, products / limit_multipliers / _OFF_CENTRE, products / limit_multipliers * _OFF_CENTRE),
    )


def refuse_if_infeasible(system: System, multipliers: Multipliers, control: Control) -> None:
    """Farkas' lemma: if the best control for a weighted sum of the limits breaks it, all do. Collective."""
    constraints, space = system.constraints, system.space
    gradient = system.forward.solve_adjoint(constraints.adjoint_load(multipliers.limits), TIGHT) + multipliers.budget
    typical = max(total(space.comm, np.abs(control.load)) / sum(control.measures().values()), 1.0)
    controls = system.controls.without_costs(_FAR * typical)
    pairs = zip(controls.uniform, controls.integrals(gradient), strict=True)
    best = Control(
        controls,
        gradient,
        0.0,
        np.array(
            [controls.actuators[number].law(np.array([budget_multiplier]))[0] for number, budget_multiplier in pairs]
        ),
    )
    state = system.forward.state(best.load, system.forward.boundary_values, TIGHT)
    broken = -space.dot(multipliers.limits, constraints.slack(state, multipliers.allowance))
    broken += multipliers.budget * constraints.excess(best) if multipliers.budget else 0.0
    if (least := broken / (total(space.comm, multipliers.limits) or math.inf)) > 100 * TIGHT * largest(
        space.comm, np.abs(state)
    ):
        densities, places = multipliers.limits / constraints.shares, space.points[constraints.nodes]
        own = [(densities[row], constraints.signs[row], tuple(places[row])) for row in np.argsort(densities)[-1:]]
        _, sign, place = max(each for found in space.comm.allgather(own) for each in found)
        error = Infeasible(
            f"constraints.state_{'upper' if sign > 0 else 'lower'}: no admissible control can keep the limits. On the "
            f"mesh of {system.ndofs:,} Ndofs, each breaks them by at least {least:.3g}; look near "
            f"{format_point(place)}. Widen the limits or the control's bounds"
            + (", or raise the budget." if multipliers.budget else ".")
        )
        error.nearest = best
        raise error
