"""Keeping threaded libraries from oversubscribing the cores under MPI."""

import os

from mpi4py import MPI

from threadpoolctl import threadpool_limits


def one_thread(comm: MPI.Comm) -> threadpool_limits:
    """Limit BLAS and OpenMP to one thread if there are several ranks, unless OMP_NUM_THREADS is set.

    The limit applies at once. Used as a context manager, the result lifts it again on leaving.
    """
    import scipy.linalg  # noqa: F401  Only a library that is loaded can be limited.

    return threadpool_limits(1 if comm.size > 1 and "OMP_NUM_THREADS" not in os.environ else None)
