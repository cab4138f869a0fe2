"""An engineer's problem from a Gmsh file: where to heat a plate with cooled holes, so that it stays near 60 °C.

mpirun -n 2 python demos/plate.py
"""

from importlib.resources import files

from mpi4py import MPI

from bangbang_fenicsx import Problem, read_mesh, solve

power = 1.5e6  # W/m³
problem = Problem(
    read_mesh(str(files("bangbang_fenicsx") / "examples" / "plate.msh")),
    target=60,
    bounds=(0, power),
    control_where="steel",
    diffusion=[{"where": "steel", "value": 45}, {"where": "aluminium", "value": 200}],
    boundary=[
        {"where": "holes", "dirichlet": 20},
        {"where": "fan", "robin": {"coefficient": 300, "ambient": 20}},
        {"where": "walls", "neumann": 0},
    ],
    name="plate",
)
result = solve(problem, dofs=15_000, out="results/demo_plate", overwrite=True, verbose=True)

summary = result.summary
if MPI.COMM_WORLD.rank == 0:
    print(f"heating: {power * summary['control_measure']['upper'] / 1000:.1f} W for each mm of thickness")
    print(
        f"deviation: {(2 * result.objective / summary['measure']) ** 0.5:.2f} K from the target, as a root mean square"
    )
