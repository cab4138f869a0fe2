"""Ctrl-C and SIGTERM stop all ranks at the same point of the run."""

import os
import signal
import time
from types import FrameType

from .._errors import Interrupted


class Signals:
    """The first signal is noted, for `poll`. A later one exits at once, which is safe since saving is atomic."""

    def __init__(self) -> None:
        self._received: float | None = None
        self.install()

    def install(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._handle)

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
