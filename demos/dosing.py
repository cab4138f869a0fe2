"""Dosing a flow: where to shine light into a microchannel, so that a reagent leaves it evenly.

The velocity is a field of a flow solver's file; `bangbang examples dosing` shows how it is named.

mpirun -n 2 python demos/dosing.py
"""

from mpi4py import MPI

from bangbang_fenicsx import read_problem, solve

summary = solve(read_problem("dosing"), dofs=5000, out="results/demo_dosing", overwrite=True, verbose=True).summary

if MPI.COMM_WORLD.rank == 0:
    sets = summary["control_measure"]
    print(f"lit: {100 * sets['upper'] / sum(sets.values()):.1f} % of the window")
    print(f"deviation: {summary['rms_deviation']:.4f} mol/m³")
