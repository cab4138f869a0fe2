"""The adaptive loop: solve, estimate, stop, mark, refine."""

import math
import time
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache, partial
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Floats, Ints
from .._base.errors import BangBangError, ConvergenceError, InputError, Interrupted
from .._base.memory import capacity, hand_back
from .._base.options import Options
from .._base.parallel import total, warn
from .._fem import assembly
from .._fem.observation import deviation
from .._fem.space import Space
from .._fem.support import PAPER_QUADRATURE, level_quadrature
from .._forward.newton import simulate
from .._forward.problem import ForwardProblem, Simulation
from .._linalg import matrices
from .._linalg.hierarchy import Hierarchy
from .._mesh.refinement import refine
from .._optimise.iterate import Start
from .._optimise.optimum import Accuracy, Optimum, find_optimum
from .._optimise.system import System
from .._problem.model import Model
from .answers import answers, best_uniform, needs_uniform, settled
from .equations import Equations
from .estimates.estimates import Estimates, estimate_errors, estimate_state_error
from .exact_errors.norms import measure_errors
from .facts import gather_facts, make_row
from .goals import Plan, make_plan, weigh
from .indicators.curved import gap_indicators
from .indicators.residual import Indicators, estimate
from .level import Certificate, Solution
from .marking.request import Request
from .marking.rules import mark

Report = Callable[[str], None]
"""Told what a level is doing, on every rank at the same points. It may raise to interrupt the run."""
_SOLVER_SHARE = 1e-5
"""Of the last η_st, which exceeds the new mesh's error some hundred times: what the solver may add to that error."""
_RESIDUAL = {True: 1e-9, False: 1e-7}
"""The same as a share of the distance from the target at rest, by whether the level may be the last."""
_ESTIMATES_MEMORY = {True: 1.3, False: 7.0}
"""The most that a level with its estimates needs, over what `capacity` counts on; by whether they need no matrix."""


def adapt(
    model: Model, options: Options, about: dict[str, Any], report: Report, last: Solution | None = None
) -> Generator[Solution]:
    """Yield each level as it is finished, from the initial mesh or after `last`. Collective.

    A model whose controls are given is only simulated.
    """
    with closing(_Run(model, options, about, report, last)) as run:
        bisections = None
        if last is not None:
            last, bisections = run.conclude(replace(last, run=about), None)
            if last.stop_reason:
                yield last
        while last is None or not last.stop_reason:
            equations, start = run.refine(last, bisections)
            with closing(equations):
                simulation, optimum = run.solve(equations, start, last)
                indicators = run.estimate(equations.forward, simulation, optimum)
                last = run.record(equations, simulation, optimum, indicators, last)
                last, bisections = run.conclude(last, equations)
            del equations, optimum  # before the next, larger ones are made
            yield last


