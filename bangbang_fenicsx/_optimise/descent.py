"""A stationary point under a nonlinear equation, by a sequence of convex models.

Each model is solved as any linear problem is. A line search on the true objective keeps its control from doing harm.
A control is certified once the model at its own true state offers no gain: that is stationarity, and no more.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ConvergenceError
from .._base.options import Options
from .._base.parallel import total
from .._fem.constraints import Multipliers
from .._forward.newton import NO_SOLUTION, NoState, Trial, true_state
from .._linalg.krylov import ROUGH, TIGHT
from .convex import solve_convex
from .iterate import GAP_TOLERANCE, Iterate, Progress, Start, evaluate
from .limits import Infeasible
from .semilinear import Semilinear
from .tuning import FALL, INNER_SHARE, MOST_ATTEMPTS, MOST_ITERATIONS, TRIAL_STEPS

_DualPoint = tuple[Floats, Floats, Multipliers]
_SLACK_SHARE = 0.9
"""Of the slack, a model's own solve may use so much. The rest is for its error."""
_FORCING = 1e-3
"""A model is solved no more exactly than to this share of the square of the state's last move."""
_TRUST = 0.1
"""A step must gain this share of what the model promised."""


def descend(system: Semilinear, trial: Trial, start: Start | None, options: Options, progress: Progress) -> Iterate:
    """The result is certified. Raises `ConvergenceError` otherwise. Collective."""
    model, moves, escapes, failures = None, [math.inf], 0, itertools.count(1)
    adjoint = start.adjoint if start else np.zeros(system.space.size)
    for _ in range(MOST_ITERATIONS):
        system.expand_at(trial.state, adjoint)
        trial_state = trial.state if model is None else trial.state + model.trial_state - model.state
        if _has_settled(moves, trial, progress):
            multipliers = model.multipliers if model else Multipliers()
            adjoint = system.adjoint(trial_state, adjoint, ROUGH**2, multipliers.limits)
            if result := _certified(system, trial, (trial_state, adjoint, multipliers), options.slack, progress):
                return result
        try:
            first = evaluate(system, trial_state, adjoint, ROUGH if start else TIGHT)
            unknown = moves[-1] ** 2 if len(moves) > 1 else 0.0 if start else progress.objective_at_rest
            model = _solve_model(first, start, options, progress, _FORCING * unknown)
        except Infeasible as error:
            if (escapes := escapes + 1) > TRIAL_STEPS:
                raise
            trial, model, start = _escape(system, trial, error.nearest.load), None, None
            continue
        dual_point = model.trial_state, model.adjoint, model.multipliers
        is_settled = _has_settled(moves, trial, progress)
        if is_settled and (result := _certified(system, trial, dual_point, options.slack, progress)):
            return result
        before, trial = trial.state, _search(system, trial, model, progress.gap_goal, failures)
        moves.append(math.sqrt(abs(system.inner(trial.state - before, trial.state - before))))
        spent = model.gap / progress.allowed(model.objective, _SLACK_SHARE * options.slack)
        start, adjoint = Start.of(model, progress.is_smooth, spent), model.adjoint
    raise ConvergenceError(f"no stationary point was found with {MOST_ITERATIONS} linearisations")


def _has_settled(moves: list[float], trial: Trial, progress: Progress) -> bool:
    """Whether the error that the last move leaves meets the level's accuracy, or further moves would not mend it."""
    if trial.control is None or trial.control.weight or len(moves) == 1:
        return trial.control is not None
    rate = moves[-1] / moves[-2] if 0 < moves[-2] < math.inf else None
    return moves[-1] * (rate or 1.0) <= progress.residual_goal or (rate or 0.0) > 0.5


