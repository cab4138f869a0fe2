"""The proximal stages, for problems whose adjoint sits on a step of the law on whole cells.

Each stage solves, by Newton, for u = law(q) with a Tikhonov weight τ added, where q = w p + (1 - w) q_old
and τ = (1 - w) τ_old. This is the iteration λ ← λ - p / ε with λ = -q / τ, written so that it serves any
law. It has no bias: if two stages give the same control, that control is optimal.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .._linalg.krylov import ROUGH
from .barrier import FALL
from .coupled import CoupledNewton
from .iterate import GAP_TOLERANCE, Iterate, Progress, Smoothing, around
from .point import TWO_DIGITS, Point

MOST_STEPS = 400
"""Of one stage; a shortened step counts twice. Under a far too strong control, a ramp may move by one cell a step."""
_MOST_STAGES = 100
_NEAR = 0.8
"""A stage whose error is below this share of the goal is solved until it is certified."""
_BARRIER_SHARE = 0.7
"""Of that error, under limits on the state. The ramp gets the rest."""
_HARD = 6
"""A stage of so many steps is followed by a gentle one."""
_VANISHING_ORDER = 0.82
"""A ramp around a switching set shrinks as the weight does, with order 1. A singular set does not shrink."""


@dataclass(frozen=True)
class Pace:
    """How boldly the weight falls."""

    ordinary: float
    gentle: float
    """The share of the weight that the next stage keeps. It is gentle after a hard stage, and close to the goal."""
    mismatch: float
    decrement: float
    """A stage is solved once its mismatch, or Newton's decrement, is below this multiple of its error."""


BRISK = Pace(ordinary=0.1, gentle=0.3, mismatch=3.0, decrement=0.03)
CAREFUL = Pace(ordinary=0.3, gentle=0.5, mismatch=0.1, decrement=0.0)


class Stage(NamedTuple):
    point: Point
    certified: Iterate | None
    is_bang_bang: bool
    """Whether the ramp has shrunk with the weight, so that the law itself may take over."""
    is_sharp: bool
    """Whether the limits, if there are any, are kept."""


def stages(newton: CoupledNewton, point: Point, patience: int, pace: Pace, last: float) -> Iterator[Stage]:
    """Each solved stage, from that of `point` on, which gets `patience` steps. It ends if one is not solved,
    or once the level has taken its `last` step."""
    progress, error, ramp, share, is_bang_bang = newton.progress, math.inf, 0.0, 1.0, False
    for _ in range(_MOST_STAGES):
        before = progress.steps
        if (solved := _solve(newton, point, min(patience, 2 * (last - before)), pace, error)) is None:
            return
        (point, certified), steps, patience = solved, progress.steps - before, MOST_STEPS
        is_bang_bang = has_vanished(point.ramp, ramp, share) if share else is_bang_bang
        near = _NEAR * (progress.gap_goal + point.credit)
        yield Stage(point, certified, is_bang_bang, point.multipliers.barrier <= near)
        error, ramp = point.error, point.ramp
        share = pace.gentle if steps >= _HARD or pace.gentle * error <= near else pace.ordinary
        if point.multipliers.barrier:
            point, share = _lower_barrier(point, share, near)
        if share and point.smoothing.weight:
            point = newton.steepen(point, next_smoothing(point, share))
        else:
            point, share = newton.step(point, TWO_DIGITS).point, 0.0


def _lower_barrier(point: Point, share: float, near: float) -> tuple[Point, float]:
    """And the share of the weight to keep, or 0 if it stays: a ramp that is steeper than needed costs many steps."""
    law_error, enough = point.law_error, (1 - _BARRIER_SHARE) * near
    point = point.with_barrier(max(FALL * max(law_error, point.multipliers.barrier), _BARRIER_SHARE * near))
    if law_error <= max(BRISK.ordinary * point.multipliers.barrier, enough):
        return point, 0.0
    return point, max(share, _NEAR * math.sqrt(enough / law_error))  # a ramp's error is quadratic in its width


def next_smoothing(point: Point, share: float) -> Smoothing:
    if point.system.constraints.has_limits:  # the adjoint moves with the barrier, and a long memory would lag behind
        return around(point.system, point.control.switching, point.smoothing.weight, share * point.smoothing.weight)
    return Smoothing(share * point.smoothing.weight, 1 - share, share * point.control.switching)


def has_vanished(ramp: float, before: float, share: float) -> bool:
    """Whether a ramp has shrunk about as the weight did, to `share`. Then it holds no singular set."""
    return ramp <= share**_VANISHING_ORDER * before


def _solve(
    newton: CoupledNewton, point: Point, patience: float, pace: Pace, least: float
) -> tuple[Point, Iterate | None] | None:
    """Step until a stage is certified, or is solved more exactly than it approximates the problem.

    A point on the way can have a large error and a small decrement. So the decrement is held against the `least`
    error so far, or the weight would fall into round-off.
    """
    progress, decrement, taken = newton.progress, math.inf, 0
    while True:
        goal = progress.gap_goal + point.credit
        near = _NEAR * goal
        if decrement < math.inf or not taken:  # after a shortened step, the stage is not worth testing
            if progress.is_goal_open:
                progress.gap_goal = max(
                    progress.gap_goal, GAP_TOLERANCE * point.rough.objective * point.rough.is_admissible
                )
            least = min(least, point.error)
            if least <= near and point.error <= (near + goal) / 2:
                if certified := certify(point, progress):
                    return point, certified
            elif (least > near and decrement <= pace.decrement * least) or (
                point.unsolved <= pace.mismatch * point.error
            ):
                return point, None
        if taken >= patience:
            return None
        point, decrement = newton.step(point, ROUGH if decrement < near or taken >= _HARD else TWO_DIGITS)
        taken += 1 if decrement < math.inf else 2


def certify(point: Point, progress: Progress) -> Iterate | None:
    """The point's control with a true state and adjoint, if their gap meets the goal. Cheap tests come first."""
    for dual_point in (Iterate.with_zero_adjoint, lambda iterate: iterate):
        is_promising = dual_point(point.rough).mismatch <= progress.gap_goal + point.credit
        if is_promising and progress.certifies(iterate := dual_point(point.exact)):
            return iterate
    return None
