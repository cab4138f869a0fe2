"""Compile the kernel for a dimension, keep it between runs, and call it."""

import ctypes
import hashlib
import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from ..._base.errors import InstallationError
from ..._base.installation import build_key, cache_folder, check_cache, check_compiler, compiler_command

_SOURCES = Path(__file__).parent
_FLAGS = ("-std=c11", "-O3", "-fPIC", "-shared", "-ffp-contract=off")
"""Nothing that depends on the processor: a cache may be shared by a cluster's nodes, or be part of an image."""

Argument = int | np.ndarray | ctypes.Structure


def call(dim: int, function: str, *arguments: Argument) -> None:
    """Arrays must be contiguous. They and structures are passed by address."""
    getattr(load(dim), function)(*map(_to_c, arguments))


def call_locator(function: str, *arguments: Argument) -> None:
    getattr(_load("locate", ("locate.c",)), function)(*map(_to_c, arguments))


def call_triangulator(dim: int, *arguments: Argument) -> None:
    _load(f"delaunay-{dim}d", ("delaunay.c", f"-DDIM={dim}")).triangulate(*map(_to_c, arguments))


def address(array: np.ndarray) -> int:
    """The caller keeps the array alive."""
    assert array.flags.c_contiguous
    return array.ctypes.data


def _to_c(argument: Argument) -> object:
    if isinstance(argument, np.ndarray):
        return ctypes.c_void_p(address(argument))
    return ctypes.byref(argument) if isinstance(argument, ctypes.Structure) else ctypes.c_int64(argument)


def load(dim: int) -> ctypes.CDLL:
    return _load(f"kernel-{dim}d", ("kernel.c", f"-DDIM={dim}"))


def set_deadline(seconds: int, status: int, message: str) -> None:
    """From now on, the process ends at most so many seconds after SIGINT or SIGTERM, whatever it is doing."""
    _load("deadline", ("deadline.c",)).set_deadline(_to_c(seconds), _to_c(status), message.encode())


@cache
def _load(name: str, arguments: tuple[str, ...]) -> ctypes.CDLL:
    sources = [file.read_bytes() for file in sorted(_SOURCES.glob("*.[ch]"))]
    digest = hashlib.sha256(repr((sources, build_key(*_FLAGS))).encode()).hexdigest()
    path = cache_folder() / f"{name}-{digest[:24]}.so"
    try:
        return ctypes.CDLL(str(path))
    except OSError:  # it is not there yet, or is damaged
        return _compile(arguments, path)


def _compile(arguments: tuple[str, ...], path: Path) -> ctypes.CDLL:
    """Compile in a private folder and rename into the cache: that needs no lock, and survives a kill."""
    check_cache()
    compiler = [str(Path(check_compiler()).absolute()), *compiler_command()[1:]]
    try:
        with tempfile.TemporaryDirectory(prefix="partial-", dir=path.parent) as scratch:
            built = Path(scratch, path.name)
            command = [*compiler, *_FLAGS, *arguments, "-o", str(built)]
            # In a session of its own, the compiler is spared the Ctrl-C that asks the run to stop.
            subprocess.run(command, cwd=_SOURCES, capture_output=True, text=True, check=True, start_new_session=True)
            with built.open("rb") as file:
                os.fsync(file.fileno())
            library = ctypes.CDLL(str(built))
            built.replace(path)
    except (OSError, subprocess.CalledProcessError) as error:
        reason = getattr(error, "stderr", None) or error
        raise InstallationError(
            f"The cut kernel could not be compiled in {path.parent}: {reason!s:.400}\nCheck that the disk is not "
            "full, and run 'bangbang doctor'."
        ) from error
    return library
