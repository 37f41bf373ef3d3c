"""The lock that keeps two jobs out of one results folder.

Rank 0 holds an `flock` on a file there, which the system releases however the job ends. Some parallel
file systems have no `flock`, or one that other nodes do not see, so the file also names its owner. An owner
on this node is looked up among the processes. One on another node cannot be told from a killed one: the
new job takes the folder over, and the old one notices before it writes again.
"""

import fcntl
import os
import socket
import time
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Self

from mpi4py import MPI

import hyperkrig as hk
from hyperkrig_fem.output.folder import LOCK
from hyperkrig_fem.runtime.collective import on_root

_ADVICE = "Wait for it to end, or give this job another folder under [output]."
_PATIENCE = 3.0
"""How many seconds to wait for the lock. A killed job can hold it a moment after its launcher ends."""


class FolderLock:
    """A context in which the folder exists and belongs to this job. Entering and `check` are collective.

    Attributes:
        warning: What to tell the user if the folder may have been taken from a running job, or "".
    """

    def __init__(self, folder: Path, comm: MPI.Comm) -> None:
        self.folder, self._path, self._comm = folder, folder / LOCK, comm
        self._owner = f"{socket.gethostname()}\n{os.getpid()}\n{_start_time(os.getpid())}\n"
        self._descriptor: int | None = None
        self._made: list[Path] = []
        self.warning = ""

    def __enter__(self) -> Self:
        try:
            self.warning = on_root(self._comm, self._acquire)
        except BaseException:
            self.__exit__()
            raise
        return self

    def check(self) -> None:
        """Raise an `InputError` if the folder is no longer this job's. Call it before writing there."""
        owner = on_root(self._comm, lambda: None if self._is_ours() else self._read())
        if owner is not None:
            raise hk.InputError(
                f"{self.folder} was removed, or taken over by another job{_describe(owner)}, "
                "so this one stops. Give each job a folder of its own under [output]."
            )

    def __exit__(self, *_: object) -> None:
        if self._descriptor is None:
            return
        with suppress(OSError):
            if self._is_ours():
                self._path.unlink()
        os.close(self._descriptor)
        with suppress(OSError):  # A job that wrote nothing leaves no empty folder.
            for folder in self._made:
                folder.rmdir()

    def _acquire(self) -> str:
        """Lock the file and write this job's name into it. Return the warning."""
        descriptor, locked = self._open()
        previous = self._read()
        host, pid, started = _fields(previous)
        here = host == socket.gethostname()
        if not locked and here and started and started == _start_time(pid):
            os.close(descriptor)
            raise self._refusal()
        self._descriptor = descriptor
        os.ftruncate(descriptor, 0)
        os.write(descriptor, self._owner.encode())
        os.fsync(descriptor)
        if locked or here or not host:
            return ""
        return (
            f"{self.folder} has the lock of another job{_describe(previous)}, and this file system "
            "cannot tell whether that one still runs. If it does, it stops before it writes again."
        )

    def _open(self) -> tuple[int, bool]:
        """Return the file's descriptor, and whether the file system could lock it."""
        deadline = time.monotonic() + _PATIENCE
        while True:
            lineage = (self.folder, *self.folder.parents)
            self._made = list(takewhile(lambda folder: not folder.exists(), lineage))
            self.folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(descriptor)
                if time.monotonic() > deadline:
                    raise self._refusal() from None
                time.sleep(0.1)
                continue
            except OSError:
                return descriptor, False
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), self._path.stat()):
                    return descriptor, True
            os.close(descriptor)  # Its last owner has removed the file since it was opened.

    def _refusal(self) -> hk.InputError:
        owner = _describe(self._read())
        return hk.InputError(f"{self.folder} is in use by another job{owner}. {_ADVICE}")

    def _is_ours(self) -> bool:
        return self._read() == self._owner

    def _read(self) -> str:
        try:
            return self._path.read_text(errors="replace")
        except FileNotFoundError:
            return ""


def _fields(owner: str) -> list[str]:
    """Return an owner's host, process id and start time. Those that the text lacks are empty."""
    return [*owner.split("\n"), "", ""][:3]


def _describe(owner: str) -> str:
    host, pid, _ = _fields(owner)
    return f" (process {pid} on {host})" if pid else ""


def _start_time(pid: int | str) -> str:
    """Return when a process started, which tells it from a later one with its id; or "" if it has ended."""
    try:
        status = Path(f"/proc/{int(pid)}/stat").read_text(errors="replace")
    except (OSError, ValueError):
        return ""
    state, *fields = status.rpartition(")")[2].split()
    return "" if state == "Z" else fields[18]
