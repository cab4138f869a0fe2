"""Ctrl-C and SIGTERM stop all ranks at the same point of the run."""

import os
import signal
import time
from types import FrameType

from .._base.errors import Interrupted

_DEADLINE = 4
"""The seconds that a run gets to stop in good order."""
_LAST_WORDS = (
    "error: interrupted. The finished levels are saved: --resume goes on from them, and 'bangbang report' writes "
    "their files for ParaView.\n"
)


class Signals:
    """The first signal is noted, for `poll`. A later one exits at once, which is safe since saving is atomic."""

    def __init__(self) -> None:
        self._received: float | None = None
        self.install()

    def install(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._handle)

    def enforce(self) -> None:
        """Take the signals back from PETSc, and end the run even inside a long call of a library. Collective."""
        from mpi4py import MPI

        from .._base.parallel import in_turns
        from .._cutting.kernel.library import set_deadline

        self.install()
        message = "" if MPI.COMM_WORLD.rank else _LAST_WORDS
        in_turns(MPI.COMM_WORLD, lambda: set_deadline(_DEADLINE, Interrupted.exit_status, message))

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self._received is None:
            self._received = time.monotonic()
        elif time.monotonic() - self._received > 0.5:  # sooner, it is a launcher's echo of the first
            os._exit(Interrupted.exit_status)

    def poll(self) -> None:
        """Collective."""
        from mpi4py import MPI

        if any(MPI.COMM_WORLD.allgather(self._received is not None)):
            raise Interrupted("interrupted.")
