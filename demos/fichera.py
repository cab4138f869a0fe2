"""The Fichera corner in 3D, with a marking rule of one's own: refine the worst fifth of the cells.

mpirun -n 2 python demos/fichera.py
"""

from mpi4py import MPI

import numpy as np

from bangbang_fenicsx import read_problem, solve

comm = MPI.COMM_WORLD


def worst_fifth(indicator: np.ndarray) -> np.ndarray:
    """Each rank sees its own cells, so the ranks agree on the threshold first."""
    threshold = np.quantile(np.concatenate(comm.allgather(indicator)), 0.8)
    return indicator >= threshold * (1 - 1e-6)  # symmetric cells tie


result = solve(read_problem("fichera"), marking=worst_fifth, dofs=8000, verbose=True)
result.save("results/demo_fichera", overwrite=True)
if comm.rank == 0:
    print(f"objective: {result.objective:.4f}")
