"""What one level of a run produces."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import Any

from .._arrays import Floats
from .._control.law import ControlLaw
from .._discrete.control import Control
from .._discrete.space import Space
from .._discrete.system import System
from .._history import Row
from .._parallel import total
from .._solvers.iterate import Start
from .._solvers.optimum import Optimum
from .errors import Errors
from .indicators import Indicators


@dataclass(frozen=True)
class Solution:
    """A solved level: all that output needs, and all that the run needs to go on."""

    state: Floats
    adjoint: Floats
    control: Control
    indicators: Indicators
    dual: Floats
    """The trial state whose adjoint certifies the gap; the next level starts from it."""
    history: tuple[Row, ...]
    facts: dict[str, Any]
    """What the summary says beyond the last row."""
    run: dict[str, Any]
    """What holds for all levels: the problem in words, the options and the versions."""
    stop_reason: str | None

    @property
    def space(self) -> Space:
        return self.control.support.space

    def hand_on(self, carry: Callable[[Floats], Floats], law: ControlLaw) -> Start:
        """The start for the next mesh, to which `carry` takes a vector. `law` is the problem's own. Collective."""
        row, tolerance = self.history[-1], self.facts["gap_tolerance"]
        vectors = carry(self.dual), carry(self.adjoint), carry(self.control.switching)
        weight = self.control.law.tikhonov - law.tikhonov
        return Start(*vectors, weight, row.iterations, row.gap / tolerance if tolerance else 0.0)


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


def gather_facts(system: System, optimum: Optimum) -> dict[str, Any]:
    """Collective."""
    mesh = system.space.mesh
    sizes = mesh.comm.allgather(mesh.size)
    return {
        "dimension": mesh.dim,
        "measure": total(mesh.comm, mesh.volumes),
        "gap_tolerance": optimum.gap_tolerance,
        "control_measure": optimum.measures,
        "bang_bang": optimum.measures["between"] == 0,
        "smoothing": optimum.control.law.tikhonov - system.law.tikhonov,
        "cells_per_rank": [min(sizes), max(sizes)],
        "linear_solves": system.solver.solves,
        "linear_iterations": system.solver.iterations,
    }
