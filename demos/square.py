"""The paper's first example, stated in Python: a smooth solution with a chequerboard control.

mpirun -n 2 python demos/square.py
"""

from mpi4py import MPI

import dolfinx
from ufl import pi, sin

from bangbang_fenicsx import Problem, solve

mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
exact = {
    "state": lambda x: sin(pi * x[0]) * sin(pi * x[1]),
    "adjoint": lambda x: -sin(2 * pi * x[0]) * sin(2 * pi * x[1]) / (8 * pi**2),
}
problem = Problem(mesh, bounds=(-1, 1), exact=exact, name="square")  # the source and the target are derived
result = solve(problem, dofs=10_000, verbose=True)
result.save("results/demo_square", overwrite=True)

control = result.control([[0.25, 0.25], [0.75, 0.25]])
if MPI.COMM_WORLD.rank == 0:
    print(f"control in the two lower quarters: {control}")
    print(f"objective: {result.objective:.8f} (exactly 1/8)")
