"""A radiating, round part: the heater rings that keep the top of a graphite disc at 1,500 K.

The mesh is a section of the disc. The equation is nonlinear, and needs no starting guess.

mpirun -n 2 python demos/susceptor.py
"""

from collections.abc import Callable

from mpi4py import MPI

from dolfinx.mesh import create_rectangle

from bangbang_fenicsx import Problem, solve


def radiation(emissivity: float) -> Callable:
    return lambda x, state: emissivity * 5.670e-8 * (state**4 - 300**4)


section = create_rectangle(MPI.COMM_WORLD, [[0, 0], [0.075, 0.01]], [30, 5])  # radius and height, in metres
top, rim, bottom = "y > 0.00999", "x > 0.07499", "y < 0.00001"
problem = Problem(
    section,
    axisymmetric=True,
    equation={"diffusion": [60, 40]},
    boundary=[{"where": [top, rim], "nonlinearity": radiation(0.8)}, {"where": bottom, "nonlinearity": radiation(0.1)}],
    objective={"target": 1500, "boundary": top},
    control={"name": "heater", "where": "y < 0.002", "lower": 0, "upper": 4e8},
    name="susceptor",
)
summary = solve(problem, slack=0.01, dofs=4000, out="results/demo_susceptor", overwrite=True, verbose=True).summary

if MPI.COMM_WORLD.rank == 0:
    print(f"power: {summary['control_integral']:.0f} W")
    print(f"deviation: {summary['rms_deviation']:.2f} K")
