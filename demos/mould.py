"""A mould with five cartridge heaters, warming up as fast as it can; and its schedule, tried on finer elements.

mpirun -n 2 python demos/mould.py
"""

from mpi4py import MPI

from bangbang_fenicsx import read_problem, simulate, solve

problem = read_problem("mould")
found = solve(problem, out="results/demo_mould", overwrite=True, verbose=True).summary
again = simulate(problem, design="results/demo_mould/schedule.csv", degree=2, dofs=10_000, estimates=False).summary

if MPI.COMM_WORLD.rank == 0:
    print(f"time: {found['end_time']:.0f} s")
    print(f"deviation: {again['rms_deviation']:.2f} K, with the hottest place at {again['state_max']:.1f} °C")