class _Run:
    """The steps of the loop, and the little that outlives a level."""

    def __init__(
        self, model: Model, options: Options, about: dict[str, Any], report: Report, last: Solution | None
    ) -> None:
        self.model, self.options, self.comm, self.dim = model, options, model.mesh.comm, model.mesh.dim
        self._about, self._report, self._level = about, report, len(last.history) if last else 0
        self._started = time.monotonic() - (last.history[-1].seconds if last else 0.0)
        self._capacity = capacity(self.comm, self.dim, options.degree) // (1 + model.is_simulated)
        """In Ndofs, which in a simulation count no adjoint."""
        self._hierarchy = Hierarchy(self.comm, self.dim)

    def close(self) -> None:
        self._hierarchy.destroy()

    def report(self, message: str) -> None:
        self._report(f"level {self._level}: {message}")

    def refine(self, last: Solution | None, bisections: Ints | None) -> tuple[Equations, Start | Floats | None]:
        """The next level's equations, and the last solution carried over to them: in a simulation, its state."""
        start: Start | Floats | None = None
        prolongation = None
        if last is None or bisections is None:
            space = Space(self.model.mesh, self.options.degree)
        else:
            self.report("refining")
            refinement = refine(last.space.mesh, bisections)
            space = Space(self.model.shaped(refinement.mesh), self.options.degree)
            prolongation = assembly.prolongation(last.space, space, refinement)
            del refinement
            carry = partial(matrices.multiply, prolongation)
            start = last.hand_on(carry) or carry(last.state)
        return self._assemble(space, prolongation), start

    def _assemble(self, space: Space, prolongation: PETSc.Mat | None) -> Equations:
        self.report(f"assembling on {space.mesh.global_size:,} cells")
        quadrature = PAPER_QUADRATURE if self.options.paper else level_quadrature(space.mesh, space.degree)
        forward = ForwardProblem(self.model, space, quadrature)
        forward.prepare(self._hierarchy, prolongation)
        return Equations.of(forward)

    def _restore(self, solution: Solution) -> Equations:
        """The equations of a level that was loaded."""
        equations = self._assemble(solution.space, None)
        if equations.system:
            equations.system.expand_at(solution.state, solution.adjoint)
        else:
            equations.forward.linearise(solution.state)
        return equations

    def solve(
        self, equations: Equations, start: Start | Floats | None, last: Solution | None
    ) -> tuple[Simulation, Optimum | None]:
        forward, system, _ = equations
        hand_back()
        try:
            if system is None:
                assert not isinstance(start, Start)
                return simulate(forward, forward.controls.at_rest(), start), None
            assert not isinstance(start, np.ndarray)
            optimum = find_optimum(system, start, self.options, self._accuracy(system, last), self.report)
        except ConvergenceError as error:
            for obstacle in filter(None, [each.obstacle() for each in forward.equation.nonlinear]):
                raise InputError(obstacle) from None
            raise ConvergenceError(f"Level {self._level} did not converge: {error}.") from error
        return Simulation(optimum.control, optimum.state), optimum

    def _accuracy(self, system: System, last: Solution | None) -> Accuracy:
        """A level on the way is solved to a small share of its discretisation error, and the last one fully."""
        is_last = bool(
            self.options.tolerance or self.options.goals or self.options.size_rule(system.ndofs, self._level)
        )
        return Accuracy(_SOLVER_SHARE * last.history[-1].eta_state if last else 0.0, _RESIDUAL[is_last])

    def estimate(self, forward: ForwardProblem, simulation: Simulation, optimum: Optimum | None) -> Indicators:
        self.report("estimating the error")
        hand_back()
        return estimate(forward, simulation, optimum)

    def record(
        self,
        equations: Equations,
        simulation: Simulation,
        optimum: Optimum | None,
        indicators: Indicators,
        last: Solution | None,
    ) -> Solution:
        errors, (control, state) = None, simulation
        if self.model.exact and self.options.errors:
            self.report("measuring the exact errors")
            errors = measure_errors(self.model, state, optimum.adjoint if optimum else np.empty(0), control)
        row = make_row(self._level, equations, state, optimum, indicators, errors, self._seconds())
        misses = deviation(control.space, equations.observations, state) if equations.observations else None
        self._level += 1
        return Solution(
            state=state,
            control=control,
            indicators=indicators,
            certificate=Certificate.of(optimum) if optimum else None,
            deviation=misses,
            history=(*(last.history if last else ()), row),
            facts=gather_facts(equations, simulation, optimum, misses) | (settled(last.facts) if last else {}),
            run=self._about,
            stop_reason=None,
        )

    def conclude(self, solution: Solution, made: Equations | None) -> tuple[Solution, Ints | None]:
        """The level with its estimates and the reason to stop at it, or else the bisections of the next step.

        A level that was loaded has no equations, and gets them only if it needs them.
        """
        options, estimates = self.options, None
        with ExitStack() as stack:
            equations = cache(lambda: made or stack.enter_context(closing(self._restore(solution))))
            if is_due := bool(options.goals or (options.estimates and made)):
                solution, estimates = self._with_estimates(solution, equations())
            reason, bisections = self._stop_or_mark(solution, estimates, equations)
            if reason and not is_due and options.estimates is not False and solution.history[-1].estimate_state is None:
                solution, _ = self._with_estimates(solution, equations())
            facts = solution.facts
            if reason and "balance" not in facts:
                facts = facts | answers(equations().forward, solution)
            if needs_uniform(solution, is_last=bool(reason)):
                facts = facts | best_uniform(equations().forward, solution, self._working)
        return replace(solution, facts=facts, stop_reason=reason), bisections

    def _working(self, message: str) -> None:
        self._report("finding the best uniform settings, for comparison")

    def _with_estimates(self, solution: Solution, equations: Equations) -> tuple[Solution, Estimates | None]:
        """Whatever goes wrong here, the certified level stands."""
        self._report(f"level {solution.history[-1].level}: solving with one degree more, for the error estimates")
        failure, (forward, system, _) = "they would not fit in memory", equations
        if _ESTIMATES_MEMORY[forward.equation.is_definite] * solution.history[-1].ndofs <= self._capacity:
            try:
                noticeable = solution.indicators.noticeable(forward.equation)
                with np.errstate(all="ignore"):
                    estimates = (
                        estimate_errors(solution.optimum(system), noticeable, bool(self.options.goals))
                        if system
                        else estimate_state_error(
                            equations, Simulation(solution.control, solution.state), noticeable[0]
                        )
                    )
                if math.isfinite(estimates.state + estimates.objective + (estimates.control or 0)):
                    return solution.with_estimates(estimates, self._seconds()), estimates
                failure = "they overflow"
            except Interrupted:
                raise
            except BangBangError as error:
                failure = str(error).rstrip(".")
        warn(self.comm, f"The errors could not be estimated: {failure}.")
        return solution, None

    def _stop_or_mark(
        self, solution: Solution, estimates: Estimates | None, equations: Callable[[], Equations]
    ) -> tuple[str | None, Ints | None]:
        row, options, mesh = solution.history[-1], self.options, solution.space.mesh
        plan = (
            make_plan(options, solution.history, estimates, solution.facts, self._capacity) if options.goals else Plan()
        )
        if plan.warning:
            warn(self.comm, plan.warning)
        is_accurate = options.tolerance and row.estimator < options.tolerance
        if reason := plan.stop_reason or ("tolerance" if is_accurate else options.size_rule(row.ndofs, row.level)):
            return reason, None
        if options.paper:
            indicator = solution.indicators.combined(options.beta)
        else:
            gaps = gap_indicators(solution.space, solution.state, solution.adjoint)
            if estimates and (goals := {name: options.goals[name] for name in plan.open_goals}):
                indicator = (
                    weigh(equations().forward.equation, solution.indicators, gaps, estimates, goals) ** options.beta
                )
            else:
                indicator = solution.indicators.joined(gaps).unit_free(mesh).combined(options.beta)
        bisections = mark(Request(mesh, indicator, options, row.ndofs, plan.ndofs, solution.for_marking))
        return self._obstacle(solution, bisections), bisections

    def _seconds(self) -> float:
        return self.comm.bcast(time.monotonic() - self._started)

    def _obstacle(self, solution: Solution, bisections: Ints) -> str | None:
        row = solution.history[-1]
        if not total(self.comm, bisections):
            return "nothing marked"
        if row.ndofs * total(self.comm, 2.0**bisections) / row.cells > self._capacity:
            warn(
                self.comm,
                "The next mesh would not fit in memory, so the run stops here. Resume on more nodes to go on.",
            )
            return "memory"
        if row.level and row.cells == solution.history[-2].cells:
            warn(
                self.comm,
                "The marked cells are too small to be split in double precision, so the run stops here.",
            )
            return "round-off"
        return None
