"""The long forms of two tests: random problems, and 20 runs that are killed and resumed."""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import kills
import numpy as np
from random_problems import design_problem, engineering_problem, equation_problem, random_problem
from random_schedules import warm_up_problem

from bangbang_fenicsx import ConvergenceError, solve

for make, count, whose in (
    (random_problem, 200, "an analyst's"),
    (engineering_problem, 500, "an engineer's"),
    (design_problem, 300, "a designer's"),
    (equation_problem, 300, "a physicist's"),
    (warm_up_problem, 200, "a scheduler's"),
):
    steps, seconds, singular, failed = [], [], 0, []
    for seed in range(count):
        problem, options = make(seed)
        try:
            history = solve(problem, **options).history
        except ConvergenceError:
            failed.append(seed)
            continue
        steps += [row.iterations for row in history]
        seconds.append(history[-1].seconds)
        singular += any("proximal" in row.solver for row in history)
    median, high, most = np.quantile(steps, [0.5, 0.95, 1])
    verdict = f"all certified but the seeds {failed}" if failed else "all certified"
    print(
        f"| {count} random problems of {whose} kind, {singular} with proximal steps | {verdict} | steps on a "
        f"level: median {median:.0f}, 95% within {high:.0f}, at most {most:.0f} | "
        f"seconds: median {np.median(seconds):.1f}, at most {max(seconds):.0f} |"
    )

with tempfile.TemporaryDirectory() as scratch:
    expected = kills.undisturbed(Path(scratch, "whole"))
    saved = [kills.kill_and_resume(seed, Path(scratch, str(seed)), *expected) for seed in range(20)]
print(
    f"| 20 killed runs, with {min(saved)} to {max(saved)} of {len(expected[0])} levels saved | all resume to the same "
    "meshes and objective | |"
)
