"""Our defaults for PETSc's options, over which the user's win."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from mpi4py import MPI

from petsc4py import PETSc

PREFIX = "bangbang_"
Defaults = Mapping[str, object]
_IS_REPEATABLE = ContextVar("is_repeatable", default=False)


def is_given(name: str) -> bool:
    return bool(PETSc.Options().hasName(name))


def is_customised(prefix: str) -> bool:
    """Whether the user has set an option of this prefix's KSP, other than one that only prints.

    PETSc ignores letter case, and options of matrices and vectors reach it without a prefix.
    """
    own = rf"({prefix}(?!(coarse_)?block_|mass_|coarsening_)|mat_|vec_)(?!.*(view|monitor|converged_r))"
    return any(re.match(own, name, re.IGNORECASE) for name in PETSc.Options().getAll())


@contextmanager
def default_options(prefix: str, defaults: Defaults) -> Iterator[None]:
    database = PETSc.Options(prefix)
    added = [name for name in defaults if not database.hasName(name)]
    for name in added:
        database[name] = defaults[name]
    try:
        yield
    finally:
        for name in added:
            database.delValue(name)


def prefixed(prefix: str, defaults: Defaults) -> dict[str, object]:
    return {prefix + name: value for name, value in defaults.items()}


def on_each_rank(factorisation: str) -> dict[str, object]:
    """On a small mesh each rank factors the matrix for itself: several times faster than a parallel solver."""
    inner = {"pc_type": factorisation, "pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": 0}
    return {"pc_type": "redundant", **prefixed("redundant_", inner)}


def in_parallel(factorisation: str) -> dict[str, object]:
    if not PETSc.Sys.hasExternalPackage("mumps"):
        return on_each_rank(factorisation)
    tuning = {"mat_mumps_icntl_7": 2, "mat_mumps_icntl_14": 50}  # the fastest ordering here, and room for pivoting
    mumps = {"pc_type": factorisation, "pc_factor_mat_solver_type": "mumps", **tuning}
    return {"pc_type": "redundant", **prefixed("redundant_", mumps)} if _IS_REPEATABLE.get() else mumps


@contextmanager
def repeatable(comm: MPI.Comm, is_wanted: bool = True) -> Iterator[None]:
    """Matrices and solvers that are made in here have the same round-off in every run, at a cost in time and memory.

    MUMPS and PETSc add up messages in the order of their arrival. So here each rank factors for itself, the ranks
    assemble in turns, and Galerkin's products take the one algorithm that keeps an order.
    """
    token = _IS_REPEATABLE.set(is_wanted and comm.size > 1)
    try:
        with default_options("", {"matptap_via": "allatonce"} if needs_order(comm) else {}):
            yield
    finally:
        _IS_REPEATABLE.reset(token)


def needs_order(comm: MPI.Comm | PETSc.Comm) -> bool:
    """Whether the order of messages must be fixed. Between two ranks, they have only one."""
    return _IS_REPEATABLE.get() and comm.size > 2
