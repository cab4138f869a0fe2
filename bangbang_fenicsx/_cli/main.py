"""The entry point: every failure becomes one message and an exit status."""

import io
import os
import sys
import warnings
from contextlib import redirect_stdout, suppress
from typing import Any

from .._base.errors import BangBangError, BangBangWarning
from .._base.installation import launched_rank
from . import commands
from .arguments import parse_arguments


def main() -> int:
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # the ranks are the parallelism
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    _show_warnings_once()
    try:
        with redirect_stdout(io.StringIO() if _rank() else sys.stdout):
            arguments = parse_arguments(sys.argv[1:])
            return commands.COMMANDS[arguments.command](arguments)
    except BangBangError as error:
        if not _rank():
            _complain("\n".join([f"error: {error}", *getattr(error, "__notes__", [])]))
        return error.exit_status
    except BrokenPipeError:  # nobody reads on, as after `head`
        return 0
    except KeyboardInterrupt:
        return 130
    except MemoryError:  # on this rank alone, so the others must be stopped
        _complain("error: out of memory. The finished levels are saved; resume with fewer --dofs or more nodes.")
        if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.COMM_WORLD.size > 1:
            mpi.COMM_WORLD.Abort(1)
        return 1
    finally:
        _drop_unwritable_output()


def _complain(message: str) -> None:
    with suppress(OSError):
        print(message, file=sys.stderr, flush=True)


def _rank() -> int:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD.rank if mpi and mpi.COMM_WORLD.size > 1 else launched_rank()


def _show_warnings_once() -> None:
    shown: set[str] = set()
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, BangBangWarning):
            show_other(message, category, *place, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            _complain(f"warning: {message}")

    warnings.showwarning = show


def _drop_unwritable_output() -> None:
    """Keep Python from complaining at exit about a pipe that was closed, as by `head`."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
