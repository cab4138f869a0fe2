"""The long forms of two tests: 200 random problems, and 20 runs that are killed and resumed."""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import kills
from random_problems import random_problem

from bangbang_fenicsx import solve_levels

cold, warm, singular = [], [], 0
for seed in range(200):
    problem, options = random_problem(seed)
    for level in solve_levels(problem, **options):  # raises unless every level is certified
        (warm if level.level else cold).append(level.history[-1].iterations)
    singular += "proximal" in level.history[-1].solver
print(
    f"| 200 random problems, {singular} with proximal steps | all certified | at most {max(cold)} steps from a cold "
    f"start, {max(warm)} on later levels |"
)

with tempfile.TemporaryDirectory() as scratch:
    expected = kills.undisturbed(Path(scratch, "whole"))
    saved = [kills.kill_and_resume(seed, Path(scratch, str(seed)), *expected) for seed in range(20)]
print(
    f"| 20 killed runs, with {min(saved)} to {max(saved)} of {len(expected[0])} levels saved | all resume to the same "
    "meshes and objective | |"
)
