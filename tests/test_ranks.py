"""The collective tests again, on several ranks; and the same numbers on any number of them."""

import sys

import pytest
from support import ROOT, bangbang, history_of, run, summary_of

PYTEST = [sys.executable, "-m", "pytest", "-q", "-x", "-p", "no:cacheprovider", "-p", "no:xdist", "-m", "parallel"]


@pytest.mark.parametrize(
    ("ranks", "selection"),
    [
        (
            3,
            "fewer_cells or labels_survive or every_run or (reference_values and not (singular or reach or tikhonov "
            "or off))",
        ),
        (2, ""),
    ],
    ids=["3", "2"],
)
def test_the_collective_tests(ranks, selection, pytestconfig):
    sweeps = ["--sweeps"] * pytestconfig.getoption("--sweeps")
    if ranks > 2 and not sweeps:  # more ranks than cores are slow
        selection = f"({selection}) and not (in_time or silicon)"
    job = run([*PYTEST, "-k", selection, *sweeps], ranks=ranks, cwd=ROOT, timeout=1200 if sweeps else 400)
    assert job.returncode == 0, job.stdout[-3000:] + job.stderr[-5000:]
    assert job.stdout.count(" passed") == ranks


@pytest.mark.parametrize(
    "flags", [["--dofs", 17_000], ["--paper", "--dofs", 1500], ["--degree", 2, "--dofs", 1500]], ids=str
)
@pytest.mark.sweep(0)
def test_one_rank_and_two_give_the_same_history(flags, tmp_path):
    for ranks in (1, 2):
        job = bangbang("solve", "lshape", *flags, "--no-report", "--out", tmp_path / str(ranks), ranks=ranks)
        assert job.returncode == 0, job.stderr
    for one, two in zip(history_of(tmp_path / "1"), history_of(tmp_path / "2"), strict=True):
        assert (one["cells"], one["ndofs"]) == (two["cells"], two["ndofs"])
        for column in ("objective", "eta_state", "eta_adjoint", "error_control", "error_state"):
            assert float(one[column]) == pytest.approx(float(two[column]), rel=1e-5)
    fewest, most = summary_of(tmp_path / "2")["cells_per_rank"]
    assert most <= 1.2 * fewest


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("solve(read_problem('square'), marking=lambda e: 1 / (1 - MPI.COMM_WORLD.rank) < e)", "ZeroDivisionError"),
        ("solve(read_problem('square'), degree=3)", "Choose 1 or 2"),
    ],
)
def test_an_error_in_a_script_ends_all_ranks_with_one_message(script, message):
    job = run(
        [sys.executable, "-c", f"from mpi4py import MPI; from bangbang_fenicsx import *; {script}"], ranks=2, timeout=60
    )
    assert job.returncode != 0
    assert job.stderr.count(message) == 1
