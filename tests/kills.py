"""Kill a run at a seeded random moment, resume it, and compare with a run that was left alone."""

import os
import random
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from support import bangbang, environment, history_of, launch

SOLVE = ["solve", "lshape", "--dofs", 30_000, "--no-errors", "--no-report", "--save-levels"]


def start(words, ranks=1, **variables):
    command = launch([sys.executable, "-m", "bangbang_fenicsx", *words], ranks)
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=environment(**variables), text=True, start_new_session=True, **pipes)


def family(pid):
    """A process and its descendants."""
    try:
        children = [
            int(child) for file in Path(f"/proc/{pid}/task").glob("*/children") for child in file.read_text().split()
        ]
    except OSError:
        children = []
    return [pid, *(member for child in children for member in family(child))]


def kill(job):
    for pid in family(job.pid):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    job.communicate(timeout=60)


def undisturbed(folder):
    """The history of a whole run, and the seconds that it took."""
    started = time.monotonic()
    assert bangbang(*SOLVE, "--out", folder).returncode == 0
    return history_of(folder), time.monotonic() - started


def kill_and_resume(seed, folder, expected, seconds):
    """Returns the number of levels that were saved before the kill."""
    rng = random.Random(seed)
    ranks, number = 1 + seed % 2, rng.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
    job = start([*SOLVE, "--out", folder], ranks)
    time.sleep(rng.uniform(0.25, 0.95) * seconds)
    if number == signal.SIGKILL:
        kill(job)
    else:
        job.send_signal(number)
        job.communicate(timeout=60)
    saved = history_of(folder) if (folder / "history.csv").exists() else []
    resumed = bangbang(*SOLVE, "--out", folder, "--resume", ranks=rng.choice([1, 2]))
    assert resumed.returncode == 0, resumed.stderr
    history = history_of(folder)
    assert history[: len(saved)] == saved
    assert [row["cells"] for row in history] == [row["cells"] for row in expected]
    for column, tolerance in [("objective", 1e-9), ("estimator", 1e-5)]:
        assert float(history[-1][column]) == pytest.approx(float(expected[-1][column]), rel=tolerance)
    assert (folder / "levels.xdmf").read_text().count("<Time ") == len(expected)
    return len(saved)
