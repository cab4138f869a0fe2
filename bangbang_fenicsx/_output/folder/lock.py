"""Keep two runs out of one folder. The system frees the lock when its process ends, however it ends."""

import errno
import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..._base.errors import InputError
from ..._base.parallel import Comm, collectively

_NAME = ".lock"


@contextmanager
def locked(comm: Comm, folder: Path) -> Iterator[None]:
    """Create the folder, and hold it on rank 0. Collective."""
    with ExitStack() as held:
        with collectively(comm):
            if comm.rank == 0:
                _acquire(folder, held)
        yield


def _acquire(folder: Path, held: ExitStack) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = held.enter_context((folder / _NAME).open("a"))
    except OSError as error:
        raise InputError(
            f"{folder}: it is not a folder that can be written ({error.strerror}). Choose another with --out."
        ) from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):  # all else means a file system without locks
            raise InputError(
                f"{folder}: another run is writing into this folder. Wait for it, or choose another with --out."
            ) from None
