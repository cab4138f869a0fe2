"""The share of a run that goes into saving its levels and writing its files: saving.py FOLDER"""

import cProfile
import pstats
import sys

from mpi4py import MPI

from bangbang_fenicsx import read_problem, solve

profile = cProfile.Profile()
profile.runcall(solve, read_problem("lshape"), dofs=10**6, errors=False, estimates=False, out=sys.argv[1], report=False)
functions = pstats.Stats(profile).get_stats_profile()
seconds = sum(functions.func_profiles[name].cumtime for name in ("save_level", "finish"))
if MPI.COMM_WORLD.rank == 0:
    print(
        f"| saving, `lshape` to 1 million Ndofs, 2 ranks | {seconds:.2f} s | | {seconds / functions.total_tt:.1%} of "
        "the run |"
    )
