"""Proximal steps, for problems whose adjoint sits on a step of the law on whole cells.

Each stage solves, by Newton, for u = law(q) with a Tikhonov weight τ added, where q = w p + (1 - w) q_old
and τ = (1 - w) τ_old. This is the iteration λ ← λ - p / ε with λ = -q / τ, written so that it serves any
law. It has no bias: if two stages give the same control, that control is optimal.
"""

import math
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._control.law import ControlLaw
from .._discrete.control import Control
from .._parallel import largest
from .directions import Directions
from .iterate import EXACT, ROUGH, TIGHT, Iterate, Progress, Smoothing, respond
from .newton import newton, newton_step

_REDUCTION = 0.1
_MAX_STEPS = 200
_MAX_STAGES = 24


def cold_smoothing(iterate: Iterate) -> Smoothing:
    """A first stage that Newton solves in a few steps, from an iterate that knows nothing of the optimum.

    Its ramp is as wide as the adjoint's range, and its weight keeps Newton's operator below about 100.
    """
    system, law = iterate.system, iterate.system.law
    load = Control(system.support, ControlLaw(-math.inf, math.inf, tikhonov=1.0), iterate.adjoint).load
    response = system.solve(load, ROUGH)
    gain = system.inner(response, response) / (-system.space.dot(load, iterate.adjoint) or math.inf)
    return Smoothing(max(largest(system.comm, np.abs(iterate.adjoint)) / (law.upper - law.lower), 0.01 * gain))


def warm_smoothing(iterate: Iterate, adjoint: Floats, control: Floats) -> Smoothing:
    """A proximal step from the last mesh's control, whose ramp is scaled to the adjoint's change since."""
    comm, law = iterate.system.comm, iterate.system.law
    spread = min(law.upper - law.lower, 2 * largest(comm, np.abs(control)))
    weight = _REDUCTION * largest(comm, np.abs(iterate.adjoint - adjoint)) / (spread or math.inf)
    return Smoothing(weight, 1.0, -weight * control) if weight else cold_smoothing(iterate)


def _is_solved(iterate: Iterate, ceiling: float) -> bool:
    """Whether a stage is solved more exactly than it approximates the problem. The ceiling is cheap to test first."""
    return iterate.mismatch <= ceiling and iterate.mismatch <= iterate.complementarity


def proximal(iterate: Iterate, smoothing: Smoothing, progress: Progress) -> Iterate:
    """Run stages until the gap is certified. Returns the iterate with the least gap."""
    system, law, best, ramp = iterate.system, iterate.system.law, iterate, 0.0
    directions = Directions(system)
    nearest_state = system.nearest_state(iterate.state)
    for _ in range(_MAX_STAGES):
        iterate = respond(system, iterate.dual, iterate.adjoint, TIGHT, smoothing)
        while not (iterate.mismatch <= progress.gap_goal and progress.certifies(iterate)):
            # Where the target is within reach everywhere, the zero adjoint is the better witness.
            reached = replace(iterate, dual=nearest_state, adjoint=np.zeros_like(iterate.adjoint))
            if reached.mismatch <= progress.gap_goal and progress.certifies(reached):
                iterate = reached
            elif _is_solved(iterate, min(best.gap, 0.1 * reached.mismatch)):
                break
            elif progress.steps >= _MAX_STEPS:
                return min(best, iterate, key=lambda each: each.gap)
            else:
                iterate = newton_step(iterate, directions, 1e-2)
                progress.count("proximal", iterate)
        best = min(best, iterate, key=lambda each: each.gap)
        # A ramp that shrinks with the weight holds no singular set, and the law itself can take over.
        before, ramp = ramp, iterate.control.totals(law)[1]["between"]
        if ramp <= 0.15 * before or smoothing.weight < law.tikhonov:
            exact = newton(respond(system, iterate.dual, iterate.adjoint, TIGHT, EXACT), directions, progress, 1)
            if progress.certifies(exact):
                return exact
        if progress.certifies(best):
            break
        smoothing = Smoothing(_REDUCTION * smoothing.weight, 1 - _REDUCTION, _REDUCTION * iterate.control.switching)
    return best
