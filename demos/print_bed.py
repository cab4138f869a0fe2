"""A 3D printer's bed: three zones for its foil heater, drawn for a maker, and their drawing tried once more.

mpirun -n 2 python demos/print_bed.py
"""

from mpi4py import MPI

from bangbang_fenicsx import layout, read_problem, simulate

problem = read_problem("print_bed")
drawn = layout(problem, zones=3, dofs=15_000, out="results/demo_print_bed", overwrite=True, verbose=True).summary
again = simulate(problem, design="results/demo_print_bed/layout.dxf", degree=2, dofs=15_000).summary

if MPI.COMM_WORLD.rank == 0:
    print(f"power: {again['control_integral']:.1f} W")
    print(f"deviation: {again['rms_deviation']:.2f} K, where a uniform foil has {drawn['uniform_rms_deviation']:.2f} K")
