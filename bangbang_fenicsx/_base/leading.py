"""A search is serial code on rank 0. The other ranks join it only for what needs the mesh."""

import inspect
from collections.abc import Callable
from typing import Any, cast

from .errors import BangBangError
from .parallel import Comm


class _Leader:
    """It stands for an object whose methods are collective, and has the other ranks make each call too."""

    def __init__(self, comm: Comm, shared: object) -> None:
        self._comm, self._shared = comm, shared

    def __getattr__(self, name: str) -> Any:
        if not inspect.ismethod(found := getattr(self._shared, name)):
            return found

        def call(*arguments: Any) -> Any:
            self._comm.bcast((name, arguments))
            return found(*arguments)

        return call


def lead[Shared, T](comm: Comm, shared: Shared, task: Callable[[Shared], T]) -> T:
    """Run a task on rank 0, and give its result or its expected error to all ranks. Collective."""
    outcome: Any = None
    if comm.rank == 0:
        try:
            outcome = task(cast(Shared, _Leader(comm, shared)))
        except BangBangError as error:
            outcome = error
        comm.bcast((None, outcome))
    else:
        while (message := comm.bcast(None))[0] is not None:
            try:
                getattr(shared, message[0])(*message[1])
            except BangBangError:  # rank 0 has it too, and decides what follows
                continue
        outcome = message[1]
    if isinstance(outcome, BangBangError):
        raise outcome
    return cast(T, outcome)
