"""Collective helpers: reductions, errors that reach every rank, and distributed look-up."""

import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import TracebackType
from typing import Any

from mpi4py import MPI

import numpy as np
import numpy.typing as npt

from .arrays import Floats, Ints
from .errors import BangBangError, BangBangWarning

Comm = MPI.Intracomm
_records: list[list[str]] = []


def total(comm: Comm, values: npt.ArrayLike) -> float:
    """The sum of all entries on all ranks."""
    return float(add_up(comm, [np.asarray(values).sum()])[0])


def add_up(comm: Comm, values: npt.ArrayLike) -> Floats:
    """The entrywise sum over the ranks."""
    result = np.array(values, dtype=np.float64)
    comm.Allreduce(MPI.IN_PLACE, result)
    return result


def largest(comm: Comm, values: npt.ArrayLike, initial: float = 0.0) -> float:
    """The greatest entry on any rank, and at least `initial`."""
    return max(comm.allgather(float(np.max(np.asarray(values, dtype=np.float64), initial=initial))))


def extremes(comm: Comm, values: Floats) -> tuple[float, float]:
    """The least and the greatest entry on any rank."""
    return -largest(comm, -values, -math.inf), largest(comm, values, -math.inf)


def worst(comm: Comm, values: Floats, *columns: Floats) -> list[Any] | None:
    """The greatest entry on any rank, and the same row of some other arrays. None if all are NaN or -inf."""
    rows = np.flatnonzero(values > -math.inf)
    own = [[each[rows[values[rows].argmax()]].tolist() for each in (values, *columns)]] if len(rows) else []
    return max((row for found in comm.allgather(own) for row in found), default=None)


def offsets(comm: Comm, count: int) -> Ints:
    """Where each rank's rows start when they are joined in rank order, and the total at the end."""
    return np.concatenate([[0], np.cumsum(comm.allgather(count))]).astype(np.int64)


@contextmanager
def collectively(comm: Comm) -> Iterator[None]:
    """Raise on every rank an expected error that the block raises on any.

    The block must not communicate, since a rank that fails skips the rest of it.
    """
    failure = None
    try:
        yield
    except BangBangError as error:
        failure = error
    first = next((error for error in comm.allgather(failure) if error is not None), None)
    if first is not None:
        raise first from (failure.__cause__ if failure else None)


def on_root[T](comm: Comm, task: Callable[[], T]) -> T:
    """Run a task on rank 0 alone, and give its result or its expected error to all ranks."""
    with collectively(comm):
        result = task() if comm.rank == 0 else None
    return comm.bcast(result)


def on_root_at_leisure(comm: Comm, task: Callable[[], object]) -> None:
    """The same for a long task that can use all cores. MPI would keep the other ranks spinning on theirs."""
    with collectively(comm):
        try:
            if comm.rank == 0:
                task()
        finally:
            request = comm.Ibarrier()
            while not request.Test():
                time.sleep(0.02)


def in_turns(comm: Comm, task: Callable[[], object]) -> None:
    """Run a task on rank 0, which fills a cache, and then on the others. Its expected error reaches all ranks."""
    for turn in (comm.rank == 0, comm.rank > 0):
        with collectively(comm):
            if turn:
                task()


def warn(comm: Comm, message: str) -> None:
    """For what all ranks know. Rank 0 shows it."""
    for record in _records:
        if message not in record:
            record.append(message)
    if comm.rank == 0:
        warnings.warn(message, BangBangWarning, stacklevel=2)


def warn_here(message: str) -> None:
    """For code that runs on rank 0 alone."""
    warn(MPI.COMM_SELF, message)


@contextmanager
def recorded_warnings(record: list[str] | None = None) -> Iterator[list[str]]:
    """Keep each distinct warning of a block, even one that Python's filters hide."""
    _records.append([] if record is None else record)
    try:
        yield _records[-1]
    finally:
        _records.pop()


class Route:
    """Takes each of some rows to a rank of its own, and an answer to it back. All methods are collective."""

    def __init__(self, comm: Comm, ranks: Ints) -> None:
        order = np.argsort(ranks.astype(np.min_scalar_type(comm.size)), kind="stable")
        self._comm, self._position = comm, np.empty_like(order)
        self._position[order] = np.arange(len(order))
        self._sent = np.bincount(ranks, minlength=comm.size)
        self.received = np.array(comm.alltoall(self._sent.tolist()))
        """How many rows come from each rank. They arrive in the order of the ranks."""

    def there(self, rows: npt.NDArray[Any]) -> npt.NDArray[Any]:
        ordered = np.empty(rows.shape, rows.dtype)
        ordered[self._position] = rows
        return self._exchange(ordered, self._sent, self.received)

    def back(self, answers: npt.NDArray[Any]) -> npt.NDArray[Any]:
        return self._exchange(answers, self.received, self._sent).take(self._position, axis=0)

    def _exchange(self, rows: npt.NDArray[Any], sent: Ints, received: Ints) -> npt.NDArray[Any]:
        width = math.prod(rows.shape[1:])
        result = np.empty((received.sum(), *rows.shape[1:]), dtype=rows.dtype)
        self._comm.Alltoallv([rows, sent * width], [result, received * width])
        return result


class Lookup:
    """Fetches rows by their global index from arrays that are spread over the ranks in rank order."""

    def __init__(self, comm: Comm, held: int, wanted: Ints) -> None:
        """This rank holds `held` rows, and wants those with the global indices `wanted`. Collective."""
        starts = offsets(comm, held)
        self._route = Route(comm, np.searchsorted(starts, wanted, side="right") - 1)
        self._rows = self._route.there(wanted.astype(np.int64, copy=False)) - starts[comm.rank]

    def __call__(self, rows: npt.NDArray[Any]) -> npt.NDArray[Any]:
        """The wanted rows of an array, of which `rows` is this rank's part. Collective."""
        return self._route.back(rows.take(self._rows, axis=0))


def end_all_ranks_on_error() -> None:
    """Make an uncaught exception end the whole job with one message, instead of hanging it."""
    if MPI.COMM_WORLD.size > 1 and not isinstance(sys.excepthook, _EndingHook):
        sys.excepthook = _EndingHook(sys.excepthook)


@dataclass(frozen=True)
class _EndingHook:
    show: Callable[[type[BaseException], BaseException, TracebackType | None], object]
    """The hook before, such as Python's own or Rich's."""

    def __call__(self, kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        world = MPI.COMM_WORLD
        if isinstance(error, BangBangError) and _all_ranks_arrive(world):
            if world.rank == 0:
                print(f"{kind.__name__}: {error}", file=sys.stderr)
            return
        try:
            self.show(kind, error, trace)
            sys.stderr.flush()
            time.sleep(0.5)  # or the launcher is gone before it has passed the message on
        finally:
            world.Abort(1)


@contextmanager
def nodes(comm: Comm) -> Iterator[Comm]:
    """The ranks that share this one's memory. Collective."""
    node = MPI.Intracomm(comm.Split_type(MPI.COMM_TYPE_SHARED))
    try:
        yield node
    finally:
        node.Free()


def _all_ranks_arrive(comm: Comm, patience: float = 10.0) -> bool:
    """Whether every rank gets here in time; they do not if the problem lives on a smaller communicator."""
    request, deadline = comm.Ibarrier(), MPI.Wtime() + patience
    while MPI.Wtime() < deadline:
        if request.Test():
            return True
    return False
