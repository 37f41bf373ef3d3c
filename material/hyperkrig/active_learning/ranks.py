"""Sharing work through an mpi4py communicator that the caller brings, or through none."""

from collections.abc import Callable
from typing import Protocol

from hyperkrig.errors import InputError


class Communicator(Protocol):
    """What is used of an mpi4py communicator."""

    @property
    def rank(self) -> int: ...
    @property
    def size(self) -> int: ...
    def allgather[T](self, value: T, /) -> list[T]: ...


class Ranks:
    def __init__(self, comm: Communicator | None) -> None:
        self._comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size

    def each[T](self, work: Callable[[], T]) -> list[T]:
        """Every rank's result, on every rank. If one raises, all do."""
        return self._gathered(lambda: [work()])

    def root[T](self, work: Callable[[], T]) -> T:
        """Rank 0's result, on every rank."""
        return self._gathered(lambda: [work()] if self.rank == 0 else [])[0]

    def _gathered[T](self, work: Callable[[], list[T]]) -> list[T]:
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
