"""The machine's resources for a job: free memory, and threads and communicators under MPI."""

import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import lru_cache
from pathlib import Path

from mpi4py import MPI

from threadpoolctl import ThreadpoolController

_COMMUNICATORS = 128
_ROOT = Path("/")
_CGROUP_V1 = (
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    ("total_active_file", "total_inactive_file"),
)
_CGROUP_V2 = "memory.max", "memory.current", ("active_file", "inactive_file")
"""A control group's files of its limit and its usage, and the page cache's keys in its memory.stat."""


def available_memory(comm: MPI.Comm) -> float:
    """Return the free bytes of the rank with the least, times the number of ranks. Collective.

    The ranks of one node share its memory equally.
    """
    free = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    with suppress(OSError, IndexError):
        kilobytes = (_ROOT / "proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]
        free.append(1024 * float(kilobytes))
    with suppress(OSError):
        free.extend(_free_in_control_groups())
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = min(free) / node.size
    node.Free()
    return comm.size * comm.allreduce(share, MPI.MIN)


def _free_in_control_groups() -> Iterator[float]:
    """Yield the bytes left under each limit that a container or a batch system has set for this process.

    A group's usage includes the page cache. That counts as free, since the kernel drops it on demand.
    """
    for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        limit, usage, page_cache = _CGROUP_V1 if controllers else _CGROUP_V2
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):  # A container may see its own group as the top one.
            folder = _ROOT / "sys/fs/cgroup" / controllers / group
            with suppress(OSError, ValueError):  # No such group, or the limit is "max".
                left = float((folder / limit).read_text()) - float((folder / usage).read_text())
                with suppress(OSError):
                    counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                    left += sum(float(counts.get(key, 0)) for key in page_cache)
                yield max(left, 0)


def has_spare_communicators() -> bool:
    """Return whether MPI can give this rank enough communicators for a job. MPICH has 2,048 in all."""
    taken: list[MPI.Comm] = []
    with suppress(MPI.Exception):
        while len(taken) < _COMMUNICATORS:
            taken.append(MPI.COMM_SELF.Dup())
    for comm in taken:
        comm.Free()
    return len(taken) == _COMMUNICATORS


def one_thread(comm: MPI.Comm) -> AbstractContextManager[object]:
    """Limit BLAS and OpenMP to one thread if there are several ranks, unless OMP_NUM_THREADS is set.

    The limit applies at once. Used as a context manager, the result lifts it again on leaving.
    """
    if comm.size == 1 or "OMP_NUM_THREADS" in os.environ:
        return nullcontext()
    import scipy.linalg  # noqa: F401  Only a library that is loaded can be limited.

    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(_modules: int) -> ThreadpoolController:
    """Find the libraries that have threads. That is slow, so it is done again only after an import."""
    return ThreadpoolController()
