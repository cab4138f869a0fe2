"""The steps of the adaptive loop for a steady problem."""

from collections.abc import Callable
from functools import partial
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Floats, Ints
from .._base.errors import ConvergenceError, InputError
from .._base.memory import hand_back
from .._base.options import Options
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
from .facts import Facts, gather_facts, make_row
from .goals import weigh
from .indicators.residual import Indicators, estimate
from .level import Certificate, Solution
from .run import Report, Run

_SOLVER_SHARE = 1e-5
"""Of the last η_st, which exceeds the new mesh's error some hundred times: what the solver may add to that error."""
_RESIDUAL = {True: 1e-9, False: 1e-7}
"""The same as a share of the distance from the target at rest, by whether the level may be the last."""
_ESTIMATES_MEMORY = {True: 1.3, False: 7.0}
"""The most that a level with its estimates needs, over what `capacity` counts on; by whether they need no matrix."""


class SteadyRun(Run[Equations]):
    def __init__(
        self, model: Model, options: Options, about: dict[str, Any], report: Report, last: Solution | None
    ) -> None:
        super().__init__(model, options, about, report, last)
        self._hierarchy = Hierarchy(self.comm, self.dim)

    def close(self) -> None:
        self._hierarchy.destroy()

    def refine(self, last: Solution | None, bisections: Ints | None) -> tuple[Equations, Start | Floats | None]:
        """A simulation hands on its state."""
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
        equations = self._assemble(solution.space, None)
        if equations.system:
            equations.system.expand_at(solution.state, solution.adjoint)
        else:
            equations.forward.linearise(solution.state)
        return equations

    def solve(self, equations: Equations, start: Start | Floats | None, last: Solution | None) -> Solution:
        simulation, optimum = self._find(equations, start, last)
        self.report("estimating the error")
        hand_back()
        observations = optimum.system.observations if optimum else []
        is_unbounded = bool(optimum and optimum.multipliers.barrier)
        indicators = estimate(
            equations.forward.equation, simulation, optimum.adjoint if optimum else None, observations, is_unbounded
        )
        return self._record(equations, simulation, optimum, indicators, last)

    def _find(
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

    def _record(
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
            facts=gather_facts(equations, simulation, optimum, misses) | (settled(last) if last else {}),
            run=self._about,
            stop_reason=None,
        )

    def _answers(self, solution: Solution, equations: Callable[[], Equations], is_last: bool) -> Facts:
        facts = answers(equations().forward, solution) if is_last and "balance" not in solution.facts else {}
        return facts | (
            best_uniform(equations().forward, solution, self._working) if needs_uniform(solution, is_last) else {}
        )

    def _working(self, message: str) -> None:
        self._report("finding the best uniform settings, for comparison")

    def _estimates(self, solution: Solution, equations: Equations) -> Estimates | None:
        forward, system, _ = equations
        if _ESTIMATES_MEMORY[forward.equation.is_definite] * solution.history[-1].ndofs > self._capacity:
            return None
        noticeable = solution.indicators.noticeable(forward.equation)
        if system:
            return estimate_errors(solution.optimum(system), noticeable, bool(self.options.goals))
        return estimate_state_error(equations, Simulation(solution.control, solution.state), noticeable[0])

    def _weighed(
        self, solution: Solution, gaps: Indicators, estimates: Estimates, goals: dict[str, float], equations: Equations
    ) -> Floats:
        return weigh(equations.forward.equation, solution.indicators, gaps, estimates, goals)
