"""Sharing work over MPI ranks without importing MPI: the caller supplies the communicator."""

from collections.abc import Callable
from typing import Protocol

from hyperkrig.errors import InputError


class Communicator(Protocol):
    """The part of an mpi4py communicator that is used here."""

    @property
    def rank(self) -> int: ...
    @property
    def size(self) -> int: ...
    def allgather[T](self, value: T, /) -> list[T]: ...


class Ranks:
    """The ranks of a communicator, or a single process if it is None. The methods are collective.

    If the work raises on any of several ranks, all raise an InputError, so that none is left
    waiting.
    """

    def __init__(self, comm: Communicator | None) -> None:
        self._comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size

    def each[T](self, work: Callable[[], T]) -> list[T]:
        """Run `work` on every rank, and return all the results on every rank."""
        return self._gathered(lambda: [work()])

    def root[T](self, work: Callable[[], T]) -> T:
        """Run `work` on rank 0, and return its result on every rank."""
        return self._gathered(lambda: [work()] if self.rank == 0 else [])[0]

    def _gathered[T](self, work: Callable[[], list[T]]) -> list[T]:
        """Run `work` on every rank, and concatenate the lists that it returns."""
        if self._comm is None or self.size == 1:
            return work()
        try:
            outcome = work(), ""
        except Exception as error:
            outcome = [], str(error) if isinstance(error, InputError) else repr(error)
        outcomes = self._comm.allgather(outcome)
        for _, failure in outcomes:
            if failure:
                raise InputError(failure)
        return [result for results, _ in outcomes for result in results]