def _certified(system: Semilinear, trial: Trial, dual: _DualPoint, slack: float, progress: Progress) -> Iterate | None:
    if trial.control is None:
        return None
    iterate = Iterate(system, dual[0], dual[1], trial.control, trial.state, dual[2])
    if iterate.objective <= progress.gap_goal:
        iterate = min(iterate, iterate.with_zero_adjoint(), key=lambda each: each.gap)
    allowed = progress.allowed(iterate.objective, slack) if progress.is_smooth else 0.0
    return iterate if progress.certifies(iterate) or (iterate.gap <= allowed and iterate.is_admissible) else None


def _solve_model(first: Iterate, start: Start | None, options: Options, progress: Progress, enough: float) -> Iterate:
    """To the goal, or to a gap that is `enough` while the model itself is rough."""
    goal, residual = max(INNER_SHARE * progress.gap_goal, enough), max(progress.residual_goal, math.sqrt(enough))
    inner = replace(progress, gap_goal=goal, residual_goal=residual)
    model = solve_convex(first, start, replace(options, slack=_SLACK_SHARE * options.slack), inner)
    progress.steps, progress.methods, progress.is_smooth = inner.steps, inner.methods, inner.is_smooth
    if inner.is_smooth:
        inner.gap_goal = inner.allowed(model.objective, options.slack)
    if not inner.certifies(model):
        raise ConvergenceError(f"the linearised problem was not solved in {progress.steps} steps")
    if progress.is_goal_open:
        progress.objective_at_rest = max(progress.objective_at_rest, model.objective)
        progress.gap_goal = max(progress.gap_goal, GAP_TOLERANCE * model.objective)
        progress.is_goal_open = False
    return model


def _search(system: Semilinear, trial: Trial, model: Iterate, noise: float, failures: Iterator[int]) -> Trial:
    """Towards the model's control, as far as the Lagrangian of its multipliers falls as promised."""
    control, multipliers = model.control, model.multipliers
    limit_load = system.constraints.adjoint_load(multipliers.limits)

    def penalty(each: Trial) -> float:
        assert each.load is not None
        return each.cost + multipliers.budget * total(system.comm, each.load) + system.space.dot(limit_load, each.state)

    load = _load_of(system, trial)
    before = system.true_tracking(trial.state) + penalty(replace(trial, load=load))
    promised = before - system.tracking(model.state) - penalty(Trial(model.state, control.load, control.cost))
    for length in 0.5 ** np.arange(MOST_ATTEMPTS):
        mixed = load + length * (control.load - load)
        try:
            state = true_state(system.forward, mixed, trial.state + length * (model.state - trial.state))
        except NoState as error:
            if next(failures) > MOST_ATTEMPTS:  # the objective leads to where the solution ceases to exist
                raise NoState(
                    f"{NO_SOLUTION} for the controls that would lower the objective further ({error}). The state may "
                    "run away there; narrow the control's bounds"
                ) from None
        else:
            if trial.load is None and length < 1:
                return Trial(state)
            found = Trial(state, mixed, trial.cost + length * (control.cost - trial.cost))
            shortfall = system.true_tracking(state) + penalty(found) - (before - length * promised)
            if trial.load is None or shortfall <= (1 - _TRUST) * length * abs(promised) + noise:
                return replace(found, control=control if length == 1 else None)
        system.forward.linearise(trial.state)
    raise ConvergenceError(
        "no step lowers the objective as its derivative says. Check that the nonlinearity has no jump"
    )


def _escape(system: Semilinear, trial: Trial, nearest: Floats) -> Trial:
    """Limits that one model cannot keep may be within reach of the next, most of the way to the nearest control."""
    try:
        return Trial(true_state(system.forward, (1 - FALL) * nearest + FALL * _load_of(system, trial), trial.state))
    except NoState as error:
        raise NoState(f"{NO_SOLUTION} for the controls that come nearer to the state's limits ({error})") from None


def _load_of(system: Semilinear, trial: Trial) -> Floats:
    """A guess solves the equation under some load too, though that may be no admissible control's."""
    return -system.forward.nonlinear_residual(0 * trial.state, trial.state) if trial.load is None else trial.load
