"""Proximal steps, for problems whose adjoint sits on a step of the law on whole cells.

Each stage solves, by Newton, for u = law(q) with a Tikhonov weight τ added, where q = w p + (1 - w) q_old
and τ = (1 - w) τ_old. This is the iteration λ ← λ - p / ε with λ = -q / τ, written so that it serves any
law. It has no bias: if two stages give the same control, that control is optimal.
"""

import math

import numpy as np

from .._parallel import largest
from .directions import Directions
from .iterate import EXACT, TIGHT, Iterate, Progress, Smoothing, respond
from .newton import newton, newton_step

_REDUCTION = 0.1
_MAX_STEPS = 200
_MAX_STAGES = 24


def first_weight(iterate: Iterate) -> float:
    """The weight whose ramp is about as wide as the adjoint's range."""
    law = iterate.system.law
    size = largest(iterate.system.comm, np.abs(iterate.adjoint))
    return size / (law.upper - law.lower)


def proximal(iterate: Iterate, weight: float, directions: Directions, progress: Progress) -> Iterate:
    """Run stages from the given weight until the gap is certified. Returns the iterate with the least gap."""
    system, best = iterate.system, iterate
    smoothing, ramp = Smoothing(weight), math.inf
    for _ in range(_MAX_STAGES):
        iterate = respond(system, iterate.dual, iterate.adjoint, TIGHT, smoothing)
        while not progress.certifies(iterate) and 0.5 * iterate.residual**2 > iterate.complementarity:
            if progress.steps >= _MAX_STEPS:
                return best
            iterate = newton_step(iterate, directions, 1e-2)
            progress.count("proximal", iterate)
        best = min(best, iterate, key=lambda each: each.gap)
        previous, ramp = ramp, iterate.control.totals(system.law)[1]["between"]
        if progress.certifies(best):
            break
        smoothing = Smoothing(_REDUCTION * smoothing.weight, 1 - _REDUCTION, _REDUCTION * iterate.control.switching)
    return best
