"""The fixed-point iteration y ← state(u(adjoint(y))): Algorithm 1 of Fuica's paper."""

import math

from .._linalg.krylov import ROUGH
from .iterate import Iterate, Progress, evaluate
from .tuning import MOST_ITERATIONS

_PAPER_TOLERANCE = 1e-10
_WINDOW = 10


def fixed_point(iterate: Iterate, progress: Progress, paper: bool) -> tuple[Iterate, bool]:
    """The best iterate, and whether the iteration converged.

    With `paper` it stops on the Euclidean norm of the change in the nodal values of state and adjoint. It has
    stalled after 100 steps, or when 10 steps bring that change down by less than a tenth.
    """
    system, best = iterate.system, iterate
    changes: list[float] = []
    while paper or not progress.is_done(iterate):
        previous, iterate = iterate, evaluate(system, iterate.state, iterate.adjoint, ROUGH)
        progress.count("fixed-point", iterate.residual)
        differences = iterate.trial_state - previous.trial_state, iterate.adjoint - previous.adjoint
        changes.append(math.sqrt(sum(system.space.dot(each, each) for each in differences)))
        if paper and changes[-1] <= _PAPER_TOLERANCE:
            break
        best = min(best, iterate, key=lambda each: each.residual)
        if len(changes) == MOST_ITERATIONS or (len(changes) > _WINDOW and changes[-1] >= 0.9 * changes[-1 - _WINDOW]):
            return best, False
    return iterate, True
