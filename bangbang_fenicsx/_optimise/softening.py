"""The last resort, for a control that is far stronger than some material needs: a barrier for its bound.

Off its ramp the law is flat, so Newton's model does not see the ramp, and each step is cut short where it first meets
one. A logarithmic barrier gives the law a tail μ / distance, which every step sees. Here that tail is a sum of ever
wider and lower ramps, so the kernel integrates it exactly. It only leads the way: the result has no tail.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._base.parallel import largest
from .._cutting.cells import CellControl
from .._cutting.law import ControlLaw
from .._fem.control import Actuator, Control
from .._linalg.krylov import ROUGH
from .iterate import GAP_TOLERANCE, Iterate, Smoothing
from .path import certify
from .point import Point
from .steps import CoupledNewton
from .tuning import FALL, INNER_SHARE, MOST_ATTEMPTS, MOST_ITERATIONS, TRIAL_STEPS

_WIDENING = 8.0
"""From one ramp of a tail to the next. Each ramp costs a pass of the kernel, and fewer take more steps."""
_BARRIER_FALL = 0.2


@dataclass(frozen=True, eq=False)
class _SoftControl(Control):
    """Only its load and its derivative mean anything."""

    softness: float = 0.0
    """μ, for each unit of the controls' measure."""
    reach: float = 0.0

    @cached_property
    def parts(self) -> list[tuple[Actuator, CellControl]]:
        parts = Control(self.controls, self.switching, self.weight, self.settings).parts
        for number in self.controls.pointwise:
            actuator, cells = parts[number]
            above, below = ([*self._tail(cells, sign)] for sign in (1, -1))
            # The tail's height comes off the bound, or the control would pass that by the root of the barrier.
            upper = cells.law.upper - sum(ramp.law.upper for ramp in above)
            lower = cells.law.lower - sum(ramp.law.lower for ramp in below)
            parts[number] = actuator, replace(cells, law=replace(cells.law, lower=lower, upper=upper))
            parts += [(actuator, ramp) for ramp in above + below]
        return parts

    def _tail(self, cells: CellControl, sign: int) -> Iterator[CellControl]:
        """From the plateau nearest to zero, towards the upper or the lower bound."""
        law, bands = cells.law, cells.law.bands
        band = min(np.flatnonzero(bands.slope[:-1] == 0), key=lambda each: abs(bands.low[each]), default=-1)
        if not 0 <= (level := band - (sign > 0)) < len(bands.levels):
            return
        highest = abs((law.upper if sign > 0 else law.lower) - bands.low[band]) / _WIDENING
        narrowest = max(math.sqrt(law.tikhonov * self.softness), self.softness / highest)
        # The widths are fixed powers, so that the ramps stay in place while the barrier falls.
        first, last = (math.floor(math.log(each, _WIDENING)) for each in (narrowest, max(self.reach, narrowest)))
        for width in _WIDENING ** np.arange(first, last + 2.0):
            height = min(self.softness / width, width / law.tikhonov, highest)
            ramp = ControlLaw(min(sign * height, 0.0), max(sign * height, 0.0), width / height)
            shifted = cells.coefficients - (bands.levels[level] + sign * width)
            yield replace(cells, law=ramp, coefficients=shifted, bounds=(None, None))


def follow_barrier(newton: CoupledNewton, point: Point) -> Iterate | None:
    """From a cold start. In turns, lower the weight until its error is below the barrier, and then the barrier."""
    progress, system, weight, dual_point = newton.progress, point.system, point.smoothing.weight, None
    measure, goal = sum(point.control.measures(system.controls.pointwise).values()), INNER_SHARE * progress.gap_goal
    barrier = progress.gap_goal / GAP_TOLERANCE
    progress.methods.append("barrier")
    for _ in range(MOST_ITERATIONS):
        soft = partial(_SoftControl, softness=barrier / measure, reach=largest(system.comm, np.abs(point.gradient)))
        point = newton.correct(replace(point, smoothing=Smoothing(weight, kind=soft)), ROUGH).point
        for _ in range(MOST_ATTEMPTS):
            point, decrement, length = newton.step(point, ROUGH)
            if length == 1 and decrement <= FALL * barrier:
                break
        if (plain := replace(point, smoothing=Smoothing(weight))).law_error > max(barrier, goal):
            weight *= FALL
            continue
        for _ in range(TRIAL_STEPS if barrier <= goal else 0):
            # The barrier keeps this adjoint off the ramp, where a huge bound would multiply its round-off.
            dual_point = dual_point or plain.dual_point(plain.true_adjoint)
            plain = newton.step(plain, ROUGH).point
            if progress.certifies(result := certify(plain, progress) or plain.exact.with_dual_point(dual_point)):
                return result
        barrier *= _BARRIER_FALL
    return None
