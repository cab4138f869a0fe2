"""bangbang doctor: try each thing that a run needs, and say what to do about those that fail."""

import importlib.metadata
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from .._base.errors import InstallationError
from .._base.installation import check_cache, check_compiler, load_dolfinx
from .._base.version import __version__

_PACKAGES = ("h5py", "jinja2", "matplotlib", "numpy", "pyvista", "scipy", "threadpoolctl", "vtk")
_COUNT_RANKS = "from bangbang_fenicsx._cli.doctor import print_ranks; print_ranks()"


def doctor() -> int:
    print(f"bangbang-fenicsx {__version__}, Python {sys.version.split()[0]} ({sys.executable})")
    basics = {"packages": _packages, "DOLFINx": _dolfinx, "C compiler": check_compiler, "cache": check_cache}
    passed = {name: _check(name, check) for name, check in basics.items()}
    if all(passed.values()):
        passed["solve"] = _check("solve", _solve)
    if passed["DOLFINx"]:
        passed["mpirun"] = _check("mpirun", _launcher)
    if passed["packages"]:
        passed["rendering"] = _check("rendering", _rendering)
    return 0 if all(passed.values()) else 1


def _check(name: str, check: Callable[[], str]) -> bool:
    try:
        print(f"ok      {name}: {check()}", flush=True)
    except InstallationError as error:
        print(f"FAILED  {name}: {error}", flush=True)
        return False
    return True


def _packages() -> str:
    try:
        return ", ".join(f"{name} {importlib.metadata.version(name)}" for name in _PACKAGES)
    except importlib.metadata.PackageNotFoundError as error:
        raise InstallationError(f"{error.name} is not installed. Run: pip install {error.name}") from None


def _dolfinx() -> str:
    load_dolfinx()
    from .._api.resume import versions

    return ", ".join(f"{name} {versions()[name]}" for name in ("dolfinx", "petsc", "mpi"))


def _solve() -> str:
    from mpi4py import MPI

    from .._api.run import solve
    from .._base.examples import examples
    from .._problem.reading.problem_file import read_problem

    result = solve(read_problem(examples()["square"], MPI.COMM_SELF), levels=2)
    return f"forms compile, and a small problem is certified with a gap of {result.gap:.0e}"


def _launcher() -> str:
    """Start two ranks with the mpirun on the PATH, and see that they find each other."""
    from mpi4py import MPI

    if MPI.COMM_WORLD.size > 1:
        return f"this job has {MPI.COMM_WORLD.size} ranks"
    own = Path(sys.executable).with_name("mpirun")
    launcher = shutil.which("mpirun") or shutil.which(own)
    if launcher is None:
        return "none is on the PATH; parallel runs need your MPI's launcher, such as srun"
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("PMI", "HYDRA"))}
    try:
        job = subprocess.run(
            [launcher, "-n", "2", sys.executable, "-c", _COUNT_RANKS],
            capture_output=True, text=True, timeout=30, stdin=subprocess.DEVNULL, env=environment, check=False,
        )  # fmt: skip
    except (subprocess.TimeoutExpired, OSError):
        job = None
    if job is None or job.stdout.count("ranks=2") != 2:
        cure = (
            f"Use {own}, or activate that environment"
            if own.exists() and str(own) != launcher
            else "Use the mpirun of the MPI that mpi4py was built with"
        )
        raise InstallationError(f"{launcher} does not start a job of 2 ranks; it may belong to another MPI. {cure}.")
    return launcher


def print_ranks() -> None:
    load_dolfinx()
    from mpi4py import MPI

    print(f"ranks={MPI.COMM_WORLD.size}")


def _rendering() -> str:
    from .._output.report.rendering import render_in_3d

    with tempfile.TemporaryDirectory() as scratch:
        render_in_3d(Path(scratch), Path(scratch), [])
    return "PyVista draws off screen"
