"""A hot plate: a foil heater underneath, a top face to be uniform, a budget of power and a limit on the temperature.

mpirun -n 2 python demos/hot_plate.py
"""

from mpi4py import MPI

from dolfinx.mesh import create_box

from bangbang_fenicsx import Problem, solve

slab = create_box(MPI.COMM_WORLD, [[0, 0, 0], [0.2, 0.01, 0.2]], [16, 2, 16])  # in metres; y points up
top, bottom, rim = "y > 0.00999", "y < 0.00001", "0.00001 < y < 0.00999"
problem = Problem(
    slab,
    equation={"diffusion": 45},
    boundary=[
        {"where": top, "robin": {"coefficient": 20, "ambient": 20}},
        {"where": rim, "robin": {"coefficient": 40, "ambient": 20}},
    ],
    objective={"target": 200, "boundary": top},
    control={"name": "foil", "boundary": bottom, "lower": 0, "upper": 2e4},
    constraints={"budget": 200, "state_upper": 200.5},
    name="hot_plate",
)
summary = solve(problem, slack=0.01, dofs=3000, out="results/demo_hot_plate", overwrite=True, verbose=True).summary

if MPI.COMM_WORLD.rank == 0:
    print(f"power: {summary['control_integral']:.1f} W")
    print(f"hottest: {summary['state_max']:.2f} °C")
