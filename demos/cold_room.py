"""A heated window is designed for a room at 20 °C, and then simulated in one at 5 °C.

mpirun -n 2 python demos/cold_room.py
"""

from mpi4py import MPI

from dolfinx.mesh import create_rectangle

from bangbang_fenicsx import Problem, simulate, solve


def window(room: float) -> Problem:
    """Glass of 3 mm with a conducting film on its back. The frame draws heat from the edges."""
    return Problem(
        create_rectangle(MPI.COMM_WORLD, [[0, 0], [0.12, 0.08]], [24, 16]),
        thickness=0.003,
        equation={"diffusion": 1},
        boundary=[
            {"where": ["back", "front"], "robin": {"coefficient": 6, "ambient": room}},
            {"where": "not (back or front)", "robin": {"coefficient": 30, "ambient": room}},
        ],
        objective={"target": 40},
        control={"name": "film", "boundary": "back", "lower": 0, "upper": 1500},
        units={"state": "°C", "length": "m", "power": "W"},
        name="window",
    )


design = solve(window(20), slack=0.01, dofs=10_000)
summary = simulate(
    window(5), design=design, dofs=10_000, out="results/demo_cold_room", overwrite=True, verbose=True
).summary

if MPI.COMM_WORLD.rank == 0:
    print(f"coldest: {summary['state_min']:.2f} °C, against {design.summary['state_min']:.2f} °C in the warm room")
    print(f"drop: {design.summary['state_min'] - summary['state_min']:.2f} K")
