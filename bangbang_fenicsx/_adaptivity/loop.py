"""The adaptive loop: solve, estimate, stop, mark, refine."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial

from .._arrays import Ints
from .._discrete import matrices
from .._discrete.data import PAPER_QUADRATURE, level_quadrature
from .._discrete.krylov import Hierarchy
from .._discrete.space import Space
from .._discrete.system import System
from .._errors import ConvergenceError
from .._history import Row
from .._memory import capacity
from .._mesh.refinement import refine
from .._options import Options
from .._parallel import total, warn
from .._problem.model import Model
from .._solvers.optimum import Optimum, Start, find_optimum
from .errors import measure_errors
from .indicators import Indicators, estimate
from .level import Solution
from .marking import mark

Report = Callable[[str], None]
"""Told what a level is doing, on every rank at the same points. It may raise to interrupt the run."""


def adapt(model: Model, options: Options, report: Report, last: Solution | None = None) -> Iterator[Solution]:
    """Yield each level as it is finished, from the initial mesh or from the one after `last`. Collective."""
    with closing(_Run(model, options, report, last)) as run:
        bisections = None if last is None else run.mark(last)
        if last is not None and (reason := run.stop_reason(last, bisections)):
            yield replace(last, stop_reason=reason)
            return
        while True:
            system, start = run.refine(last, bisections)
            with closing(system):
                optimum = run.solve(system, start, last)
                last = run.record(system, optimum, run.estimate(system, optimum), last)
            del system, start, optimum
            bisections = run.mark(last)
            last = replace(last, stop_reason=run.stop_reason(last, bisections))
            yield last
            if last.stop_reason:
                return


class _Run:
    """The steps of the loop, and the little that outlives a level."""

    def __init__(self, model: Model, options: Options, report: Report, last: Solution | None) -> None:
        self.model, self.options, self.comm, self.dim = model, options, model.mesh.comm, model.mesh.dim
        self._report, self._level = report, len(last.history) if last else 0
        self._started = time.monotonic() - (last.history[-1].seconds if last else 0.0)
        self._capacity = capacity(self.comm, self.dim)
        self._hierarchy = Hierarchy(self.comm, self.dim)

    def close(self) -> None:
        self._hierarchy.destroy()

    def report(self, message: str) -> None:
        self._report(f"level {self._level}: {message}")

    def refine(self, last: Solution | None, bisections: Ints | None) -> tuple[System, Start | None]:
        """The next level's equations, and the last solution carried over to them."""
        start, prolongation = None, None
        if last is None or bisections is None:
            space = Space(self.model.mesh, self.options.degree)
        else:
            self.report("refining")
            refinement = refine(last.space.mesh, bisections)
            space = Space(refinement.mesh, self.options.degree)
            prolongation = matrices.prolongation(last.space, space, refinement)
            del refinement
            carry, control = partial(matrices.multiply, prolongation), last.control
            nodal = None if control.law == self.model.law else carry(control.law(control.switching))
            start = Start(carry(last.dual), carry(last.adjoint), nodal)
        self.report(f"assembling on {space.mesh.global_size:,} cells")
        quadrature = PAPER_QUADRATURE if self.options.paper else level_quadrature(space.mesh, space.degree)
        system = System(self.model, space, quadrature)
        try:
            system.prepare(self._hierarchy, prolongation)
        except ConvergenceError as error:
            raise ConvergenceError(f"Level {self._level} did not converge: {error}; the gap was not yet known.") from error
        return system, start

    def solve(self, system: System, start: Start | None, last: Solution | None) -> Optimum:
        """A level on the way is solved to a small share of its discretisation error, and the last one fully."""
        is_last = last is None or self.options.tolerance or self._size_rule(system.ndofs)
        accuracy = 0.0 if is_last or last is None else 1e-6 * last.history[-1].eta_state
        try:
            return find_optimum(system, start, self.options, accuracy, self.report)
        except ConvergenceError as error:
            raise ConvergenceError(f"Level {self._level} did not converge: {error}.") from error

    def estimate(self, system: System, optimum: Optimum) -> Indicators:
        self.report("estimating the error")
        return estimate(system, optimum)

    def record(self, system: System, optimum: Optimum, indicators: Indicators, last: Solution | None) -> Solution:
        mesh = system.space.mesh
        etas = indicators.estimators(self.comm)
        errors: tuple[float | None, ...] = (None,) * 4
        if self.model.exact and self.options.errors:
            self.report("measuring the exact errors")
            found = measure_errors(self.model.exact, self.model.law, optimum.state, optimum.adjoint, optimum.control)
            size = math.hypot(found.control, found.state, found.adjoint)
            errors = (found.control, found.state, found.adjoint, math.hypot(*etas) / size if size else None)
        seconds = self.comm.bcast(time.monotonic() - self._started)
        row = Row(self._level, mesh.global_size, system.ndofs, optimum.method, optimum.steps, optimum.objective,
                  optimum.gap, *etas, math.hypot(*etas), *errors, seconds)
        facts = {
            "dimension": self.dim,
            "measure": total(self.comm, mesh.volumes),
            "gap_tolerance": optimum.gap_tolerance,
            "control_measure": optimum.measures,
            "bang_bang": optimum.measures["between"] == 0,
            "cells_per_rank": [min(sizes := self.comm.allgather(mesh.size)), max(sizes)],
            "linear_solves": system.solver.solves,
            "linear_iterations": system.solver.iterations,
        }
        self._level += 1
        history = (*(last.history if last else ()), row)
        return Solution(optimum.state, optimum.adjoint, optimum.control, indicators, optimum.dual, history, facts, None)

    def mark(self, solution: Solution) -> Ints | None:
        """The bisections of the next step, or None if a stopping rule holds."""
        row = solution.history[-1]
        if self._rule(row):
            return None
        room = (1.05 * self.options.dofs + 100_000) / max(row.ndofs, 1) if self.options.dofs else math.inf
        return mark(solution.space.mesh, solution.indicators, self.options, room)

    def stop_reason(self, solution: Solution, bisections: Ints | None) -> str | None:
        row = solution.history[-1]
        if bisections is None:
            return self._rule(row)
        if not total(self.comm, bisections):
            return "nothing marked"
        if row.ndofs * total(self.comm, 2.0**bisections) / row.cells > self._capacity:
            warn(self.comm, "The next mesh would not fit in memory, so the run stops here. Run on more nodes to go on.")
            return "memory"
        if len(solution.history) > 1 and row.cells == solution.history[-2].cells:
            warn(self.comm, "The marked cells are too small to be split in double precision, so the run stops here.")
            return "round-off"
        return None

    def _rule(self, row: Row) -> str | None:
        if self.options.tolerance and row.estimator < self.options.tolerance:
            return "tolerance"
        return self._size_rule(row.ndofs, row.level)

    def _size_rule(self, ndofs: int, level: int | None = None) -> str | None:
        if self.options.dofs and ndofs >= self.options.dofs:
            return "dofs"
        return "levels" if self.options.levels and (self._level if level is None else level) + 1 >= self.options.levels else None
