"""The adaptive loop: solve, estimate, stop, mark, refine."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from typing import Any

from .._base.options import Options
from .._problem.model import Model
from .level import Solution
from .run import Report, Run
from .steady import SteadyRun


def adapt(
    model: Model, options: Options, about: dict[str, Any], report: Report, last: Solution | None = None
) -> Generator[Solution]:
    """Yield each level as it is finished, from the initial mesh or after `last`. Collective.

    A model whose controls are given is only simulated.
    """
    with closing(_kind_of_run(model)(model, options, about, report, last)) as run:
        bisections = None
        if last is not None:
            last, bisections = run.conclude(replace(last, run=about), None)
            if last.stop_reason:
                yield last
        while last is None or not last.stop_reason:
            equations, start = run.refine(last, bisections)
            with closing(equations):
                last = run.solve(equations, start, last)
                last, bisections = run.conclude(last, equations)
            del equations  # before the next, larger ones are made
            yield last


def _kind_of_run(model: Model) -> type[Run[Any]]:
    if model.horizon is None:
        return SteadyRun
    from .transient import TransientRun

    return TransientRun
