"""What one level of a run produces."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from .._base.arrays import Floats
from .._base.parallel import add_up, extremes, total
from .._fem.constraints import Constraints
from .._fem.control import Control
from .._fem.space import Space
from .._optimise.barrier import restored
from .._optimise.iterate import Start
from .._optimise.optimum import Optimum
from .._optimise.system import System
from .estimates.estimates import Estimates
from .exact_errors.norms import Errors
from .history import Row
from .indicators.residual import Indicators
from .marking.request import Level

Facts = dict[str, Any]
"""What the summary says beyond the last row."""
_UNDETERMINED = "The control has no error estimate: on a singular set, very different controls give almost one state."


@dataclass(frozen=True)
class Solution:
    """A solved level: all that output needs, and all that the run needs to go on."""

    state: Floats
    adjoint: Floats
    control: Control
    indicators: Indicators
    dual: Floats
    """The trial state whose adjoint certifies the gap; the next level starts from it."""
    price: float
    pull: Floats
    """The multipliers of the budget, and of the state's limits at the nodes; those of a lower limit are negative."""
    barrier: float
    """That the limits ended with."""
    deviation: Floats | None
    """State minus target at the nodes, and NaN where no target is tracked. Format 1 did not store it."""
    history: tuple[Row, ...]
    facts: Facts
    run: dict[str, Any]
    """What holds for all levels: the problem in words, the options and the versions."""
    stop_reason: str | None
    stored_as: int | None = None
    """The format version, if the level was loaded."""

    @property
    def space(self) -> Space:
        return self.control.space

    @property
    def has_limits(self) -> bool:
        return self.facts.get("limit_violation") is not None

    def for_marking(self) -> Level:
        """Collective."""
        space = self.space
        return Level(space.mesh.mesh, space.function(self.state, "state"), space.function(self.adjoint, "adjoint"))

    def optimum(self, constraints: Constraints) -> Optimum:
        """Collective."""
        row, facts = self.history[-1], self.facts
        numbers = row.objective, row.gap, facts["gap_tolerance"], row.solver, row.iterations
        multipliers = replace(restored(constraints, self.state, self.pull, self.barrier), price=self.price)
        return Optimum(self.state, self.adjoint, self.control, *numbers, self.dual, multipliers)

    def with_estimates(self, estimates: Estimates, seconds: float) -> "Solution":
        """Collective."""
        row = replace(
            self.history[-1],
            seconds=seconds,
            estimate_control=estimates.control,
            estimate_state=estimates.state,
            estimate_objective=estimates.objective,
        )
        share, laws = None, [self.control.parts[number][0].law for number in self.control.controls.pointwise]
        jumps = [jump for law in laws for jump in law.bands.jump if jump > 0]
        if estimates.control is not None and jumps:
            share = min(
                estimates.control / min(jumps) / sum(self.control.measures(self.control.controls.pointwise).values()),
                1.0,
            )
        notes = [estimates.doubt, _UNDETERMINED if estimates.control is None else None]
        facts = {"switched_wrongly": share and float(share), "estimate_notes": list(filter(None, notes))}
        return replace(self, history=(*self.history[:-1], row), facts=self.facts | facts, stored_as=None)

    def hand_on(self, carry: Callable[[Floats], Floats]) -> Start:
        """The start for the next mesh, to which `carry` takes a vector. Collective."""
        row, tolerance = self.history[-1], self.facts["gap_tolerance"]
        vectors = carry(self.dual), carry(self.adjoint), carry(self.control.switching)
        spent = row.gap / tolerance if tolerance else 0.0
        pressure = carry(self.pull / self.space.lumped) if self.has_limits else np.empty(0)
        return Start(
            *vectors,
            self.control.weight,
            row.iterations,
            spent,
            self.control.settings,
            self.price,
            pressure,
            self.facts.get("objective_at_rest", math.nan),
            row.solver,
        )


def make_row(
    level: int, system: System, optimum: Optimum, indicators: Indicators, errors: Errors | None, seconds: float
) -> Row:
    """Collective."""
    eta_state, eta_adjoint = indicators.estimators(system.comm)
    estimator, error = math.hypot(eta_state, eta_adjoint), math.hypot(*astuple(errors)) if errors else 0.0
    return Row(
        level=level,
        cells=system.space.mesh.global_size,
        ndofs=system.ndofs,
        solver=optimum.method,
        iterations=optimum.steps,
        objective=optimum.objective,
        gap=optimum.gap,
        eta_state=eta_state,
        eta_adjoint=eta_adjoint,
        estimator=estimator,
        error_control=errors.control if errors else None,
        error_state=errors.state if errors else None,
        error_adjoint=errors.adjoint if errors else None,
        effectivity=estimator / error if error else None,
        seconds=seconds,
    )


def gather_facts(system: System, optimum: Optimum) -> Facts:
    """Collective."""
    mesh = system.space.mesh
    sizes = mesh.comm.allgather(mesh.size)
    return {
        "dimension": mesh.dim,
        "axisymmetric": mesh.is_axisymmetric,
        "measure": total(mesh.comm, system.equation.cells.measures),
        "gap_tolerance": optimum.gap_tolerance,
        "control_measure": optimum.control.measures(),
        "bang_bang": optimum.control.measures()["between"] == 0,
        "smoothing": optimum.control.weight,
        "certificate": "global" if system.model.is_linear else "stationary",
        **({} if system.model.is_linear else {"objective_at_rest": optimum.objective_at_rest}),
        "control_integral": optimum.control.integral,
        **dict(zip(("state_min", "state_max"), extremes(mesh.comm, optimum.state), strict=True)),
        **{key: fact for each in reversed(system.observations) for key, fact in each.facts(optimum.state).items()},
        "switched_wrongly": None,
        "estimate_notes": [],
        "controls": _describe_controls(optimum.control),
        **_describe_constraints(system.constraints, optimum),
        "cells_per_rank": [min(sizes), max(sizes)],
        **dict(zip(("linear_solves", "linear_iterations"), system.work, strict=True)),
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
        "budget_multiplier": optimum.multipliers.price if constraints.has_budget else None,
        "limit_violation": constraints.violation(optimum.state) if between else None,
        "limit_violation_between_nodes": max(between, default=None),
    }
