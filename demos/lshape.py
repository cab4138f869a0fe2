"""The paper's second example: at a re-entrant corner, adaptive meshes beat uniform ones, and degree 2 beats both.

mpirun -n 2 python demos/lshape.py
"""

from mpi4py import MPI

from bangbang_fenicsx import read_problem, solve

problem = read_problem("lshape")
runs = {
    "uniform": solve(problem, dofs=20_000, marking="uniform"),
    "adaptive": solve(problem, dofs=15_000),
    "degree 2": solve(problem, dofs=20_000, degree=2),
}
runs["adaptive"].save("results/demo_lshape", overwrite=True)

if MPI.COMM_WORLD.rank == 0:
    for name, result in runs.items():
        print(f"{name:9} {result.ndofs:7,} Ndofs, error of the control {result.history[-1].error_control:.1e}")
    print(f"objective: {runs['degree 2'].objective:.6f}")
