"""Runs that end at an accuracy which the user names: when they stop, how far they have to go, and where they refine."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Floats
from .._base.options import Options
from .._base.parallel import Comm, total
from .._fem.equation import Equation
from .estimates.estimates import Estimates
from .facts import Facts
from .history import Row
from .indicators.residual import Indicators

_MARGIN = 1.15
"""A step aims this far beyond the size that is predicted to meet the goal, since one more level costs far more."""
_SURELY_BEYOND = 10
"""A prediction from a coarse mesh may be too large by this factor."""
_BACKGROUND = 1e-3
"""The weight of the usual indicator, which decides where the others vanish."""
_ROUND_OFF = 1e-13
"""No error can be told from zero below this share of its quantity."""


@dataclass(frozen=True)
class Plan:
    """What the goals ask for after a level."""

    stop_reason: str | None = None
    warning: str | None = None
    ndofs: float = math.inf
    """The size that is predicted to meet them."""
    open_goals: tuple[str, ...] = ()


def make_plan(
    options: Options, history: Sequence[Row], estimates: Estimates | None, facts: Facts, capacity: int
) -> Plan:
    """All goals must be met. One that cannot be is given up, and ends the run unless a size rule leads on."""
    if estimates is None:
        return Plan(None if options.dofs or options.levels else "no estimate")
    row, sizes, lost = history[-1], {}, Plan()
    for name, goal in options.goals.items():
        estimate, lasting = getattr(estimates, name), estimates.lasting if name == "objective" else 0.0
        if estimate is not None and estimate < goal:
            continue
        size = math.inf
        if estimate is not None and lasting < goal:
            size = row.ndofs * ((estimate - lasting) / (goal - lasting)) ** (1 / _rate(name, options, history, facts))
        obstacle = _obstacle(name, goal, estimates, size / capacity, _magnitude(name, row, facts))
        if obstacle and not estimates.is_coarse:
            lost = Plan(obstacle[0], f"{name}_tolerance = {goal:g} cannot be met: {obstacle[1]}")
        elif estimate is not None:
            sizes[name] = size
    if sizes:
        return Plan(None, lost.warning, _MARGIN * max(sizes.values()), tuple(sizes))
    if lost.stop_reason:
        return Plan(None, lost.warning) if options.dofs or options.levels else lost
    if estimates.is_coarse:
        return Plan()
    return Plan(max(options.goals, key=lambda name: getattr(estimates, name) / options.goals[name]) + "_tolerance")


def _obstacle(name: str, goal: float, estimates: Estimates, load: float, magnitude: float) -> tuple[str, str] | None:
    """The reason to stop, and its explanation. `load` is the predicted size over what the memory holds."""
    if (estimate := getattr(estimates, name)) is None:
        return "no estimate", "the control is not determined on its singular set. Give state_tolerance instead."
    if goal < _ROUND_OFF * magnitude:
        return "goal below round-off", f"double precision ends at about {_ROUND_OFF * magnitude:.0e}."
    if name == "objective" and estimates.lasting >= goal:
        if estimate > 2 * estimates.lasting:
            return None
        return "goal below lasting error", (
            f"{estimates.lasting:.1e} of the error is the gap, or lies in the curves of the first mesh. Give less "
            "slack, or a first mesh of a higher order."
        )
    if load > _SURELY_BEYOND:
        return "goal beyond memory", f"it would take about {load:.2g} times the memory. Ask for less, or try degree 2."
    return None


def _magnitude(name: str, row: Row, facts: Facts) -> float:
    if name == "state":
        return max(abs(facts["state_min"]), abs(facts["state_max"])) * math.sqrt(facts["measure"])
    return abs(facts["control_integral"]) if name == "control" else row.objective or 0.0


def _rate(name: str, options: Options, history: Sequence[Row], facts: Facts) -> float:
    """The power of Ndofs by which an error falls: the optimal one, or that of the last levels if it is better."""
    optimal = (2 * options.degree if name == "objective" else options.degree + 1) / facts["dimension"]
    rows = [row for row in history[-3:] if row[f"estimate_{name}"] and row.ndofs]
    if len(rows) < 3 or rows[-1].ndofs < 2 * rows[0].ndofs:
        return optimal
    seen = math.log(rows[0][f"estimate_{name}"] / rows[-1][f"estimate_{name}"], rows[-1].ndofs / rows[0].ndofs)
    return float(np.clip(seen, optimal, 1.5 * optimal))


def weigh(
    equation: Equation, plain: Indicators, gaps: Indicators, estimates: Estimates, goals: dict[str, float]
) -> Floats:
    """An indicator whose square is each cell's part in the errors, each in units of its goal. Collective.

    The parts that the enriched solution has measured are spread over the cells as the indicators of their causes are.
    """
    comm, mesh, sources = equation.space.comm, equation.space.mesh, estimates.sources
    assert sources is not None
    both = plain.joined(gaps)
    anywhere = _shares(comm, both.unit_free(mesh).combined(1) ** 2)
    control = anywhere
    if estimates.control:
        control = _shares(comm, sources.local_control + sources.remote_control * anywhere)
    state = sources.own_state * _shares(comm, both.state**2) + sources.controlled_state * control
    # The objective's error is the state's residual times the adjoint's error.
    products = equation.scale * plain.state * plain.adjoint * mesh.volumes ** (0.5 - 2 / mesh.dim)
    geometric = sources.geometric_objective / (estimates.objective or 1.0)
    objective = (1 - geometric) * _shares(comm, products) + geometric * _shares(comm, gaps.state**2)
    parts = {"control": control, "state": _shares(comm, state), "objective": _shares(comm, objective)}
    return np.sqrt(
        sum(getattr(estimates, name) / goal * parts[name] for name, goal in goals.items()) + _BACKGROUND * anywhere
    )


def _shares(comm: Comm, values: Floats) -> Floats:
    return values / (total(comm, values) or 1.0)
