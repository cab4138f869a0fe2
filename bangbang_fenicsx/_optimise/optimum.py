"""Find the optimum on one mesh, by whatever method it takes, and certify it."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ConvergenceError, InputError
from .._base.options import Options
from .._base.parallel import total
from .._fem.constraints import Multipliers
from .._fem.control import Control
from .._forward.newton import Trial, first_trial
from .._linalg.krylov import ROUGH, TIGHT
from .convex import solve_convex
from .descent import descend
from .iterate import EXACT, GAP_TOLERANCE, Iterate, Progress, Start, evaluate, respond
from .limits import Infeasible
from .semilinear import Semilinear
from .starts import carried
from .system import System
from .tuning import TWO_DIGITS

_ROUND_OFF = 1e-22
"""No gap can be told from zero below this share of the squared norm of the state."""
_NEAR_ONE_STATE = " The equation is nonlinear, so this is proved only near one state."
_SMALL_SHARE = 1e-2
"""A limit may hold on only a small part of the tracked region."""


class Accuracy(NamedTuple):
    """The L² error that the solver may leave in the state: the less of these two."""

    absolute: float
    relative: float
    """To the distance of the state at rest from the target."""


@dataclass(frozen=True)
class Optimum:
    system: System
    state: Floats
    adjoint: Floats
    control: Control
    objective: float
    gap: float
    gap_tolerance: float
    method: str
    steps: int
    trial_state: Floats
    """The trial state whose adjoint certifies the gap."""
    multipliers: Multipliers
    objective_at_rest: float = math.nan
    is_smooth: bool = False
    """Whether the control has used the slack."""


def find_optimum(
    system: System, start: Start | None, options: Options, accuracy: Accuracy, report: Callable[[str], None]
) -> Optimum:
    """Raises `ConvergenceError` unless the gap is certified. Collective."""
    progress = Progress(math.nan, 0.0, report)
    try:
        if options.slack and start and start.is_smooth and start.is_within_reach:
            system.expand_at(start.on(system), start.adjoint)
            progress.mesh_error = carried(system, start).rough.mismatch
        if isinstance(system, Semilinear):
            iterate = _stationary(system, start, options, accuracy, progress)
        else:
            iterate = _optimal(system, start, options, accuracy, progress)
        adjoint, multipliers = iterate.adjoint, iterate.multipliers
        if progress.is_smooth:  # the dual point is far from this control's own state
            progress.gap_goal = progress.allowed(iterate.objective, options.slack)
            adjoint = system.adjoint(iterate.state, iterate.control.switching * system.free, ROUGH, multipliers.limits)
        if not progress.certifies(iterate):
            raise ConvergenceError(f"no optimum was certified in {progress.steps} steps")
    except Infeasible as error:
        raise InputError(f"{error}{'' if system.forward.model.is_linear else _NEAR_ONE_STATE}") from None
    except ConvergenceError as error:
        gap = f"the gap was {progress.best_gap:.3e}, and {progress.gap_goal:.3e} is needed"
        raise ConvergenceError(
            f"{error}; {gap if math.isfinite(progress.best_gap) else 'the gap was not yet known'}"
        ) from error
    method = "+".join(progress.methods) or options.solver
    numbers = iterate.objective, iterate.gap, progress.gap_goal, method, progress.steps
    optimum = Optimum(system, iterate.state, adjoint, iterate.control, *numbers, iterate.trial_state, multipliers)
    return replace(optimum, objective_at_rest=progress.objective_at_rest, is_smooth=progress.is_smooth)


def _optimal(system: System, start: Start | None, options: Options, accuracy: Accuracy, progress: Progress) -> Iterate:
    resting, objective, is_admissible = _at_rest(system, TIGHT if start is None else ROUGH)
    progress.is_goal_open = not is_admissible
    if progress.is_goal_open:
        objective = max(objective, _least_objective(system, resting, start))
    _set_goals(system, resting, objective, accuracy, progress)
    zero = np.zeros_like(resting)
    if objective <= progress.gap_goal and not progress.is_goal_open:  # doing nothing meets the target
        return respond(system, system.nearest_state, zero, TIGHT, EXACT)
    if start is None:
        return solve_convex(evaluate(system, resting, zero, TIGHT), None, options, progress)
    return solve_convex(evaluate(system, start.on(system), start.adjoint, ROUGH), start, options, progress)


def _stationary(
    system: Semilinear, start: Start | None, options: Options, accuracy: Accuracy, progress: Progress
) -> Iterate:
    """The state at rest is dear here, so the first mesh's objective at rest serves all."""
    if start is not None:
        _set_goals(system, state := start.on(system), start.objective_at_rest, accuracy, progress)
        if start.objective_at_rest > progress.gap_goal:
            with suppress(ConvergenceError):
                return descend(system, Trial(state), start, options, progress)
    trial = first_trial(system.forward)
    progress.is_goal_open = not (trial.control and system.constraints.are_kept(trial.control, trial.state))
    least = _least_objective(system, trial.state, None) if progress.is_goal_open else 0.0
    _set_goals(system, trial.state, max(system.true_tracking(trial.state) + trial.cost, least), accuracy, progress)
    return descend(system, trial, None, options, progress)


def _set_goals(system: System, state: Floats, objective: float, accuracy: Accuracy, progress: Progress) -> None:
    scale, progress.objective_at_rest = math.sqrt(2 * objective), objective
    progress.gap_goal = max(GAP_TOLERANCE * objective, _ROUND_OFF * system.inner(state, state))
    progress.residual_goal = max(min(accuracy.absolute, accuracy.relative * scale), TIGHT * scale)


def _least_objective(system: System, resting: Floats, start: Start | None) -> float:
    """About what it costs to keep the constraints, for a first goal."""
    if start is not None:
        return system.tracking(start.on(system))
    shift = np.where(system.free, system.constraints.violation(resting), 0.0)
    if system.constraints.has_budget and (excess := system.constraints.excess(system.controls.at_rest())) > 0:
        load = np.sum([each.unit_load() for each in system.controls.actuators], axis=0)
        shift += system.forward.solve(excess / total(system.comm, load) * load, ROUGH)
    return _SMALL_SHARE * system.inner(shift, shift)


def _at_rest(system: System, rtol: float) -> tuple[Floats, float, bool]:
    """The state and the objective of the constant nearest to zero, and whether it keeps the constraints.

    That objective only sets a scale, so a rough state serves if it gives two digits.
    """
    control = system.controls.at_rest()
    state = system.forward.state(control.load, system.forward.boundary_values, rtol)
    objective = system.tracking(state) + control.cost
    if rtol > TIGHT and objective < (rtol / TWO_DIGITS) ** 2 * system.inner(state, state):
        return _at_rest(system, TIGHT)
    return state, objective, system.constraints.are_kept(control, state)
