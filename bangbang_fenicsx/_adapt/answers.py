"""What an engineer asks of a result: where the heat goes, which limits are reached, and what a plain heater does.

These cost solves, so only the last level gets them. All is collective.
"""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from .._base.errors import ConvergenceError, InputError
from .._base.options import DEFAULT_DOFS, Options
from .._base.parallel import largest
from .._fem.control import Actuator, Controls
from .._forward.balance import heat_balance
from .._forward.problem import ForwardProblem
from .._optimise.optimum import Accuracy, find_optimum
from .._optimise.semilinear import make_system
from .._problem.controls.given import GivenControl
from .._problem.controls.uniform import UniformActuator
from .facts import Facts, describe_observations
from .level import Solution

_UNIFORM = ("uniform_rms_deviation", "uniform_ndofs")
_ENOUGH = {1: 20_000, 2: 20_000, 3: DEFAULT_DOFS}
"""A plain heater has a smooth state, so its deviation is taken from the first level with so many Ndofs, or a
quarter of them with degree 2. A simulation counts no adjoint, so there half as many are the same mesh."""
_ACCURACY = Accuracy(math.inf, 1e-4)


def answers(forward: ForwardProblem, solution: Solution) -> Facts:
    control, state, model = solution.control, solution.state, forward.model
    standings = [each for part in model.constraints for each in part.standing(control, state)]
    for part, own, (_, cells) in zip(model.controls, forward.controls.actuators, control.parts, strict=True):
        standings += part.standing(own, cells, forward.equation.quadrature) if isinstance(part, GivenControl) else []
    facts: Facts = {"balance": heat_balance(forward, control, state), "limits": [each._asdict() for each in standings]}
    if model.is_simulated:
        signs = {"constraints.state_upper": 1, "constraints.state_lower": -1}
        passed = [max(signs[each.name] * (each.value - each.limit), 0.0) for each in standings if each.name in signs]
        facts["limit_violation"] = max(passed, default=None)
    return facts


def settled(solution: Solution) -> Facts:
    """Those of a level that later ones keep."""
    facts = solution.facts
    return {key: facts[key] for key in _UNIFORM} if _is_enough(facts.get("uniform_ndofs", 0), solution) else {}


def _is_enough(ndofs: int, solution: Solution) -> bool:
    space = solution.space
    return ndofs * space.degree**2 * (1 if solution.certificate else 2) >= _ENOUGH[space.dim]


def needs_uniform(solution: Solution, is_last: bool) -> bool:
    is_due = is_last or _is_enough(solution.history[-1].ndofs, solution)
    return is_due and "rms_deviation" in solution.facts and "uniform_ndofs" not in solution.facts


def best_uniform(forward: ForwardProblem, solution: Solution, report: Callable[[str], None]) -> Facts:
    """The deviation that the best single setting of each control reaches, within the bounds and the constraints."""
    own, model, ndofs = forward.controls, forward.model, solution.history[-1].ndofs
    if not model.is_simulated and not len(own.pointwise):
        return dict(zip(_UNIFORM, (solution.facts["rms_deviation"], 0), strict=True))
    parts, deviation = [each.free if isinstance(each, GivenControl) else each for each in model.controls], None
    free = (
        [each.on(forward.space, forward.equation.quadrature) for each in parts] if model.is_simulated else own.actuators
    )
    plain = tuple(map(_uniform, free))
    if (
        plain
        and not any(each.bounds.missing for each in parts)
        and all(each.law.lower < each.law.upper for each in plain)
    ):
        forward.controls = Controls(forward.space, plain)
        try:
            with closing(make_system(forward)) as system:
                optimum = find_optimum(system, None, Options(), _ACCURACY, report)
                deviation = describe_observations(system.observations, optimum.state)["rms_deviation"]
        except (InputError, ConvergenceError):  # no single setting keeps the limits, or has a state
            deviation = None
        finally:
            forward.controls = own
        forward.linearise(solution.state)
    return dict(zip(_UNIFORM, (deviation, ndofs), strict=True))


def _uniform(actuator: Actuator) -> Actuator:
    """With the settings that keep its bounds everywhere."""
    if actuator.is_uniform:
        return actuator
    comm, law, (lower, upper) = actuator.support.space.comm, actuator.law, actuator.bounds
    law = law if lower is None else replace(law, lower=largest(comm, lower, -np.inf))
    law = law if upper is None else replace(law, upper=-largest(comm, -upper, -np.inf))
    return UniformActuator.on(actuator.name, actuator.support, law)
