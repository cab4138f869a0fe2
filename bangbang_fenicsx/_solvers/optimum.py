"""Find the optimum on one mesh, by whatever method it takes, and certify it."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._discrete.constraints import Multipliers
from .._discrete.control import Control
from .._discrete.system import System
from .._errors import ConvergenceError
from .._options import Options
from .._parallel import total, warn
from .coupled import CoupledNewton
from .fixed_point import fixed_point
from .iterate import EXACT, GAP_TOLERANCE, ROUGH, TIGHT, Iterate, Progress, Start, evaluate, is_arbitrary, respond
from .newton import newton
from .proximal import proximal
from .slack import Smoother, allowed_gap

_ROUND_OFF = 1e-22
"""No gap can be told from zero below this share of the squared norm of the state."""
_SMALL_SHARE = 1e-2
"""A limit may hold on only a small part of the tracked region."""


class Accuracy(NamedTuple):
    """The L² error that the solver may leave in the state: the less of these two."""

    absolute: float
    relative: float
    """To the distance of the state at rest from the target."""


@dataclass(frozen=True)
class Optimum:
    state: Floats
    adjoint: Floats
    control: Control
    objective: float
    gap: float
    gap_tolerance: float
    method: str
    steps: int
    dual: Floats
    """The trial state whose adjoint certifies the gap."""
    multipliers: Multipliers


def find_optimum(
    system: System, start: Start | None, options: Options, accuracy: Accuracy, report: Callable[[str], None]
) -> Optimum:
    """Raises `ConvergenceError` unless the gap is certified. Collective."""
    progress = Progress(math.nan, 0.0, report)
    try:
        resting, resting_objective = _at_rest(system, TIGHT if start is None else 1e-3)
        progress.is_goal_open = not system.constraints.are_kept(system.controls.at_rest(), resting)
        if progress.is_goal_open:
            resting_objective = max(resting_objective, _least_objective(system, resting, start))
        scale = math.sqrt(2 * resting_objective)
        progress.gap_goal = max(GAP_TOLERANCE * resting_objective, _ROUND_OFF * system.inner(resting, resting))
        progress.residual_goal = max(min(accuracy.absolute, accuracy.relative * scale), TIGHT * scale)
        zero = np.zeros_like(resting)
        if resting_objective <= progress.gap_goal and not progress.is_goal_open:  # doing nothing meets the target
            iterate = respond(system, system.nearest_state, zero, TIGHT, EXACT)
        elif start is None:
            iterate = _solve(evaluate(system, resting, zero, TIGHT), None, options, progress)
        else:
            dual = np.where(system.free, start.dual, system.boundary_values)
            iterate = _solve(evaluate(system, dual, start.adjoint, ROUGH), start, options, progress)
        adjoint, multipliers = iterate.adjoint, iterate.multipliers
        if options.slack and iterate.weight:  # the witness is far from this control's own state
            progress.gap_goal = max(progress.gap_goal, allowed_gap(iterate.objective, options.slack))
            adjoint = system.adjoint(iterate.state, iterate.control.switching * system.free, ROUGH, multipliers.forces)
        if not progress.certifies(iterate):
            raise ConvergenceError(f"no optimum was certified in {progress.steps} steps")
    except ConvergenceError as error:
        gap = f"the gap was {progress.best_gap:.3e}, and {progress.gap_goal:.3e} is needed"
        raise ConvergenceError(
            f"{error}; {gap if math.isfinite(progress.best_gap) else 'the gap was not yet known'}"
        ) from error
    return Optimum(
        iterate.state,
        adjoint,
        iterate.control,
        iterate.objective,
        iterate.gap,
        progress.gap_goal,
        "+".join(progress.methods) or options.solver,
        progress.steps,
        iterate.dual,
        multipliers,
    )


def _solve(iterate: Iterate, start: Start | None, options: Options, progress: Progress) -> Iterate:
    system, first = iterate.system, iterate
    if options.solver == "fixed-point" and system.is_bordered:
        warn(
            system.comm,
            "The fixed-point iteration knows no constraints or uniform controls, so Newton's method is used.",
        )
    elif options.solver == "fixed-point":
        iterate, converged = fixed_point(iterate, progress, options.paper)
        if converged and progress.certifies(iterate):
            return iterate
        progress.methods = ["fixed-point", "newton"]
        warn(
            system.comm,
            "The fixed-point iteration stalled; Newton's method finishes the level, as the column 'solver' shows.",
        )
    if not system.is_bordered and (start is None or not start.weight or progress.certifies(iterate)):
        exact = newton(iterate, progress, patience=4 if start is None else 2)
        if progress.certifies(exact) and not is_arbitrary(exact, progress):
            return exact
    with closing(CoupledNewton(system, progress)) as coupled:
        if not options.slack:
            return proximal(coupled, first, start)
        smoother = Smoother(coupled, options.slack)
        if start is not None and start.weight and (smooth := smoother.from_start(first, start)):
            return smooth
        optimum = proximal(coupled, first, start)
        return (smoother.from_optimum(first, optimum) if optimum.weight else None) or optimum


def _least_objective(system: System, resting: Floats, start: Start | None) -> float:
    """About what it costs to keep the constraints, for a first goal."""
    if start is not None:
        return system.tracking(np.where(system.free, start.dual, system.boundary_values))
    shift = np.where(system.free, system.constraints.violation(resting), 0.0)
    if system.constraints.has_budget and (excess := system.constraints.excess(system.controls.at_rest())) > 0:
        load = np.sum([each.support.unit_load() for each in system.controls.actuators], axis=0)
        shift += system.solve(excess / total(system.comm, load) * load, ROUGH)
    return _SMALL_SHARE * system.inner(shift, shift)


def _at_rest(system: System, rtol: float) -> tuple[Floats, float]:
    """The state and the objective of the admissible constant nearest to zero."""
    control = system.controls.at_rest()
    state = system.state(control.load, system.boundary_values, rtol)
    objective = system.tracking(state) + control.cost
    if rtol > TIGHT and objective < 1e4 * rtol**2 * system.inner(state, state):
        return _at_rest(system, TIGHT)
    return state, objective
