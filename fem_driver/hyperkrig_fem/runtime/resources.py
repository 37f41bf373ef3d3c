"""The machine's resources for a job: free memory, and threads under MPI."""

import os
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from threadpoolctl import threadpool_limits


def available_memory(comm: MPI.Intracomm) -> float:
    """Return the free bytes of the rank with the least, times the number of ranks. Collective.

    The ranks of one node share its memory equally.
    """
    free = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    with suppress(OSError, IndexError):
        kilobytes = Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]
        free.append(1024 * float(kilobytes))
    with suppress(OSError, IndexError):  # A container or a batch system sets a limit of its own.
        own = Path("/sys/fs/cgroup" + Path("/proc/self/cgroup").read_text().split("::")[1].strip())
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):
                limit = float((group / "memory.max").read_text())
                free.append(limit - float((group / "memory.current").read_text()))
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = min(free) / node.size
    node.Free()
    return comm.size * comm.allreduce(share, MPI.MIN)


def one_thread(comm: MPI.Comm) -> threadpool_limits:
    """Limit BLAS and OpenMP to one thread if there are several ranks, unless OMP_NUM_THREADS is set.

    The limit applies at once. Used as a context manager, the result lifts it again on leaving.
    """
    import scipy.linalg  # noqa: F401  Only a library that is loaded can be limited.

    return threadpool_limits(1 if comm.size > 1 and "OMP_NUM_THREADS" not in os.environ else None)
