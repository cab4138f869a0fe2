"""The numbers of a level: its row in the history, and what the summary says beyond that."""

import math
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.parallel import extremes, total, worst
from .._fem.constraints import Constraints
from .._fem.control import Control
from .._fem.equation import Equation
from .._fem.observation import Observation
from .._fem.space import Space
from .._forward.problem import Simulation
from .._mesh.patch import Locus
from .._optimise.optimum import Optimum
from .equations import Equations
from .exact_errors.norms import Errors
from .history import Row
from .indicators.residual import Indicators

Facts = dict[str, Any]
"""What the summary says beyond the last row."""
_PLACES = {Locus.INTERFACE: "interface", Locus.FACE: "faces", Locus.BOTH_FACES: "faces"}


def make_row(
    level: int,
    equations: Equations,
    state: Floats,
    optimum: Optimum | None,
    indicators: Indicators,
    errors: Errors | None,
    seconds: float,
) -> Row:
    """Collective."""
    forward = equations.forward
    eta_state, eta_adjoint = indicators.estimators(forward.comm)
    estimator, error = math.hypot(eta_state, eta_adjoint), math.hypot(*filter(None, astuple(errors))) if errors else 0.0
    return Row(
        level=level,
        cells=forward.space.mesh.global_size,
        ndofs=optimum.system.ndofs if optimum else forward.unknowns,
        solver=optimum.method if optimum else "forward",
        iterations=optimum.steps if optimum else 0,
        objective=optimum.objective if optimum else _objective(equations, state),
        gap=optimum.gap if optimum else None,
        eta_state=eta_state,
        eta_adjoint=eta_adjoint,
        estimator=estimator,
        error_control=errors.control if errors else None,
        error_state=errors.state if errors else None,
        error_adjoint=errors.adjoint if errors else None,
        effectivity=estimator / error if error else None,
        seconds=seconds,
    )


def _objective(equations: Equations, state: Floats) -> float | None:
    """Of a simulation."""
    if not equations.observations:
        return None
    return sum(each.value(state) for each in equations.observations) + equations.forward.controls.at_rest().cost


def gather_facts(
    equations: Equations, simulation: Simulation, optimum: Optimum | None, deviation: Floats | None
) -> Facts:
    """Collective."""
    forward = equations.forward
    return {
        **describe_state(forward.equation, simulation, equations.observations, deviation, optimum is not None),
        **(_describe_optimum(optimum) if optimum else {"certificate": None}),
        **dict(zip(("linear_solves", "linear_iterations"), forward.work, strict=True)),
    }


def describe_state(
    equation: Equation,
    simulation: Simulation,
    observations: Sequence[Observation],
    deviation: Floats | None,
    is_optimal: bool,
) -> Facts:
    """Collective."""
    mesh, (control, state) = equation.space.mesh, simulation
    observed, sizes = describe_observations(observations, state), mesh.comm.allgather(mesh.size)
    return {
        "dimension": mesh.dim,
        "axisymmetric": mesh.is_axisymmetric,
        "plate": mesh.thickness is not None,
        "measure": total(mesh.comm, equation.cells.measures),
        "control_integral": control.integral,
        **dict(zip(("state_min", "state_max"), extremes(mesh.comm, state), strict=True)),
        **observed,
        **({} if deviation is None else _worst_deviation(equation.space, deviation, observed.get("sensors", []))),
        "switched_wrongly": None,
        "estimate_notes": [],
        "controls": _describe_controls(control, is_optimal),
        "cells_per_rank": [min(sizes), max(sizes)],
    }


def describe_observations(observations: Sequence[Observation], state: Floats) -> Facts:
    """Where two have the same key, the first one's counts. Collective."""
    return {key: fact for each in reversed(observations) for key, fact in each.facts(state).items()}


def _worst_deviation(space: Space, deviation: Floats, sensors: list[Facts]) -> Facts:
    """At the nodes and the sensors."""
    found = [[abs(miss := each["state"] - each["value"]), miss, each["point"]] for each in sensors]
    found += filter(None, [worst(space.comm, np.abs(deviation), deviation, space.points)])
    magnitude, signed, point = max(found, default=[None] * 3)
    return {"max_deviation": magnitude, "max_deviation_at": point, "worst_deviation": signed}


def _describe_optimum(optimum: Optimum) -> Facts:
    system, is_linear, sets = optimum.system, optimum.system.forward.model.is_linear, optimum.control.measures()
    return {
        "control_measure": sets,
        "bang_bang": sets["between"] == 0,
        "gap_tolerance": optimum.gap_tolerance,
        "smoothing": optimum.control.weight,
        "slack_used": optimum.is_smooth,
        "certificate": "global" if is_linear else "stationary",
        **({} if is_linear else {"objective_at_rest": optimum.objective_at_rest}),
        **_describe_constraints(system.constraints, optimum),
    }


def _describe_controls(control: Control, is_optimal: bool) -> list[Facts]:
    result = []
    for number, (actuator, cells) in enumerate(control.parts):
        sets, patch = control.measures(slice(number, number + 1)), actuator.support.patch
        result.append(
            {"name": actuator.name, "integral": float(control.integrals[number]), "measure": sum(sets.values())}
        )
        result[-1] |= {"on": _PLACES.get(patch.locus, "facets" if patch.on_facets else "cells")}
        result[-1] |= {"control_measure": sets} if is_optimal else {}
        if actuator.kind == "uniform":
            result[-1] |= {"value": cells.law.lower * (actuator.unit_total or 1.0), "total": bool(actuator.unit_total)}
    return result


def _describe_constraints(constraints: Constraints, optimum: Optimum) -> Facts:
    between = [overshoot(optimum.state)[1] for overshoot in constraints.overshoots]
    return {
        "budget_multiplier": optimum.multipliers.budget if constraints.has_budget else None,
        "limit_violation": constraints.violation(optimum.state) if between else None,
        "limit_violation_between_nodes": max(between, default=None),
    }
