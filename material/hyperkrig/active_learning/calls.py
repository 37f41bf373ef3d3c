"""One call of a function or an external program, with a time limit."""

import math
import os
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from hyperkrig.files.read import read_numbers
from hyperkrig.mechanics.tensors import Array

_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_", "PRTE_", "HYDRA_", "MPI_LOCAL")
"""The prefixes of the environment variables that MPI launchers set for their ranks."""
_ENDING_SIGNALS = (signal.SIGHUP, signal.SIGINT, signal.SIGKILL, signal.SIGTERM)
_POLL, _TIME_TO_EXIT = 0.05, 2.0
"""The seconds between looks at whether to stop, and those from SIGTERM to SIGKILL."""


class Killed(RuntimeError):
    """Someone else has ended the program by a signal, which says nothing about its input."""


def can_time_functions() -> bool:
    """Return whether this thread can give `call_function` a timeout: only the main one gets signals."""
    return threading.current_thread() is threading.main_thread()


def call_function[T](function: Callable[[Array], T], F: Array, timeout: float | None) -> T:
    """Return function(F), or raise TimeoutError after `timeout` seconds.

    The limit is a SIGALRM, which interrupts compiled code only when that returns to Python.
    """
    if timeout is None or not can_time_functions():
        return function(F)

    def expire(*_: object) -> None:
        raise TimeoutError(f"no answer within {timeout:g} s")

    previous = signal.signal(signal.SIGALRM, expire)
    signal.setitimer(signal.ITIMER_REAL, timeout)
    try:
        return function(F)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def call_program(
    command: Sequence[str],
    F: Array,
    timeout: float | None,
    cwd: Path | None,
    scratch: Path,
    stop: Callable[[], bool],
) -> Array:
    """Run a program that reads F from one file and writes the stress (3, 3) to another.

    The files are in a temporary folder under `scratch`. On a timeout, an interrupt or a true
    `stop()`, the program is ended together with its children.
    """
    with tempfile.TemporaryDirectory(
        prefix="call-", dir=scratch, ignore_cleanup_errors=True
    ) as name:
        folder = Path(name).resolve()
        source, answer, log = folder / "F.txt", folder / "stress.txt", folder / "log"
        np.savetxt(source, F, "%.17g")
        arguments = [
            word.replace("{input}", str(source)).replace("{output}", str(answer))
            for word in command
        ]
        # A program that uses MPI itself must not take this job's launcher for its own.
        environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_PREFIXES)}
        with log.open("wb") as sink:
            process = subprocess.Popen(
                arguments,
                cwd=cwd,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=sink,
                stderr=sink,
                start_new_session=True,
            )
        try:
            status = _wait(process, timeout, stop)
        finally:
            if process.returncode is None:
                _end(process)
        if status:
            # A shell reports the signal that ended its child as 128 plus its number.
            killed = -status in _ENDING_SIGNALS or status - 128 in _ENDING_SIGNALS
            printed = log.read_bytes()[-300:].decode(errors="replace").strip()
            raise (Killed if killed else RuntimeError)(f"exit status {status}: {printed}")
        return read_numbers(answer).reshape(3, 3)


def _wait(process: subprocess.Popen[bytes], timeout: float | None, stop: Callable[[], bool]) -> int:
    """Return the program's exit status, unless the time runs out or `stop()` comes true first."""
    deadline = time.monotonic() + (timeout or math.inf)
    while not stop():
        with suppress(subprocess.TimeoutExpired):
            return process.wait(_POLL)
        if time.monotonic() > deadline:
            raise TimeoutError(f"no answer within {timeout:g} s")
    raise InterruptedError


def _end(process: subprocess.Popen[bytes]) -> None:
    """End a program and its children, after a moment in which to clean up or return a licence."""
    try:
        with suppress(ProcessLookupError, subprocess.TimeoutExpired):
            os.killpg(process.pid, signal.SIGTERM)
            process.wait(_TIME_TO_EXIT)
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
