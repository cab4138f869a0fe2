"""What one level of a run produces."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from typing import Any

from .._arrays import Floats
from .._discrete.control import Control
from .._discrete.space import Space
from .._discrete.system import System
from .._estimates.estimates import Estimates
from .._history import Row
from .._parallel import largest, total
from .._solvers.iterate import Start
from .._solvers.optimum import Optimum
from .errors import Errors
from .indicators import Indicators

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
    def optimum(self) -> Optimum:
        row, facts = self.history[-1], self.facts
        numbers = row.objective, row.gap, facts["gap_tolerance"], row.solver, row.iterations
        return Optimum(self.state, self.adjoint, self.control, *numbers, self.dual)

    def with_estimates(self, estimates: Estimates, seconds: float) -> "Solution":
        row = replace(
            self.history[-1],
            seconds=seconds,
            estimate_control=estimates.control,
            estimate_state=estimates.state,
            estimate_objective=estimates.objective,
        )
        share, jumps = None, self.control.parts[0][1].law.bands.jump
        if estimates.control is not None and jumps.any():
            share = min(estimates.control / jumps[jumps > 0].min() / sum(self.facts["control_measure"].values()), 1.0)
        notes = [estimates.doubt, _UNDETERMINED if estimates.control is None else None]
        facts = {"switched_wrongly": share and float(share), "estimate_notes": list(filter(None, notes))}
        return replace(self, history=(*self.history[:-1], row), facts=self.facts | facts, stored_as=None)

    def hand_on(self, carry: Callable[[Floats], Floats]) -> Start:
        """The start for the next mesh, to which `carry` takes a vector. Collective."""
        row, tolerance = self.history[-1], self.facts["gap_tolerance"]
        vectors = carry(self.dual), carry(self.adjoint), carry(self.control.switching)
        return Start(*vectors, self.control.weight, row.iterations, row.gap / tolerance if tolerance else 0.0)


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
        "measure": total(mesh.comm, system.equation.cells.measures),
        "gap_tolerance": optimum.gap_tolerance,
        "control_measure": optimum.control.measures(),
        "bang_bang": optimum.control.measures()["between"] == 0,
        "smoothing": optimum.control.weight,
        "certificate": "global",
        "control_integral": optimum.control.integral,
        "state_min": -largest(mesh.comm, -optimum.state, -math.inf),
        "state_max": largest(mesh.comm, optimum.state, -math.inf),
        **{key: fact for each in reversed(system.observations) for key, fact in each.facts(optimum.state).items()},
        "switched_wrongly": None,
        "estimate_notes": [],
        "cells_per_rank": [min(sizes), max(sizes)],
        "linear_solves": system.solver.solves,
        "linear_iterations": system.solver.iterations,
    }
