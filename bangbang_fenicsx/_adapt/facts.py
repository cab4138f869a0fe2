"""The numbers of a level: its row in the history, and what the summary says beyond that."""

import math
from dataclasses import astuple
from typing import Any

import numpy as np

from .._base.parallel import add_up, extremes, total
from .._fem.constraints import Constraints
from .._fem.control import Control
from .._forward.problem import ForwardProblem, Simulation
from .._optimise.optimum import Optimum
from .exact_errors.norms import Errors
from .history import Row
from .indicators.residual import Indicators

Facts = dict[str, Any]
"""What the summary says beyond the last row."""


def make_row(
    level: int,
    forward: ForwardProblem,
    optimum: Optimum | None,
    indicators: Indicators,
    errors: Errors | None,
    seconds: float,
) -> Row:
    """Collective."""
    eta_state, eta_adjoint = indicators.estimators(forward.comm)
    estimator, error = math.hypot(eta_state, eta_adjoint), math.hypot(*astuple(errors)) if errors else 0.0
    return Row(
        level=level,
        cells=forward.space.mesh.global_size,
        ndofs=optimum.system.ndofs if optimum else forward.unknowns,
        solver=optimum.method if optimum else "forward",
        iterations=optimum.steps if optimum else 0,
        objective=optimum.objective if optimum else 0.0,
        gap=optimum.gap if optimum else 0.0,
        eta_state=eta_state,
        eta_adjoint=eta_adjoint,
        estimator=estimator,
        error_control=errors.control if errors else None,
        error_state=errors.state if errors else None,
        error_adjoint=errors.adjoint if errors else None,
        effectivity=estimator / error if error else None,
        seconds=seconds,
    )


def gather_facts(forward: ForwardProblem, simulation: Simulation, optimum: Optimum | None) -> Facts:
    """Collective."""
    mesh, (control, state) = forward.space.mesh, simulation
    sizes = mesh.comm.allgather(mesh.size)
    return {
        "dimension": mesh.dim,
        "axisymmetric": mesh.is_axisymmetric,
        "measure": total(mesh.comm, forward.equation.cells.measures),
        "control_measure": control.measures(),
        "bang_bang": control.measures()["between"] == 0,
        "control_integral": control.integral,
        **dict(zip(("state_min", "state_max"), extremes(mesh.comm, state), strict=True)),
        **(_describe_optimum(optimum) if optimum else {}),
        "switched_wrongly": None,
        "estimate_notes": [],
        "controls": _describe_controls(control),
        "cells_per_rank": [min(sizes), max(sizes)],
        **dict(zip(("linear_solves", "linear_iterations"), forward.work, strict=True)),
    }


def _describe_optimum(optimum: Optimum) -> Facts:
    system, is_linear = optimum.system, optimum.system.forward.model.is_linear
    return {
        "gap_tolerance": optimum.gap_tolerance,
        "smoothing": optimum.control.weight,
        "slack_used": optimum.is_smooth,
        "certificate": "global" if is_linear else "stationary",
        **({} if is_linear else {"objective_at_rest": optimum.objective_at_rest}),
        **{key: fact for each in reversed(system.observations) for key, fact in each.facts(optimum.state).items()},
        **_describe_constraints(system.constraints, optimum),
    }


def _describe_controls(control: Control) -> list[Facts]:
    parts, result = control.parts, []
    integrals = np.array([control.integral])
    if len(parts) > 1:
        integrals = add_up(
            control.space.comm, [cells.loads().sum(axis=1) @ each.support.patch.sizes for each, cells in parts]
        )
    for number, (actuator, cells) in enumerate(parts):
        sets = control.measures(slice(number, number + 1))
        result.append({"name": actuator.name, "integral": float(integrals[number]), "measure": sum(sets.values())})
        result[-1] |= {"on": "facets" if actuator.support.patch.on_facets else "cells", "control_measure": sets}
        result[-1] |= {"value": cells.law.lower} if actuator.is_uniform else {}
    return result


def _describe_constraints(constraints: Constraints, optimum: Optimum) -> Facts:
    between = [overshoot(optimum.state)[1] for overshoot in constraints.overshoots]
    return {
        "budget_multiplier": optimum.multipliers.budget if constraints.has_budget else None,
        "limit_violation": constraints.violation(optimum.state) if between else None,
        "limit_violation_between_nodes": max(between, default=None),
    }
