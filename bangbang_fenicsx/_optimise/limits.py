"""The state's limits, by a primal-dual interior-point method. All is collective."""

import math
from dataclasses import replace

import numpy as np

from .._base.arrays import Bools, Floats
from .._base.errors import InputError, format_point
from .._base.parallel import largest, total
from .._fem.constraints import LIMIT_TOLERANCE, Constraints, Multipliers
from .._fem.control import Control
from .._linalg.krylov import TIGHT
from .system import System
from .tuning import FALL

_ALLOWANCE = 0.9 * LIMIT_TOLERANCE
"""The limits are widened by this share of the state's range. That gives them an interior, and a `credit`."""
_NEGLIGIBLE = 0.3
"""Multipliers that hold this share of a step may be held back alone, and not shorten it."""
_NEAR = 1e-3
"""A limit is near if its slack is below this share of the state's range."""
_FAR = 1e6
"""An infinite bound counts as this many times the control so far."""


class Infeasible(InputError):
    """No control keeps the limits."""

    nearest: Control
    """The one that breaks them least."""


def near(constraints: Constraints, state: Floats) -> Bools:
    """The limits that a state all but touches."""
    return constraints.slack(state) < _NEAR * constraints.state_range(state)


def are_near(constraints: Constraints, state: Floats) -> bool:
    return constraints.has_limits and total(constraints.space.comm, near(constraints, state)) > 0


def centred(constraints: Constraints, state: Floats, guess: Floats, pressure: float, distance: float) -> Multipliers:
    """A start on the path, with all slacks widened by a `distance`.

    A `pressure` is spread over the limits that are about that near, on top of the multipliers' `guess`. Each limit's
    share in the barrier is what its product makes it. Where the contact is known, half is spread evenly over it:
    that presses the state down and the control onto its bound, which it would else reach by one cell in each step.
    """
    comm, slacks = constraints.space.comm, np.maximum(constraints.slack(state), 0) + distance
    nearness = constraints.shares * (distance / slacks) ** 2
    limits = guess + pressure / (total(comm, nearness) or 1.0) * nearness
    barrier = total(comm, limits * slacks)
    shares, contact = limits * slacks / barrier, constraints.shares * near(constraints, state)
    if total(comm, guess):
        shares = (shares + contact / total(comm, contact)) / 2
    return lowered(constraints, state, Multipliers(0.0, limits, slacks, shares=shares), barrier)


def restored(constraints: Constraints, state: Floats, limit_load: Floats, barrier: float) -> Multipliers:
    """From what a level keeps of them."""
    if not barrier:
        return Multipliers()
    limits = np.maximum(constraints.signs * limit_load[constraints.nodes], 0)
    least = barrier / (total(constraints.space.comm, limits) or 1.0)
    return Multipliers(0.0, limits, np.maximum(constraints.slack(state), least), barrier)


def lowered(constraints: Constraints, state: Floats, multipliers: Multipliers, barrier: float) -> Multipliers:
    return replace(multipliers, barrier=barrier, allowance=_ALLOWANCE * constraints.state_range(state))


def credit(constraints: Constraints, multipliers: Multipliers) -> float:
    """What the allowance takes off J, and so off the gap."""
    return multipliers.allowance * total(constraints.space.comm, multipliers.limits) if multipliers.barrier else 0.0


def lack(constraints: Constraints, state: Floats, multipliers: Multipliers) -> Floats:
    """The slack that each multiplier calls for, less the slack that there is: minus the dual's gradient."""
    if not multipliers.barrier:
        return np.empty(0)
    wanted = multipliers.barrier * multipliers.shares / multipliers.limits
    return wanted - constraints.slack(state, multipliers.allowance)


def longest_step(system: System, multipliers: Multipliers, change: Floats) -> float:
    """Up to 1, such that the multipliers stay positive."""
    if not multipliers.barrier:
        return 1.0
    length, negligible = 1.0, _NEGLIGIBLE * total(system.comm, np.abs(change))
    while total(system.comm, np.maximum(-length * change - (1 - FALL) * multipliers.limits, 0)) > length * negligible:
        length *= 0.8
    return length


def moved(before: Multipliers, change: Floats, reached: Floats) -> Multipliers:
    """After a step. The slacks only shape the next one, so they take what the full step has `reached`.

    None is less than its multiplier calls for, or the next matrix would hold that node too stiffly.
    """
    limits = np.maximum(before.limits + change, FALL * before.limits)
    centre = before.barrier * before.shares / limits
    slacks = np.clip(np.maximum(reached, FALL * before.slacks), centre, centre / FALL**2)
    return replace(before, limits=limits, slacks=slacks)


def refuse_if_infeasible(system: System, multipliers: Multipliers, control: Control) -> None:
    """Farkas' lemma: if the best control for a weighted sum of the limits breaks it, all do. Collective."""
    constraints, space = system.constraints, system.space
    gradient = system.forward.solve_adjoint(constraints.adjoint_load(multipliers.limits), TIGHT) + multipliers.budget
    typical = max(total(space.comm, np.abs(control.load)) / sum(control.measures().values()), 1.0)
    controls = system.controls.without_costs(_FAR * typical)
    pairs = zip(controls.uniform, controls.integrals(gradient)[:, None], strict=True)
    settings = np.array([controls.actuators[number].law(integral)[0] for number, integral in pairs])
    best = Control(controls, gradient, 0.0, settings)
    state = system.forward.state(best.load, system.forward.boundary_values, TIGHT)
    broken = -space.dot(multipliers.limits, constraints.slack(state, multipliers.allowance))
    broken += multipliers.budget * constraints.excess(best) if multipliers.budget else 0.0
    least = broken / (total(space.comm, multipliers.limits) or math.inf)
    if least > 100 * TIGHT * largest(space.comm, np.abs(state)):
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
