"""Tests marked `parallel` are collective: they run here on one rank, and in test_ranks.py on several.

Without --sweeps, a test marked `sweep` runs only the cases at the positions that it names. On several ranks each test
then runs only its last case, except for the reference values on 2. Those cases get the mark `left_to_ranks`.
"""

import itertools
import os
import shutil
import tempfile
from pathlib import Path

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "LP_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")  # the tests start more ranks than there are cores

from mpi4py import MPI  # noqa: E402

import hypothesis  # noqa: E402
import pytest  # noqa: E402

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
hypothesis.settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--sweeps", action="store_true", help="run every case of every test")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--sweeps") or any("::" in each for each in config.args):
        return
    kept = []
    for function, cases in itertools.groupby(items, key=lambda item: item.function):
        cases = list(cases)
        if sweep := cases[0].get_closest_marker("sweep"):
            cases = [case for position, case in enumerate(cases) if position in sweep.args]
        on_ranks = cases if MPI.COMM_WORLD.size <= 2 and "reference_values" in function.__name__ else cases[-1:]
        for case in on_ranks:
            if case.get_closest_marker("parallel"):
                case.add_marker("left_to_ranks")
        kept += cases if MPI.COMM_WORLD.size == 1 else on_ranks
    config.hook.pytest_deselected(items=list(set(items) - set(kept)))
    items[:] = kept


@pytest.fixture
def folder():
    """An empty folder, the same on all ranks."""
    comm = MPI.COMM_WORLD
    path = Path(comm.bcast(tempfile.mkdtemp(prefix="bangbang-") if comm.rank == 0 else None))
    yield path
    comm.Barrier()
    if comm.rank == 0:
        shutil.rmtree(path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """A failure on one rank would leave the others waiting."""
    report = yield
    if report.failed and MPI.COMM_WORLD.size > 1:
        os.write(2, f"\nFAILED on rank {MPI.COMM_WORLD.rank}: {item.nodeid}\n{report.longreprtext}\n".encode())
        MPI.COMM_WORLD.Abort(1)
    return report
