"""Checks of the installation. Each raises an error that says what to do. Imports nothing heavy itself."""

import importlib.util
import os
import platform
import re
import shlex
import shutil
import signal
import sysconfig
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

from .errors import InstallationError

_INSTALL = 'pip install ".[dolfinx]" in the source folder (Linux x86-64), or use a conda, Spack or Docker DOLFINx 0.11'
_NOWHERE = "/nonexistent"
_LAUNCHERS = {"OMPI_COMM_WORLD": "Open MPI", "PMI": "MPICH, Intel MPI or Slurm"}


def launched_rank() -> int:
    """This process's rank by the launcher's environment, which is known before MPI starts."""
    ranks = (os.environ.get(name, "") for name in ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"))
    return next((int(rank) for rank in ranks if rank.isdigit()), 0)


def load_dolfinx() -> None:
    """Start MPI and import DOLFINx, in the order that finds the libraries."""
    for module in ("dolfinx", "mpi4py", "petsc4py"):
        if importlib.util.find_spec(module) is None:
            raise InstallationError(f"DOLFINx is not installed: Python finds no module {module}. Run {_INSTALL}.")
    if "OMPI_COMM_WORLD_SIZE" in os.environ and _is_installed("mpich"):
        raise _foreign_launcher("Open MPI")  # it would abort inside the import
    if int(os.environ.get("MPI_LOCALNRANKS", "1")) > (os.cpu_count() or 1):
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")  # MPICH's waiting ranks would starve the others
    _avoid_unreadable_home()
    try:
        from mpi4py import MPI

        import dolfinx
        import petsc4py.PETSc  # noqa: F401
    except (ImportError, RuntimeError, OSError) as error:
        raise InstallationError(
            f"DOLFINx cannot be imported: {error}. In a new environment, run {_INSTALL}."
        ) from error
    _take_signals_back()
    for prefix, launcher in _LAUNCHERS.items():
        if os.environ.get(f"{prefix}_SIZE", "1") != "1" and MPI.COMM_WORLD.size == 1:
            raise _foreign_launcher(launcher)
    if not dolfinx.__version__.startswith("0.11."):
        raise InstallationError(f"DOLFINx {dolfinx.__version__} is not supported; 0.11 is. Run {_INSTALL}.")
    if (scalar := dolfinx.default_scalar_type.__name__) != "float64":
        raise InstallationError(
            f"PETSc was built for {scalar} numbers, and real double precision is needed. Switch to the real build: "
            f"'source dolfinx-real-mode' in the DOLFINx image, 'petsc=*=real*' in conda, or run {_INSTALL}."
        )


def lone_task_error() -> InstallationError | None:
    """If srun started several tasks that did not find each other. An interactive shell of srun has no such step."""
    from mpi4py import MPI

    tasks = os.environ.get("SLURM_STEP_NUM_TASKS", "1")
    if tasks == "1" or MPI.COMM_WORLD.size > 1 or "SLURM_PTY_PORT" in os.environ:
        return None
    return InstallationError(
        f"srun started {tasks} tasks, but MPI does not join them, so each would solve alone. Give srun --mpi=pmi2 or "
        "--mpi=pmix (see srun --mpi=list), or use mpirun. If they are meant to run alone, unset SLURM_STEP_NUM_TASKS."
    )


def _avoid_unreadable_home() -> None:
    """DOLFINx and FFCx fail if they may not look for their settings, or if the user has no home at all."""
    if os.path.expanduser("~") == "~":  # noqa: PTH111
        os.environ["HOME"] = _NOWHERE
    for name in ("dolfinx", "ffcx"):
        try:
            (Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / name / "probe").stat()
        except FileNotFoundError:
            pass
        except OSError:
            os.environ["XDG_CONFIG_HOME"] = _NOWHERE


def _take_signals_back() -> None:
    """PETSc aborts on a hang-up and on a closed pipe, even under nohup. Python still knows what was set before."""
    for number in (signal.SIGHUP, signal.SIGPIPE):
        if (handler := signal.getsignal(number)) is not None and threading.current_thread() is threading.main_thread():
            signal.signal(number, handler)


def _is_installed(distribution: str) -> bool:
    from importlib import metadata

    try:
        return bool(metadata.version(distribution))
    except metadata.PackageNotFoundError:
        return False


def _foreign_launcher(launcher: str) -> InstallationError:
    own = Path(sysconfig.get_path("scripts")) / "mpirun"
    cure = f"Use {own}" if own.exists() else "Use the mpirun of the MPI that mpi4py was built with"
    return InstallationError(
        f"This job was started by the mpirun of {launcher}, but DOLFINx here uses another MPI. {cure}."
    )


def cache_folder() -> Path:
    """Where compiled forms and the cut kernel are kept between runs."""
    if chosen := os.environ.get("BANGBANG_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")).absolute() / "bangbang-fenicsx"  # noqa: PTH111


def check_cache() -> str:
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            return str(folder)
    except OSError as error:
        raise InstallationError(
            f"The cache of compiled forms, {folder}, is not writable ({error.strerror}). "
            "Set BANGBANG_CACHE to a folder that is."
        ) from error


def compiler_command() -> list[str]:
    return shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")


def build_key(*flags: str) -> list[str]:
    """What decides where compiled code can run: the flags, and the processor if one of them asks for this one."""
    key = [platform.system(), platform.machine(), *compiler_command()[1:], *flags]
    return [*key, _processor()] if any("native" in each.lower() or each == "-xHost" for each in key) else key


def _processor() -> str:
    """Its instruction sets; or if the system does not list them, this node's name."""
    with suppress(OSError):
        if found := re.search(r"(?m)^(flags|Features)\s*:.*", Path("/proc/cpuinfo").read_text()):
            return found[0]
    return platform.node()


def check_compiler() -> str:
    name = compiler_command()[0]
    cure = "On Debian or Ubuntu: apt-get install gcc libc6-dev python3-dev."
    if (path := shutil.which(name)) is None:
        raise InstallationError(f"Forms need a C compiler, and {name!r} is not found. Install one, or set CC. {cure}")
    if not (Path(sysconfig.get_path("include")) / "Python.h").exists():
        raise InstallationError(f"Forms need a C compiler and Python's headers, and Python.h is not found. {cure}")
    return path
