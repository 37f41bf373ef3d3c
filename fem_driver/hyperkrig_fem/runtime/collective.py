"""Keeping ranks in step: an error on one is an error on all, and one rank reads the files."""

import gc
import io
import os
import warnings
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import numpy as np
from numba.core import event
from numpy.typing import ArrayLike

import hyperkrig as hk
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import Inadmissible, OutOfMemory, SolveError

_SHARED = (hk.InputError, Inadmissible, OutOfMemory, SolveError)
"""The errors that keep their type on the other ranks. Any other becomes the last one there."""


class together:
    """A context for work that does not communicate: if it raises on any rank, all raise. Collective.

    An `OSError` becomes an `InputError`, and a `MemoryError` an `OutOfMemory`.

    It is a class because a generator's frame would put the error into a reference cycle. That would
    keep the callers' PETSc objects alive on some ranks only, and the others would hang in destroying them.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, own: BaseException | None, __: object) -> None:
        if own is not None and not isinstance(own, Exception):
            return
        comm, error = self._comm, own
        if isinstance(own, OSError):
            error = hk.InputError(f"{own.filename or 'A file'}: {own.strerror or own}.")
        elif isinstance(own, MemoryError):
            error = OutOfMemory()
        index = next((i for i, shared in enumerate(_SHARED) if isinstance(error, shared)), -1)
        # A fatal error outranks an inadmissible trial state, from which a solver would only backtrack.
        severity = 0 if own is None else 1 if isinstance(own, Inadmissible) else 2
        severity, rank = comm.allreduce((severity, comm.rank), op=MPI.MAXLOC)
        if severity:
            index, text = comm.bcast((index, str(error) if index >= 0 else repr(error)), root=rank)
            if comm.rank != rank or error is not own:
                raise _SHARED[index](text if index >= 0 else f"Rank {rank} raised {text}") from None


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0, and give every rank its result or its error. Collective."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    return comm.bcast(result)


def reduced(comm: MPI.Comm, values: ArrayLike, op: MPI.Op = MPI.SUM) -> Array:
    """Return the sum, or another reduction, of each entry over the ranks. Collective.

    `comm.allreduce` would pickle the array, which takes many times longer.
    """
    total = np.array(values, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, total, op)
    return total


def warn(comm: MPI.Comm, message: str, category: type[Warning]) -> None:
    """Issue a warning on rank 0 only, attributed to the line of the user's script. Collective."""
    ours = (str(Path(__file__).parents[1]),)
    on_root(comm, lambda: warnings.warn(message, category, skip_file_prefixes=ours))


def warm_up(comm: MPI.Comm, work: Callable[[], object]) -> None:
    """Run `work`, which may compile, on rank 0 and then on the others, which find it cached. Collective."""
    with event.install_recorder("numba:run_pass") as compiler_passes:
        for turn in (comm.rank == 0, comm.rank > 0):
            with together(comm):
                if turn:
                    work()
    # Numba's compiler leaves cycles that hold its callers' frames, and so their PETSc objects.
    # Collecting takes longer than a small job, so it is done only then.
    if comm.allreduce(bool(compiler_passes.buffer), MPI.LOR):
        compiler_passes.buffer.clear()
        gc.collect()


def load(path: str | os.PathLike[str], comm: MPI.Comm = MPI.COMM_WORLD) -> hk.Model:
    """Open a model file on every rank, with only rank 0 touching the file system. Collective."""
    with together(comm):
        model = hk.load(path) if comm.rank == 0 else None
    if comm.size == 1 and model:
        return model
    contents = on_root(comm, Path(path).read_bytes)
    return model or hk.load(io.BytesIO(contents))
