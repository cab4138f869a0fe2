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
from .barrier import Infeasible
from .convex import solve_convex
from .iterate import GAP_TOLERANCE, Iterate, Progress, Start, evaluate
from .semilinear import Semilinear
from .slack import allowed_gap

_MOST_MODELS = 100
_GAP_SHARE, _SLACK_SHARE = 0.3, 0.9
"""Of the gap, and of the slack, a model's own solve may use so much. The rest is for its error."""
_TRUST = 0.1
"""A step must gain this share of what the model promised."""
_MOST_CUTS = 25
_MOST_FAILURES = 40
"""So many controls without a state show that the objective leads to where the solution ceases to exist."""
_MOST_ESCAPES, _ESCAPE = 8, 0.9
"""Limits that one model cannot keep may be within reach of the next, most of the way to the nearest control."""


def descend(system: Semilinear, trial: Trial, start: Start | None, options: Options, progress: Progress) -> Iterate:
    """The result is certified. Raises `ConvergenceError` otherwise. Collective."""
    model, moves, escapes, failures = None, [math.inf], 0, itertools.count(1)
    adjoint = start.adjoint if start else np.zeros(system.space.size)
    for _ in range(_MOST_MODELS):
        system.expand_at(trial.state, adjoint)
        trial_state = trial.state if model is None else trial.state + model.trial_state - model.state
        if _has_settled(moves, trial, progress):
            multipliers = model.multipliers if model else Multipliers()
            adjoint = system.adjoint(trial_state, adjoint, ROUGH**2, multipliers.limits)
            if result := _certified(system, trial, (trial_state, adjoint, multipliers), options, progress):
                return result
        try:
            model = _solve_model(system, trial_state, adjoint, start, options, progress)
        except Infeasible as error:
            if (escapes := escapes + 1) > _MOST_ESCAPES:
                raise
            trial, model, start = _escape(system, trial, error.nearest.load), None, None
            continue
        dual_point = model.trial_state, model.adjoint, model.multipliers
        if _has_settled(moves, trial, progress) and (
            result := _certified(system, trial, dual_point, options, progress)
        ):
            return result
        before, trial = trial.state, _search(system, trial, model, progress.gap_goal, failures)
        moves.append(math.sqrt(abs(system.inner(trial.state - before, trial.state - before))))
        start, adjoint = _handed_on(model, options), model.adjoint
    raise ConvergenceError(f"no stationary point was found with {_MOST_MODELS} linearisations")


def _has_settled(moves: list[float], trial: Trial, progress: Progress) -> bool:
    """Whether the error that the last move leaves meets the level's accuracy, or further moves would not mend it."""
    if trial.control is None or trial.control.weight or len(moves) == 1:
        return trial.control is not None
    rate = moves[-1] / moves[-2] if 0 < moves[-2] < math.inf else None
    return moves[-1] * (rate or 1.0) <= progress.residual_goal or (rate or 0.0) > 0.5


def _certified(
    system: Semilinear,
    trial: Trial,
    dual_point: tuple[Floats, Floats, Multipliers],
    options: Options,
    progress: Progress,
) -> Iterate | None:
    if trial.control is None:
        return None
    iterate = Iterate(system, dual_point[0], dual_point[1], trial.control, trial.state, dual_point[2])
    if iterate.objective <= progress.gap_goal:
        iterate = min(iterate, iterate.with_zero_adjoint(), key=lambda each: each.gap)
    allowed = allowed_gap(iterate.objective, options.slack) if iterate.weight else 0.0
    return iterate if progress.certifies(iterate) or (iterate.gap <= allowed and iterate.is_admissible) else None


def _solve_model(
    system: Semilinear, trial_state: Floats, adjoint: Floats, start: Start | None, options: Options, progress: Progress
) -> Iterate:
    inner = replace(progress, gap_goal=_GAP_SHARE * progress.gap_goal)
    first = evaluate(system, trial_state, adjoint, ROUGH if start else TIGHT)
    model = solve_convex(first, start, replace(options, slack=_SLACK_SHARE * options.slack), inner)
    progress.steps, progress.methods = inner.steps, inner.methods
    if options.slack and model.weight:
        inner.gap_goal = max(inner.gap_goal, allowed_gap(model.objective, options.slack))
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
    for length in 0.5 ** np.arange(_MOST_CUTS):
        mixed = load + length * (control.load - load)
        try:
            state = true_state(system.forward, mixed, trial.state + length * (model.state - trial.state))
        except NoState as error:
            if next(failures) > _MOST_FAILURES:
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
    try:
        return Trial(
            true_state(system.forward, _ESCAPE * nearest + (1 - _ESCAPE) * _load_of(system, trial), trial.state)
        )
    except NoState as error:
        raise NoState(f"{NO_SOLUTION} for the controls that come nearer to the state's limits ({error})") from None


def _load_of(system: Semilinear, trial: Trial) -> Floats:
    """A guess solves the equation under some load too, though that may be no admissible control's."""
    return (
        -system.forward.nonlinear_residual(np.zeros_like(trial.state), trial.state)
        if trial.load is None
        else trial.load
    )


def _handed_on(model: Iterate, options: Options) -> Start:
    control, multipliers = model.control, model.multipliers
    spent = model.gap / (allowed_gap(model.objective, _SLACK_SHARE * options.slack) or math.inf)
    multiplier_density = model.system.constraints.adjoint_load(multipliers.limits) / model.system.space.lumped
    vectors = model.trial_state, model.adjoint, control.switching
    return Start(*vectors, control.weight, 0, spent, control.settings, multipliers.budget, multiplier_density)
