"""What the steps of the adaptive loop share, for steady problems and for those in time."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache
from typing import Any, Protocol

from mpi4py import MPI  # noqa: F401

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.errors import BangBangError, Interrupted
from .._base.memory import capacity
from .._base.options import Options
from .._base.parallel import total, warn
from .._problem.model import Model
from .estimates.estimates import Estimates
from .facts import Facts
from .goals import Plan, make_plan
from .indicators.curved import gap_indicators
from .indicators.residual import Indicators
from .level import Solution
from .marking.request import Request
from .marking.rules import mark

Report = Callable[[str], None]
"""Told what a level is doing, on every rank at the same points. It may raise to interrupt the run."""


class _Closing(Protocol):
    def close(self) -> None: ...


class Run[Equations: _Closing](ABC):
    """The steps of the loop, and the little that outlives a level. `Equations` are what a level is solved with."""

    def __init__(
        self, model: Model, options: Options, about: dict[str, Any], report: Report, last: Solution | None
    ) -> None:
        self.model, self.options, self.comm, self.dim = model, options, model.mesh.comm, model.mesh.dim
        self._about, self._report, self._level = about, report, len(last.history) if last else 0
        self._started = time.monotonic() - (last.history[-1].seconds if last else 0.0)
        self._capacity = capacity(self.comm, self.dim, options.degree) // (1 + model.is_simulated)
        """In Ndofs, which in a simulation count no adjoint."""

    def close(self) -> None:  # noqa: B027
        """It holds nothing by itself."""

    def report(self, message: str) -> None:
        self._report(f"level {self._level}: {message}")

    @abstractmethod
    def refine(self, last: Solution | None, bisections: Ints | None) -> tuple[Equations, Any]:
        """The next level's equations, and what the last solution hands on to them."""

    @abstractmethod
    def solve(self, equations: Equations, start: Any, last: Solution | None) -> Solution:
        """The level with its indicators, but without estimates."""

    @abstractmethod
    def _restore(self, solution: Solution) -> Equations:
        """The equations of a level that was loaded."""

    @abstractmethod
    def _estimates(self, solution: Solution, equations: Equations) -> Estimates | None:
        """None if they would not fit in memory."""

    @abstractmethod
    def _answers(self, solution: Solution, equations: Callable[[], Equations], is_last: bool) -> Facts:
        """The facts that only some levels get."""

    def _weighed(
        self, solution: Solution, gaps: Indicators, estimates: Estimates, goals: dict[str, float], equations: Equations
    ) -> Floats:
        """The indicator for some goals."""
        return solution.indicators.joined(gaps).unit_free(solution.space.mesh).combined(1)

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
            facts = solution.facts | self._answers(solution, equations, bool(reason))
        return replace(solution, facts=facts, stop_reason=reason), bisections

    def _with_estimates(self, solution: Solution, equations: Equations) -> tuple[Solution, Estimates | None]:
        """Whatever goes wrong here, the certified level stands."""
        self._report(f"level {solution.history[-1].level}: solving with one degree more, for the error estimates")
        try:
            with np.errstate(all="ignore"):
                estimates = self._estimates(solution, equations)
            if estimates and math.isfinite(estimates.state + estimates.objective + (estimates.control or 0)):
                return solution.with_estimates(estimates, self._seconds()), estimates
            failure = "they overflow" if estimates else "they would not fit in memory"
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
                indicator = self._weighed(solution, gaps, estimates, goals, equations()) ** options.beta
            else:
                indicator = solution.indicators.joined(gaps).unit_free(mesh).combined(options.beta)
        request = Request(mesh, indicator, options, row.ndofs, plan.ndofs, solution.for_marking, solution.history)
        bisections = mark(request)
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
