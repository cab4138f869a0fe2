"""What a run meets around it: signals, pipes, other people's hooks and files, PETSc options, and clusters."""

import fcntl
import shutil
import signal
import subprocess
import sys

import h5py
import pytest
from petsc4py import PETSc
from support import HEATER, ROOT, bangbang, environment, run, summary_of, write

from bangbang_fenicsx import BangBangWarning, ConvergenceError, InputError, load_result, read_problem, solve
from bangbang_fenicsx._base import memory
from bangbang_fenicsx._base.installation import cache_folder
from bangbang_fenicsx._linalg.petsc_options import default_options

SOLVE = [sys.executable, "-m", "bangbang_fenicsx", "solve", "square", "--no-report", "--no-errors"]


def test_a_run_outlives_a_hang_up_under_nohup_and_a_closed_pipe(tmp_path):
    job = subprocess.Popen(
        ["nohup", *SOLVE, "--out", tmp_path],
        env=environment(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    job.stdout.readline()
    job.stdout.close()
    job.send_signal(signal.SIGHUP)
    assert job.wait(timeout=120) == 0
    assert summary_of(tmp_path)["status"] == "converged"


def test_warnings_stay_in_the_summary_and_the_report_and_no_file_of_the_user_is_run(tmp_path):
    write(tmp_path / "random.py", "raise SystemExit('the wrong module')")
    write(tmp_path / "p.toml", HEATER + 'where = "x < 0.4"\n')
    words = [shutil.which("bangbang", path=environment()["PATH"]), "solve", "p.toml", "--out", "out"]
    assert "wrong module" not in run([*words, "--levels", 1, "--no-report"], cwd=tmp_path).stderr
    assert "wrong module" not in run([*words, "--levels", 2, "--resume"], cwd=tmp_path).stderr
    (warning,) = summary_of(tmp_path / "out")["warnings"]
    assert warning.startswith("control.where: the condition cuts through")
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.index(warning[:40]) < page.index("<figure>")
    assert (tmp_path / "out" / "figures" / "control.png").exists()


def test_an_error_on_one_rank_ends_the_job_under_another_hook():
    script = (
        "import sys; sys.excepthook = lambda *error: print('my hook', error[0].__name__, file=sys.stderr)\n"
        "from mpi4py import MPI; from bangbang_fenicsx import *\n"
        "solve(read_problem('square'), marking=lambda e: 1 / (1 - MPI.COMM_WORLD.rank) < e)"
    )
    job = run([sys.executable, "-c", script], ranks=2, timeout=60)
    assert (job.returncode != 0, job.stderr.count("my hook ZeroDivisionError")) == (True, 1)


def test_a_home_folder_that_cannot_be_read(tmp_path):
    (tmp_path / "home").symlink_to("home")  # unlike permissions, a loop stops root too
    job = run([*SOLVE, "--levels", 1], cwd=tmp_path, HOME=str(tmp_path / "home"), BANGBANG_CACHE=str(cache_folder()))
    assert (job.returncode, job.stderr) == (0, "")


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("options", "works"),
    [
        ({"ksp_type": "preonly", "pc_type": "bjacobi"}, None),
        ({"ksp_type": "preonly", "pc_type": "none"}, False),
        ({"ksp_type": "cg", "pc_type": "jacobi", "ksp_atol": 1e-2}, None),
        ({"ksp_type": "cg", "pc_type": "jacobi", "ksp_atol": 1e9}, False),
        ({"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 0.1}, True),
        ({"ksp_type": "cg", "pc_type": "gamg", "ksp_diagonal_scale": 1}, None),
        ({"ksp_type": "cg", "pc_type": "gamg"}, True),
        ({"ksp_type": "richardson", "pc_type": "sor", "ksp_max_it": 3, "ksp_convergence_test": "skip"}, None),
        ({"mass_ksp_type": "preonly", "block_ksp_rtol": 0.1}, None),
    ],
    ids=str,
)
def test_no_petsc_option_gives_a_false_certificate(options, works, folder):
    problem = read_problem(write(folder / "p.toml", HEATER.replace("cells = 4", "cells = 16").replace("20", "200")))
    right = solve(problem, levels=1)
    with default_options("bangbang_", options):
        try:
            result = solve(problem, levels=1)
        except ConvergenceError as error:
            assert not works
            assert "prefix bangbang_" in str(error)
            return
    assert works is not False
    assert result.objective == pytest.approx(right.objective, abs=right.summary["gap_tolerance"])


@pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("mumps"), reason="needs MUMPS")
def test_a_failure_of_mumps_gives_its_code(folder):
    problem = read_problem(write(folder / "p.toml", HEATER.replace("cells = 4", "cells = 100")))
    starved = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_23": 1}
    with default_options("bangbang_", starved), pytest.raises(ConvergenceError, match=r"INFOG\(1\) = -\d"):
        solve(problem, levels=1)


def test_a_checkpoint_that_is_open_elsewhere_loads_and_one_wrong_bit_is_noticed(tmp_path):
    """It is written by ranks that believe themselves on different nodes, and so take turns."""
    words = ["solve", "square", "--levels", 2, "--no-report", "--out", tmp_path]
    assert bangbang(*words, ranks=2, MPIR_CVAR_NOLOCAL="1", MPIR_CVAR_CH4_NETMOD="ofi").returncode == 0
    with h5py.File(tmp_path / "checkpoint.h5") as heavy:
        assert load_result(tmp_path).level == 1
        ends = {name: each.id.get_offset() + each.nbytes for name, each in heavy.items()}
    content = (tmp_path / "checkpoint.h5").read_bytes()
    for name in ("state", "cells", "region"):
        changed = bytearray(content)
        changed[ends[name] - 8] ^= 1
        write(tmp_path / "checkpoint.h5", bytes(changed))
        with pytest.raises(InputError, match=f"'{name}' fails its checksum"):
            load_result(tmp_path)


def test_a_file_system_without_locks(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(524, "Unknown error")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert solve(read_problem("square"), levels=1, out=tmp_path, report=False).level == 0


def test_tasks_of_srun_that_did_not_find_each_other(tmp_path, monkeypatch):
    job = run(SOLVE, cwd=tmp_path, SLURM_STEP_NUM_TASKS="4")
    assert (job.returncode, "--mpi=pmi2" in job.stderr, list(tmp_path.iterdir())) == (1, True, [])
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    with pytest.warns(BangBangWarning, match="srun started 4 tasks"):
        solve(read_problem("square"), levels=1)


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/slurm/job/task", "slurm/job/memory.max"), ("4:memory:/job/task", "memory/job/task/memory.limit_in_bytes")],
)
def test_the_memory_limit_of_the_jobs_own_cgroup(line, file, tmp_path, monkeypatch):
    (tmp_path / file).parent.mkdir(parents=True)
    write(tmp_path / file, "100000000\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", write(tmp_path / "own", f"3:cpu:/\n{line}\n"))
    with pytest.raises(InputError, match="cannot fit in memory"):
        solve(read_problem("square"), dofs=1e6)


@pytest.mark.parametrize("filler", ["\n", " ", "# \n", "=", '"', "\\", "'", "file = "])
def test_a_problem_file_of_filler_is_read_in_linear_time(filler, tmp_path):
    """At the greatest size, quadratic work would outlast the time-out many times."""
    write(tmp_path / "p.toml", HEATER + filler * (990_000 // len(filler)))
    script = (
        "import pathlib; from bangbang_fenicsx._problem.reading.text import *\ntry: read_toml(pathlib.Path('p.toml'))\n"
    )
    job = run(
        [sys.executable, "-c", script + "except InputError: pass"], cwd=tmp_path, timeout=60, PYTHONPATH=str(ROOT)
    )
    assert job.returncode == 0, job.stderr
