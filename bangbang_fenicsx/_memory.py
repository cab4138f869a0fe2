"""Refuse a size that cannot fit in memory before anything is allocated."""

import os
from pathlib import Path

from mpi4py import MPI

from ._errors import InputError
from ._parallel import Comm, total

_BYTES_PER_NDOF = {(2, 1): 950, (2, 2): 600, (3, 1): 3000, (3, 2): 1500}
"""By dimension and degree: a little less than measured runs need."""
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def capacity(comm: Comm, dim: int, degree: int) -> int:
    """The Ndofs beyond which the nodes of this job surely run out of memory. Collective."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for path in map(Path, _CGROUP_LIMITS):
        if os.access(path, os.R_OK) and (limit := path.read_text().strip()).isdigit():
            memory = min(memory, int(limit))
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = memory / node.size
    node.Free()
    return int(total(comm, share) / _BYTES_PER_NDOF[dim, degree])


def check_fits(comm: Comm, ndofs: int, dim: int, degree: int, place: str) -> None:
    if ndofs > (most := capacity(comm, dim, degree)):
        raise InputError(
            f"{place}: that many unknowns cannot fit in memory, which holds fewer than {most:,} Ndofs in {dim}D. "
            "Ask for less, or run on more nodes."
        )
