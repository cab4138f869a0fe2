"""Run programs and measure them: seconds for the whole process, and peak memory over all ranks."""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
BIN = Path(sys.executable).parent
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
# Each rank reports its own high-water mark as it exits. Their sum is at least the peak of the sum.
_SOLVE = """
import atexit, resource, sys
atexit.register(lambda: sys.stderr.write(f"peak={resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}\\n"))
import bangbang_fenicsx.__main__
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    kilobytes: float
    summary: dict[str, Any]
    history: list[dict[str, str]]

    @property
    def ndofs(self) -> int:
        return self.summary["ndofs"]

    def column(self, name: str) -> list[float]:
        return [float(row[name]) for row in self.history]


def timed(
    words: Sequence[object], ranks: int = 1, threads: bool = False
) -> tuple[float, subprocess.CompletedProcess[str]]:
    command = [*([BIN / "mpirun", "-n", ranks] if ranks > 1 else []), *words]
    environment = dict(os.environ) if threads else os.environ | _ONE_THREAD
    start = time.monotonic()
    job = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=environment, check=False)
    seconds = time.monotonic() - start
    if job.returncode:
        sys.exit(f"{command} failed:\n{job.stderr}")
    return seconds, job


def bangbang(
    problem: object,
    *flags: object,
    ranks: int = 1,
    errors: bool = False,
    estimates: bool = False,
    report: bool = False,
    repeats: int = 1,
    command: str = "solve",
    keep: Path | None = None,
) -> Run:
    """The fastest of some whole runs. `keep` is a folder for the result of a single one."""
    runs = []
    for _ in range(repeats):
        with nullcontext(keep) if keep else tempfile.TemporaryDirectory() as folder:
            words = [
                command,
                problem,
                *flags,
                "--out",
                folder,
                *([] if errors or command == "layout" else ["--no-errors"]),
            ]
            words += ["--no-estimates"] * (not estimates) + ["--no-report"] * (not report)
            seconds, job = timed([sys.executable, "-c", _SOLVE, *words], ranks)
            peak = sum(int(line[5:]) for line in job.stderr.splitlines() if line.startswith("peak="))
            with Path(folder, "history.csv").open() as file:
                history = list(csv.DictReader(file))
            runs.append(Run(seconds, 1.024 * peak, json.loads(Path(folder, "summary.json").read_text()), history))
    return min(runs, key=lambda run: run.seconds)


def floor(dim: int, ndofs: int, ranks: int, repeats: int) -> float:
    """The faster of GAMG and MUMPS. In 3D, MUMPS takes many times as long at these sizes, and is not tried."""
    return min(
        float(timed([sys.executable, HERE / "floor.py", dim, ndofs // 2, solver], ranks)[1].stdout)
        for solver in (("gamg", "mumps") if dim == 2 else ("gamg",))
        for _ in range(repeats)
    )


def peer(degree: int, ndofs: float, errors: bool = False) -> tuple[float, list[dict[str, Any]]]:
    """The seconds of the whole process, and its levels."""
    seconds, job = timed([sys.executable, HERE / "peer.py", degree, ndofs, *["--errors"] * errors], threads=True)
    return seconds, [json.loads(line) for line in job.stdout.splitlines() if line.startswith("{")]
