"""Keeping ranks in step: an error on one is an error on all, and one rank reads the files."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

import hyperkrig as hk
from hyperkrig_fem.errors import Inadmissible, SolveError

_SHARED = (hk.InputError, Inadmissible, SolveError)


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Run work that does not communicate. If it raises on any rank, every rank raises. Collective."""
    own: Exception | None = None
    try:
        yield
    except OSError as error:
        own = hk.InputError(f"{error.filename or 'A file'}: {error.strerror or error}.")
    except Exception as error:
        own = error
    kind = next((i for i, shared in enumerate(_SHARED) if isinstance(own, shared)), -1)
    # A fatal error outranks an inadmissible trial state, which the solver would shrug off.
    severity = 0 if own is None else 1 if isinstance(own, Inadmissible) else 2
    severity, rank = comm.allreduce((severity, comm.rank), op=MPI.MAXLOC)
    if severity:
        kind, text = comm.bcast((kind, str(own) if kind >= 0 else repr(own)), root=rank)
        if own is not None and comm.rank == rank:
            raise own
        raise _SHARED[kind](text if kind >= 0 else f"Rank {rank} raised {text}")


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0, and give every rank its result or its error. Collective."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    return comm.bcast(result)


def load(path: str | os.PathLike[str], comm: MPI.Comm = MPI.COMM_WORLD) -> hk.Model:
    """Open a model file on every rank, with only rank 0 touching the file system. Collective."""
    with together(comm):
        model = hk.load(path) if comm.rank == 0 else None
    if comm.size == 1 and model:
        return model
    contents = on_root(comm, Path(path).read_bytes)
    return model or hk.load(io.BytesIO(contents))
