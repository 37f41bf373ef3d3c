"""One call of a function or an external program, with a time limit."""

import os
import signal
import subprocess
import tempfile
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from hyperkrig.files.read import read_numbers
from hyperkrig.mechanics.tensors import Array

_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_", "PRTE_", "HYDRA_", "MPI_LOCAL")
"""The prefixes of the environment variables that MPI launchers set for their ranks."""


def call_function[T](function: Callable[[Array], T], F: Array, timeout: float | None) -> T:
    """Return function(F), or raise TimeoutError after `timeout` seconds.

    The limit is a SIGALRM, so it works on the main thread only, and interrupts compiled code only
    when that returns to Python.
    """
    if timeout is None or threading.current_thread() is not threading.main_thread():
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
    command: Sequence[str], F: Array, timeout: float | None, cwd: Path | None, scratch: Path
) -> Array:
    """Run a program that reads F from one file and writes the stress (3, 3) to another.

    The files are in a temporary folder under `scratch`. On a timeout or an interrupt, the program
    is killed together with its children.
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
            status = process.wait(timeout)
        except subprocess.TimeoutExpired:
            raise TimeoutError(f"no answer within {timeout:g} s") from None
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        if status:
            raise RuntimeError(
                f"exit status {status}: {log.read_bytes()[-300:].decode(errors='replace').strip()}"
            )
        return read_numbers(answer).reshape(3, 3)
