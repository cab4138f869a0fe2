"""Solve a convex problem: by Newton's method with the exact law where that serves, and else along the path."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace

from .._base.errors import ConvergenceError
from .._base.options import Options
from .._base.parallel import warn
from .fixed_point import fixed_point
from .iterate import Iterate, Progress, Start, is_arbitrary
from .limits import are_near
from .newton import newton
from .path import follow_path, try_exact_law
from .slack import Smoother
from .softening import follow_barrier
from .starts import carried, cold_start, warm_start
from .steps import CoupledNewton
from .tuning import MOST_ITERATIONS, TRIAL_STEPS

_PAPERS = "The fixed-point iteration"
_MOST_STEPS = 1000
"""Under a control that is far too strong for its material, a ramp may move by one cell in each step."""


def solve_convex(iterate: Iterate, start: Start | None, options: Options, progress: Progress) -> Iterate:
    """From a first iterate. The result is certified, unless the level has run out of steps. Collective."""
    system, progress.is_smooth = iterate.system, False
    if options.solver == "fixed-point" and (system.is_bordered or system.constraints.has_limits):
        warn(system.comm, f"{_PAPERS} knows no constraints or uniform controls, so Newton's method is used.")
    elif options.solver == "fixed-point":
        iterate, converged = fixed_point(iterate, progress, options.paper)
        if converged and progress.certifies(iterate):
            return iterate
        progress.methods = ["fixed-point", "newton"]
        warn(system.comm, f"{_PAPERS} stalled; Newton's method finishes the level, as the column 'solver' shows.")
    is_plain = not (system.is_bordered or (start and are_near(system.constraints, iterate.trial_state)))
    if is_plain and (start is None or not start.weight or progress.certifies(iterate)):
        exact = newton(iterate, progress)
        if progress.certifies(exact) and not is_arbitrary(exact, progress):
            return exact
    with closing(CoupledNewton(system, progress)) as coupled:
        smoother, smooth = Smoother(coupled, options.slack), None
        if options.slack and start and start.is_smooth and start.weight:
            smooth = _attempt(smoother.from_start, start)
        optimum = smooth or _optimum(coupled, start)
        if options.slack and not smooth and optimum and optimum.weight:
            smooth = _attempt(smoother.from_optimum, optimum)
        progress.is_smooth = smooth is not None
        return smooth or optimum or iterate


def _optimum(coupled: CoupledNewton, start: Start | None) -> Iterate | None:
    """From the earlier solution, or from nothing. A path that stalls gives way to the barrier for the bounds."""
    system, optimum = coupled.system, None
    may_soften = len(system.controls.pointwise) > 0 and not system.constraints.has_limits
    most = MOST_ITERATIONS if may_soften else _MOST_STEPS
    if not (start and start.is_soft):
        optimum = start and _attempt(_from_start, coupled, start, most)
        optimum = optimum or follow_path(coupled, cold_start(system), most, most)
    return optimum or (follow_barrier(coupled, cold_start(system)) if may_soften else None)


def _from_start(coupled: CoupledNewton, start: Start, most: int) -> Iterate | None:
    point = carried(coupled.system, start)
    is_exact = not (start.weight or point.multipliers.barrier)
    exact = try_exact_law(coupled, coupled.enter(replace(point, summed=None))) if is_exact else None
    return exact or follow_path(coupled, coupled.enter(warm_start(point)), TRIAL_STEPS, most)


def _attempt[*Arguments](method: Callable[[*Arguments], Iterate | None], *arguments: *Arguments) -> Iterate | None:
    """A guess that is far off can make the block system too ill-conditioned to solve."""
    with suppress(ConvergenceError):
        return method(*arguments)
    return None
