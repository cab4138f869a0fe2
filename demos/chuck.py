"""A heater that can be built: the rings under a wafer chuck that keep its plate at 150 °C.

The heater is strong enough for the job, so many controls are nearly optimal, and the best one on a mesh is a speckle.
`slack` gives up at most 1% of the objective for a smooth one.

mpirun -n 2 python demos/chuck.py
"""

from mpi4py import MPI

import numpy as np

from bangbang_fenicsx import read_problem, solve

result = solve(read_problem("chuck"), slack=0.01, dofs=20_000, out="results/demo_chuck", overwrite=True, verbose=True)

# The power density on circles half way up the heater. The part is round, so it should hardly vary along each.
radii, angles = np.arange(0.02, 0.15, 0.015), np.linspace(0, 2 * np.pi, 90, endpoint=False)
x, y = np.outer(radii, np.cos(angles)), np.outer(radii, np.sin(angles))
power = result.control(np.column_stack([x.ravel(), y.ravel(), np.full(x.size, 0.002)])).reshape(x.shape) / 1e6
if MPI.COMM_WORLD.rank == 0:
    for radius, circle in zip(radii, power, strict=True):
        print(f"r = {1000 * radius:3.0f} mm: {circle.mean():.2f} ± {circle.std():.2f} MW/m³")
    print(f"centre: {power[:4].mean():.3f} MW/m³")
