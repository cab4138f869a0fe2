"""The state of a control under a nonlinear equation: by Newton's method, from a guess that the user need not give."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Floats
from .._base.errors import ConvergenceError
from .._base.parallel import largest, total
from .._fem.control import Control
from .._linalg import matrices
from .._linalg.krylov import ROUGH, TIGHT
from .problem import ForwardProblem, Simulation

NO_SOLUTION = "the state equation has no solution, or Newton's method cannot find it,"
_MOST_STEPS = 150
"""From far above, a fourth power loses only a quarter of the state in each."""
_SHORTEST = 1e-3
"""Of the state or of the step, whichever is less: a step that must be shorter leads into a fold."""
_GOOD_CHORD = 0.05
"""A tangent is kept while each step with it leaves at most this share of the error."""
_NOISE = 1e-7
"""Below this share of the state, a step that gains nothing is round-off."""
_MAGNITUDES = 10.0 ** np.arange(-6, 8.1, 0.5)
"""Among these, a constant first guess is looked for."""
_SINGULAR = 1e-13
"""A tangent is singular if its energy is below this share of its diagonal's."""
_SHARES = (1 / 2, 1 / 16, 1)
"""Of the way to either bound: the controls to start from, if the one at rest does not serve."""


class NoState(ConvergenceError):
    """Newton's method found none."""


@dataclass(frozen=True)
class Trial:
    """A state; and unless it is a guess, the load and cost of the control that has it."""

    state: Floats
    load: Floats | None = None
    cost: float = 0.0
    control: Control | None = None
    """None for a mixture of two, which no law gives."""


def first_trial(forward: ForwardProblem) -> Trial:
    """The control at rest; or a stronger one, if that has no state or a singular tangent, as at 0 K. Collective."""
    rest = forward.controls.at_rest()
    try:
        return Trial(_cold_state(forward, rest.load), rest.load, rest.cost, rest)
    except NoState as error:
        failure = error
    controls = forward.controls.without_costs(1.0)
    for share in _SHARES:
        for sign in (-1.0, 1.0):
            settings = np.array([controls.actuators[each].law(np.array([sign]))[0] for each in controls.uniform])
            bound = Control(controls, np.full(forward.space.size, sign), 0.0, settings)
            with suppress(NoState):
                return Trial(_cold_state(forward, rest.load + share * (bound.load - rest.load)))
    raise NoState(
        f"{NO_SOLUTION} for the control nearest to zero ({failure}) or for {2 * len(_SHARES)} others. Check the "
        "nonlinearity's sign: it is a loss, and should rise with the state"
    )


def true_state(forward: ForwardProblem, load: Floats, guess: Floats, has_tangent: bool = True) -> Floats:
    """It starts with the forward problem's present tangent, and may leave another. Raises `NoState`. Collective.

    A step is halved until the next one, under the same tangent, is shorter: Deuflhard's test, which no unit affects.
    """
    state, is_current, step = guess, False, _step(forward, load, guess) if has_tangent else None
    for _ in range(_MOST_STEPS):
        if step is None:
            if faults := [fault for each in forward.equation.nonlinear for fault in each.faults(state)]:
                raise NoState(faults[0])
            forward.linearise(state)
            if (step := _step(forward, load, state)) is None:
                raise NoState("its tangent is singular")
            is_current = True
        size, scale = _size(forward, step), _size(forward, state)
        if size <= TIGHT * scale:
            return state + step
        length, following = 1.0, _step(forward, load, state + step)
        while is_current and not _size(forward, following) <= (1 - length / 4) * size:
            if size <= _NOISE * scale:
                return state
            if (length := length / 2) * size < _SHORTEST * min(size, scale or _MAGNITUDES[0]):
                raise NoState(f"it stalls at a state of magnitude {scale:.6g}")
            following = _step(forward, load, state + length * step)
        state = state + length * step if _size(forward, following) < size else state
        step, is_current = following if _size(forward, following) <= _GOOD_CHORD * size else None, False
    raise NoState(f"it does not settle in {_MOST_STEPS} steps")


def _step(forward: ForwardProblem, load: Floats, state: Floats) -> Floats | None:
    residual = forward.nonlinear_residual(load, state)
    if not total(forward.comm, ~(np.abs(residual) < 1e150)):
        with suppress(ConvergenceError):
            return forward.solve(residual, ROUGH)
    return None


def _size(forward: ForwardProblem, vector: Floats | None) -> float:
    return math.inf if vector is None else largest(forward.comm, np.nan_to_num(np.abs(vector), nan=math.inf))


def _cold_state(forward: ForwardProblem, load: Floats) -> Floats:
    state = true_state(forward, load, _constant_guess(forward, load), has_tangent=False)
    forward.linearise(state)
    with suppress(ConvergenceError):
        probe, dot = forward.solve(forward.space.lumped, ROUGH), forward.space.dot
        if abs(dot(probe, forward.space.lumped)) >= _SINGULAR * dot(
            probe**2, np.abs(matrices.diagonal(forward.operator))
        ):
            return state
    raise NoState("its tangent is singular")


def _constant_guess(forward: ForwardProblem, load: Floats) -> Floats:
    """The constant nearest to zero at which gains and losses balance stably; positive ones come first."""

    def state(level: float) -> Floats:
        return np.where(forward.free, level, forward.boundary_values)

    def surplus(level: float) -> float:
        with np.errstate(all="ignore"):
            return total(forward.comm, forward.nonlinear_residual(load, state(level)))

    if (at_zero := surplus(0.0)) == 0:
        return state(0.0)
    defined = [0.0] if math.isfinite(at_zero) else []
    for sign in (1, -1):
        inner, before = 0.0, at_zero
        for outer in sign * _MAGNITUDES:
            now = surplus(outer)
            defined += [outer] if math.isfinite(now) else []
            if sign * before > 0 >= sign * now:
                from scipy.optimize import bisect

                return state(bisect(surplus, inner, outer, xtol=1e-3 * abs(outer), disp=False))
            inner, before = outer, now
    return state(defined[0] if defined else 0.0)


def simulate(forward: ForwardProblem, control: Control, guess: Floats | None = None) -> Simulation:
    """The state of a control, under any equation. A `guess` is that of a coarser mesh. Collective."""
    state = forward.boundary_values if guess is None else np.where(forward.free, guess, forward.boundary_values)
    if forward.model.is_linear:
        return Simulation(control, forward.state(control.load, state, TIGHT if guess is None else ROUGH))
    if guess is not None:
        with suppress(NoState):
            state = true_state(forward, control.load, state, has_tangent=False)
            forward.linearise(state)
            return Simulation(control, state)
    try:
        return Simulation(control, _cold_state(forward, control.load))
    except NoState as error:
        raise NoState(f"{NO_SOLUTION} for this control ({error})") from None
