"""For a control that is far stronger than some material needs: an interior-point method for its bound.

Off its ramp the law is flat, so Newton's model does not see the ramp, and each step is cut short where it first meets
one. A logarithmic barrier gives the law a tail μ / distance, which every step sees. Here that tail is a sum of ever
wider and lower ramps, so the kernel integrates it exactly. It only leads the way: the result has no tail.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from .._base.arrays import Floats
from .._base.parallel import largest
from .._cutting.cells import CellControl
from .._cutting.law import ControlLaw
from .._fem.control import Actuator, Control
from .._linalg.krylov import ROUGH
from .coupled import CoupledNewton
from .iterate import GAP_TOLERANCE, Iterate, Smoothing
from .point import Point
from .stages import certify
from .system import System

METHOD = "barrier"
"""Its name in the history."""
_SIGNS = {"upper": 1, "lower": -1}
_WIDENING = 8.0
"""From one ramp of a tail to the next. Each ramp costs a pass of the kernel, and fewer take more steps."""
_WEIGHT_FALL, _BARRIER_FALL = 0.1, 0.2
"""The share that a stage keeps of one of the two. After an easy stage, the barrier falls twice."""
_EASY = 3
_CENTRED = 0.1
"""A stage is solved once Newton's decrement is below this share of the barrier."""
_GOAL_SHARE = 0.3
"""Of the allowed gap, for the barrier and for the ramp each."""
_LAST_BARRIER = 1e-9
"""Of that share. If the tail cannot be taken off by then, round-off is in the way."""
_MOST_STAGES, _MOST_STEPS, _PLAIN_STEPS = 100, 40, 6


@dataclass(frozen=True, eq=False)
class _SoftControl(Control):
    """Only its load and its derivative mean anything."""

    softness: float
    reach: float

    @cached_property
    def parts(self) -> list[tuple[Actuator, CellControl]]:
        own, tails = Control(self.controls, self.switching, self.weight, self.settings).parts, []
        for number in self.controls.pointwise:
            (actuator, cells), ends = own[number], {}
            for side, edge, distance in _edges(cells.law):
                ramps = list(self._tail(cells, _SIGNS[side], edge, distance))
                tails += [(actuator, ramp) for ramp in ramps]
                # The tail's height comes off the bound, or the control would pass that by the root of the barrier.
                ends[side] = getattr(cells.law, side) - sum(getattr(ramp.law, side) for ramp in ramps)
            own[number] = actuator, replace(cells, law=replace(cells.law, **ends))
        return own + tails

    def _tail(self, cells: CellControl, sign: int, edge: float, distance: float) -> Iterator[CellControl]:
        tikhonov, softness, highest = cells.law.tikhonov, self.softness, distance / _WIDENING
        narrowest = max(math.sqrt(tikhonov * softness), softness / highest)
        # The widths are fixed powers, so that the ramps stay in place while the barrier falls.
        first, last = (math.floor(math.log(each, _WIDENING)) for each in (narrowest, max(self.reach, narrowest)))
        for width in _WIDENING ** np.arange(first, last + 2.0):
            height = min(softness / width, width / tikhonov, highest)
            ramp = ControlLaw(min(sign * height, 0.0), max(sign * height, 0.0), width / height)
            yield replace(cells, law=ramp, coefficients=cells.coefficients - (edge + sign * width), bounds=(None, None))


def _edges(law: ControlLaw) -> Iterator[tuple[str, float, float]]:
    """Of the plateau nearest to zero: the bound that the control leaves it for, where, and how far off that is."""
    bands = law.bands
    plateaus = np.flatnonzero(bands.slope[:-1] == 0)
    for band in plateaus[np.argsort(np.abs(bands.low[plateaus]))[:1]]:
        for side, level in (("upper", band - 1), ("lower", band)):
            if 0 <= level < len(bands.levels):
                yield side, float(bands.levels[level]), float(abs(getattr(law, side) - bands.low[band]))


@dataclass(frozen=True, eq=False)
class _Softening(Smoothing):
    method: ClassVar[str] = METHOD

    softness: float = 0.0
    """μ, for each unit of the controls' measure."""
    reach: float = 0.0
    """How far the tails go."""

    def control(self, system: System, gradient: Floats, settings: Floats | None = None) -> Control:
        plain = super().control(system, gradient, settings)
        return _SoftControl(plain.controls, gradient, self.weight, plain.settings, self.softness, self.reach)


def follow_barrier(newton: CoupledNewton, point: Point) -> Iterate | None:
    """From a cold start. In turns, lower the weight until its error is below the barrier, and then the barrier."""
    progress, system = newton.progress, point.system
    measure, weight = sum(point.control.measures(system.controls.pointwise).values()), point.smoothing.weight
    barrier, dual_point = progress.gap_goal / GAP_TOLERANCE, None
    for _ in range(_MOST_STAGES):
        before, reach = progress.steps, largest(system.comm, np.abs(point.gradient))
        point = newton.relax(point, _Softening(weight, softness=barrier / measure, reach=reach))
        for _ in range(_MOST_STEPS):
            point, decrement = newton.step(point, ROUGH)
            if decrement <= _CENTRED * barrier:
                break
        plain, goal = replace(point, smoothing=Smoothing(weight)), _GOAL_SHARE * progress.gap_goal
        if plain.law_error > max(barrier, goal):
            weight *= _WEIGHT_FALL
            continue
        share = _BARRIER_FALL ** (2 if progress.steps - before <= _EASY else 1)
        if barrier <= goal:
            dual_point = dual_point or plain.dual_point(plain.true_adjoint)
            if result := _without_tails(newton, plain, dual_point):
                return result
        if (barrier := share * barrier) < _LAST_BARRIER * goal:
            break
    return None


def _without_tails(newton: CoupledNewton, point: Point, dual_point: Iterate) -> Iterate | None:
    """The barrier keeps the dual point's adjoint off the ramp, where a huge bound would multiply its round-off."""
    for _ in range(_PLAIN_STEPS):
        point = newton.step(point, ROUGH).point
        if result := certify(point, newton.progress):
            return result
        if point.unsolved <= newton.progress.gap_goal and newton.progress.certifies(
            result := point.exact.with_dual_point(dual_point)
        ):
            return result
    return None
