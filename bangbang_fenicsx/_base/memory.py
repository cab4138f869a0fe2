"""How much memory there is: a size that cannot fit is refused before anything is allocated."""

import ctypes
import os
from pathlib import Path

from .errors import InputError
from .parallel import Comm, nodes, total

_BYTES_PER_NDOF = {(1, 1): 300, (1, 2): 200, (2, 1): 950, (2, 2): 600, (3, 1): 3000, (3, 2): 1500}
"""By dimension and degree: a little less than measured runs need."""
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_LIMIT_FILES = {"": ("", "memory.max"), "memory": ("memory", "memory.limit_in_bytes")}
"""The mount and the file, by the controller's name in versions 2 and 1."""


def capacity(comm: Comm, dim: int, degree: int) -> int:
    """The Ndofs beyond which the nodes of this job surely run out of memory. Collective."""
    limits = {"node": os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")} | _cgroup_limits()
    with nodes(comm) as node:
        everyone = node.allgather(limits)
    # The ranks in a cgroup share its limit.
    share = min(limit / sum(name in each for each in everyone) for name, limit in limits.items())
    return int(total(comm, share) / _BYTES_PER_NDOF[dim, degree])


def hand_back() -> None:
    """Between the phases of a level. The GNU C library keeps freed blocks, and the next phase needs other sizes."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def _cgroup_limits() -> dict[str, int]:
    """Of this process's own cgroup, as a batch system makes one for each job, and of those around it."""
    limits = {}
    for line in _read(_OWN_CGROUPS).splitlines():
        _, controllers, group = line.split(":", 2)
        for mount, name in (_LIMIT_FILES[each] for each in controllers.split(",") if each in _LIMIT_FILES):
            for folder in (own := Path(group.lstrip("/")), *own.parents):
                if (limit := _read(file := _CGROUPS / mount / folder / name)).isdigit():
                    limits[str(file)] = int(limit)
    return limits


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def check_fits(comm: Comm, ndofs: int, dim: int, degree: int, place: str) -> None:
    if ndofs > (most := capacity(comm, dim, degree)):
        raise InputError(
            f"{place}: that many unknowns cannot fit in memory, which holds fewer than {most:,} Ndofs in {dim}D. "
            "Ask for less, or run on more nodes."
        )
