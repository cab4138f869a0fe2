"""The paper's third example, level by level: no exact solution is known, so the objective is extrapolated.

mpirun -n 2 python demos/unbounded.py
"""

from mpi4py import MPI

import numpy as np

from bangbang_fenicsx import read_problem, solve_levels

for level in solve_levels(read_problem("unbounded"), dofs=30_000, out="results/demo_unbounded", overwrite=True):
    if MPI.COMM_WORLD.rank == 0:
        print(f"{level.ndofs:7,} Ndofs: J = {level.objective:.6f}, estimator {level.history[-1].estimator:.1e}")

# The objective's error falls like 1 / Ndofs.
rows = level.history[-4:]
_, limit = np.polyfit([1 / row.ndofs for row in rows], [row.objective for row in rows], 1)
if MPI.COMM_WORLD.rank == 0:
    print(f"objective: {limit:.5f} (extrapolated)")
