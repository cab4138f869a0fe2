"""In 3D: a control that switches on a sphere of radius 0.35.

mpirun -n 2 python demos/cube.py
"""

from mpi4py import MPI

import numpy as np

from bangbang_fenicsx import read_problem, solve

result = solve(read_problem("cube"), dofs=5000, out="results/demo_cube", overwrite=True, verbose=True)

volume = result.summary["control_measure"]["upper"]
if MPI.COMM_WORLD.rank == 0:
    print(f"radius: {np.cbrt(3 * volume / (4 * np.pi)):.4f} (of a ball as large as the set where the control is on)")
