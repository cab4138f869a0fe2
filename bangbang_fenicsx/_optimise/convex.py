"""Choose among the methods for a convex problem: from the cheapest to the sturdiest."""

from contextlib import closing

from .._base.options import Options
from .._base.parallel import warn
from .coupled import CoupledNewton
from .fixed_point import fixed_point
from .iterate import Iterate, Progress, Start, is_arbitrary
from .newton import newton
from .proximal import proximal
from .slack import Smoother


def solve_convex(iterate: Iterate, start: Start | None, options: Options, progress: Progress) -> Iterate:
    """From a first iterate. The result is certified, unless every method failed. Collective."""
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
