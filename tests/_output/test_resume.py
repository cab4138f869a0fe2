"""Nothing is lost: kills, signals, a full disk, two runs at once, and stored formats."""

import json
import shlex
import shutil
import signal
import subprocess
import sys
import time

import kills
import numpy as np
import pytest
from support import COMM, HEATER, ROOT, bangbang, environment, history_of, launch, summary_of, write

from bangbang_fenicsx import InputError, load_result, read_problem, simulate, solve
from bangbang_fenicsx._base.installation import compiler_command

STORED = ROOT / "tests" / "stored" / "format_1"


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return kills.undisturbed(tmp_path_factory.mktemp("whole"))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.sweep(1)
def test_a_killed_run_resumes_to_the_same_result(seed, undisturbed, tmp_path):
    assert kills.kill_and_resume(seed, tmp_path / "out", *undisturbed) <= len(undisturbed[0])


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGINT, 1), (signal.SIGTERM, 1), (signal.SIGTERM, 2)])
def test_a_signal_ends_the_run_cleanly_and_a_second_run_is_kept_out(number, ranks, tmp_path):
    job = kills.start(["solve", "lshape", "--dofs", 3e6, "--out", tmp_path], ranks)
    for _ in range(4):
        job.stdout.readline()
    with pytest.raises(InputError, match="another run is writing"):
        solve(read_problem("lshape"), out=tmp_path, overwrite=True)
    job.send_signal(number)
    _, stderr = job.communicate(timeout=120)
    assert job.returncode == 130
    assert stderr.count("--resume goes on") == 1
    assert summary_of(tmp_path)["status"] == "interrupted"
    assert (tmp_path / "solution.xdmf").exists()
    assert load_result(tmp_path).level == summary_of(tmp_path)["level"] >= 2


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.sweep(0)
def test_a_signal_ends_a_run_that_is_stuck_in_a_library(ranks, tmp_path):
    """Refinement is replaced by a call that holds the interpreter for ever, and that no signal interrupts."""
    script = (
        "import ctypes; from mpi4py import MPI; import dolfinx; lock = ctypes.create_string_buffer(64)\n"
        "def stuck(*_): print('stuck', flush=True); [ctypes.PyDLL(None).pthread_mutex_lock(lock) for _ in 'ab']\n"
        "dolfinx.mesh.refine = stuck; import bangbang_fenicsx.__main__"
    )
    command = launch([sys.executable, "-c", script, "solve", "square", "--quiet", "--out", tmp_path], ranks)
    job = subprocess.Popen(command, env=environment(), text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    assert job.stdout.readline() == "stuck\n"
    job.terminate()
    _, stderr = job.communicate(timeout=60)
    assert job.returncode == 130
    assert stderr.count("--resume goes on") == 1
    assert load_result(tmp_path).level == 0


def test_a_full_disk_leaves_the_finished_levels(tmp_path, undisturbed):
    # MPI starts first, since it may need larger files of its own.
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))"
    script = f"from mpi4py import MPI; {limit}; import bangbang_fenicsx.__main__"
    words = [*map(str, kills.SOLVE), "--out", tmp_path]
    job = subprocess.run(
        [sys.executable, "-c", script, *words], capture_output=True, text=True, env=environment(), timeout=120
    )
    assert (job.returncode, "Traceback" in job.stderr) == (1, False)
    assert "cannot be written" in job.stderr
    assert not list(tmp_path.rglob("*.partial"))
    assert 3 < load_result(tmp_path).level < len(undisturbed[0]) - 1
    assert bangbang(*words, "--resume").returncode == 0
    assert history_of(tmp_path)[-1]["cells"] == undisturbed[0][-1]["cells"]


@pytest.mark.sweep()
def test_a_kill_during_compilation_does_not_block_the_next_run(tmp_path):
    words, cache = ["solve", "unbounded", "--levels", 1, "--no-report", "--out", tmp_path / "out"], tmp_path / "cache"
    job, deadline = kills.start(words, BANGBANG_CACHE=str(cache)), time.monotonic() + 60
    while not list(cache.glob("partial-*/*.c")) and time.monotonic() < deadline:
        time.sleep(0.01)
    kills.kill(job)
    assert list(cache.glob("partial-*"))
    assert bangbang(*words, BANGBANG_CACHE=str(cache)).returncode == 0
    # Now the forms are cached, and no compiler is needed.
    missing = shlex.join(["no-such-compiler", *compiler_command()[1:]])
    assert bangbang(*words, "--overwrite", BANGBANG_CACHE=str(cache), CC=missing).returncode == 0


