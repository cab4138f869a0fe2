"""What several test files need."""

import csv
import json
import os
import shutil
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

from mpi4py import MPI

import dolfinx
import pytest

from bangbang_fenicsx import solve
from bangbang_fenicsx._adapt.history import fitted_slope
from bangbang_fenicsx._fem.space import Space
from bangbang_fenicsx._fem.support import level_quadrature
from bangbang_fenicsx._forward.problem import ForwardProblem
from bangbang_fenicsx._linalg.hierarchy import Hierarchy
from bangbang_fenicsx._mesh.shapes import create_shape
from bangbang_fenicsx._optimise.semilinear import make_system

COMM = MPI.COMM_WORLD
ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
MESHES = ROOT / "tests" / "meshes"
BIN = Path(sys.executable).parent
ERRORS = ("error_control", "error_state", "error_adjoint")
ESTIMATORS = ("eta_state", "eta_adjoint")
HEATER = '[mesh]\nshape = "rectangle"\ncells = 4\n[objective]\ntarget = 1\n[control]\nlower = 0\nupper = 20\n'


def solve_plainly(problem, **options):
    """Without the error estimates, which take a third of the time and have their own tests."""
    return solve(problem, **{"estimates": False} | options)


def unit_box(dim, cells, length=1):
    """The built-in interval, square or cube, whose sides have names."""
    return create_shape(COMM, ("interval", "rectangle", "box")[dim - 1], [cells], [[0] * dim, [length] * dim])


@contextmanager
def system_of(problem, degree=1):
    mesh = problem._model.mesh
    hierarchy = Hierarchy(COMM, mesh.dim)
    with closing(ForwardProblem(problem._model, Space(mesh, degree), level_quadrature(mesh, degree))) as forward:
        forward.prepare(hierarchy, None)
        with closing(make_system(forward)) as system:
            yield system
    hierarchy.destroy()


def integral(form):
    return COMM.allreduce(dolfinx.fem.assemble_scalar(dolfinx.fem.form(form)))


def write(path, content):
    """Write on rank 0, for all ranks to read."""
    COMM.Barrier()
    if COMM.rank == 0:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    COMM.Barrier()
    return path


def slopes(result, columns, least):
    return {column: fitted_slope(result.history, column, least) for column in columns}


def launch(words, ranks=1):
    mpirun = shutil.which("mpirun", path=environment()["PATH"])
    return [*([mpirun, "-n", str(ranks)] if ranks > 1 else []), *map(str, words)]


def environment(**more):
    return {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", **more}


def run(words, ranks=1, cwd=None, timeout=240, **variables):
    """Run a program to its end. On a time-out, mpirun is asked to stop its ranks."""
    with subprocess.Popen(
        launch(words, ranks),
        cwd=cwd,
        env=environment(**variables),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as job:
        try:
            stdout, stderr = job.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            job.terminate()
            raise
    return subprocess.CompletedProcess(words, job.returncode, stdout, stderr)


def bangbang(*words, **keywords):
    return run([sys.executable, "-m", "bangbang_fenicsx", *words], **keywords)


def needs(is_there, what):
    """Skip a test on a machine that lacks a system library. CI installs them, so there it fails."""
    if not is_there:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def history_of(folder):
    with (folder / "history.csv").open() as file:
        return list(csv.DictReader(file))
