"""The error estimates over the true errors, on every level from 3,000 Ndofs on, or 20,000 in 3D."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from mpi4py import MPI

import numpy as np
from manufactured_problems import manufactured_problem, ratios, true_objective

from bangbang_fenicsx import Problem, read_problem, solve


def measure(problem: Problem, degree: int) -> np.ndarray:
    dofs = 40_000 if problem.mesh.topology.dim == 3 else 25_000
    return ratios(solve(problem, degree=degree, dofs=dofs, estimates=True), true_objective(problem))


def row(name: str, found: np.ndarray) -> None:
    control, state = (f"{column.min():.2f} to {column.max():.2f}" for column in found.T[:2])
    if MPI.COMM_WORLD.rank == 0:
        print(f"| {name} | {control} | {state} | {found[:, 2].min():.2f}, {np.median(found[:, 2]):.2f} |", flush=True)


if __name__ == "__main__":
    for name in ("square", "lshape", "cube"):
        for degree in (1, 2):
            row(f"`{name}`, degree {degree}", measure(read_problem(name), degree))
    row("20 manufactured problems", np.vstack([measure(*manufactured_problem(seed)) for seed in range(20)]))