@pytest.mark.parallel
@pytest.mark.parametrize(("name", "options"), [("plate", {"levels": 3}), ("fichera", {"degree": 2, "levels": 3})])
def test_resuming_for_more_levels_equals_one_longer_run(name, options, folder):
    whole = solve(read_problem(name), **options)
    solve(read_problem(name), **options | {"levels": 2}, out=folder, report=False)
    resumed = solve(read_problem(name), levels=3, out=folder, resume=True, report=False)
    assert resumed.summary["options"] == whole.summary["options"]
    assert resumed.objective == pytest.approx(whole.objective, rel=1e-4)
    assert resumed.ndofs == pytest.approx(whole.ndofs, rel=0.01)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("upper = 20", "upper = 21", r"control.upper \(was 20.0, is 21.0\)"),
        ('k = "2"', 'k = "3"', r"objective.target \(definitions.k was 2, is 3\)"),
        ("cells = 4", "cells = 6", r"mesh \(mesh.cells was 4, is 6\)"),
        ("neumann = 0", "neumann = 1", r"boundary \(boundary\[1\].neumann was 0, is 1\)"),
        ("[solve]", "[solve]\ndegree = 2", r"degree \(was 1, is 2\)"),
        ("[solve]", "[solve]\nslack = 0.1", r"slack \(was 0.0, is 0.1\)"),
    ],
)
def test_a_changed_problem_is_refused_by_name(old, new, words, folder):
    text = (
        HEATER.replace("= 1\n", '= "k*x"\n')
        + '[definitions]\nk = "2"\n[[boundary]]\nwhere = "top"\nneumann = 0\n[solve]'
    )
    keywords = {"out": folder / "out", "report": False}
    solve(read_problem(write(folder / "p.toml", text)), levels=1, **keywords)
    with pytest.raises(InputError, match=f"has changed since the saved run: {words}\\."):
        solve(read_problem(write(folder / "p.toml", text.replace(old, new))), resume=True, **keywords)
    respelt = read_problem(write(folder / "p.toml", "# a comment\n" + text.replace("k*x", "X * K")))
    assert solve(respelt, levels=2, resume=True, **keywords).level == 1


@pytest.mark.parallel
def test_the_stored_sample_of_format_1_opens_and_resumes(folder):
    if COMM.rank == 0:
        shutil.copytree(STORED, folder / "run")
    stored, result = summary_of(STORED), load_result(STORED)
    assert result.summary == stored
    assert result.state.function_space.element.basix_element.degree == 2
    assert result.control([[0.2, 0.5], [0.9, 0.5]]).tolist() == [20, 0]
    resumed = solve(read_problem(STORED / "problem.toml"), out=folder / "run", resume=True, levels=3, report=False)
    assert resumed.history[:2] == result.history
    assert resumed.objective == pytest.approx(stored["objective"], rel=0.01)


@pytest.mark.parallel
def test_the_stored_sample_of_format_2_opens_and_resumes(folder):
    stored = STORED.with_name("format_2")
    if COMM.rank == 0:
        shutil.copytree(stored, folder / "run")
    result = load_result(stored)
    assert result.summary == summary_of(stored)
    assert result.control([[0.1, 0.9]], "zone") == result.summary["controls"][1]["value"]
    resumed = solve(read_problem(stored / "problem.toml"), out=folder / "run", resume=True, levels=3, report=False)
    assert resumed.history[:1] == result.history
    assert resumed.summary["measure"] > result.summary["measure"]  # it follows the curves
    assert resumed.objective == pytest.approx(result.objective, rel=0.2)


@pytest.mark.parallel
@pytest.mark.parametrize(("name", "go_on"), [("", solve), ("simulated", simulate)])
def test_the_stored_samples_of_format_3_open_and_resume(name, go_on, folder):
    stored = STORED.with_name("format_3")
    if COMM.rank == 0:
        shutil.copytree(stored / name, folder / "run")
    result, problem = load_result(stored / name), read_problem(stored / "problem.toml")
    assert result.summary == summary_of(stored / name)
    assert result.control([[0.06, 0.025]], "pad") == pytest.approx(result.summary["controls"][1]["value"] / 0.0025)
    resumed = go_on(problem, out=folder / "run", resume=True, levels=3, report=False)
    assert resumed.history[:1] == result.history
    assert resumed.objective == pytest.approx(go_on(problem, levels=3).objective, rel=0.01)


@pytest.mark.parametrize("name", ["format_1_disc", "format_2"])
@pytest.mark.sweep(0)
def test_a_run_of_an_earlier_release_gets_a_report(name, tmp_path):
    shutil.copytree(STORED.with_name(name), tmp_path / "run")
    job = bangbang("report", tmp_path / "run")
    assert (job.returncode, job.stderr) == (0, "")
    assert (tmp_path / "run" / "figures" / "state.png").stat().st_size > 10_000


@pytest.mark.parallel
def test_a_stored_singular_set_under_a_limit_opens_and_resumes(folder):
    stored = STORED.with_name("format_2_singular")
    if COMM.rank == 0:
        shutil.copytree(stored, folder / "run")
    result, problem = load_result(stored), read_problem(stored / "problem.toml")
    assert result.summary == summary_of(stored)
    centres = (np.mgrid[:150, :150].reshape(2, -1).T + 0.5) / 150
    assert result.control(centres).mean() == pytest.approx(result.summary["control_integral"], rel=0.01)
    resumed = solve(problem, out=folder / "run", resume=True, levels=3, report=False)
    assert resumed.history[:1] == result.history[:1]
    assert resumed.objective == pytest.approx(solve(problem, levels=3).objective, rel=0.1)


@pytest.mark.parallel
def test_a_run_of_format_1_with_derived_data_resumes(folder):
    if COMM.rank == 0:
        shutil.copytree(STORED.with_name("format_1_lshape"), folder / "run")
    resumed = solve(read_problem("lshape"), out=folder / "run", resume=True, levels=3, report=False)
    assert resumed.objective == pytest.approx(solve(read_problem("lshape"), levels=3).objective, rel=1e-9)


def test_a_damaged_or_newer_folder_is_refused(tmp_path):
    content = (STORED / "checkpoint.h5").read_bytes()
    newer = content.replace(json.dumps({"format_version": 1})[:-1].encode(), b'{"format_version": 9')
    for changed, words in [(content[: len(content) // 2], "damaged"), (newer, "Upgrade")]:
        write(tmp_path / "checkpoint.h5", changed)
        with pytest.raises(InputError, match=words):
            load_result(tmp_path)
