"""The public `solve`: a job from Python, which leaves the process as it found it."""

import gc
import signal
import sys
from collections.abc import Callable, Mapping

from mpi4py import MPI

import hyperkrig as hk
from hyperkrig_fem import job
from hyperkrig_fem.case.read import read_case
from hyperkrig_fem.case.source import CaseSource
from hyperkrig_fem.output.log import OUTSIDE
from hyperkrig_fem.output.result import Result
from hyperkrig_fem.runtime import signals
from hyperkrig_fem.runtime.collective import together, warn
from hyperkrig_fem.runtime.errors import (
    Interrupted,
    OutOfMemory,
    OutsideDataWarning,
    SolveError,
    SolveWarning,
)
from hyperkrig_fem.runtime.resources import has_spare_communicators, one_thread


def solve(
    case: CaseSource,
    *,
    overrides: Mapping[str, object] | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
    restart: bool = False,
    log: bool | Callable[[str], object] = False,
) -> Result:
    """Solve a job, as `hyperkrig-solve` does, and return its result. Collective.

    Args:
        case: The path of a case file, or a dictionary with its keys. In a dictionary, a material's
            `model` or `law` may be the object itself, and paths are relative to the working folder.
            A dictionary with no output folder writes no file.
        overrides: Values that replace the case's, by dotted keys: {"analysis.steps": 20}.
        comm: The ranks that share the job. Each passes the same case.
        restart: Whether to go on from the checkpoint in the output folder, if there is one.
        log: True prints the log, and a function is given each of its lines, both on rank 0.
            Without a log, the job's warnings are issued as Python's warnings.

    Raises:
        hyperkrig.InputError: If the case is wrong.
        SolveError: If the solve fails. Its `result` has the converged steps.
        KeyboardInterrupt: After Ctrl-C, once the job has reached a safe place. It has a `result` too.
    """
    if comm == MPI.COMM_NULL:
        raise hk.InputError(
            "comm is MPI.COMM_NULL. Call solve only on the ranks that share the job."
        )
    write = log if callable(log) else print_line if log else None

    failures: list[Exception] = []

    def say(line: str) -> None:
        if write and comm.rank == 0 and not failures:
            try:
                write(line)
            except Exception as error:
                # The other ranks must hear of it, at the job's next safe place.
                failures.append(error)

    def stop() -> bool:
        return comm.allreduce(signals.received() or bool(failures), MPI.LOR)

    def interruption(result: Result | None) -> Interrupted:
        with together(comm):
            if failures:
                raise failures.pop()
        return Interrupted(result)

    _require_communicators(comm)
    quiet = comm.bcast(write is None)
    with signals.deferred(signal.SIGINT, only_once=comm.size == 1), one_thread(comm):
        try:
            result = job.run(read_case(case, comm, overrides), comm, restart, stop, say)
        except (hk.InputError, SolveError, OutOfMemory, InterruptedError) as error:
            # The signal also reaches the job's children, such as the C compiler or a mesh reader. So an
            # error that follows it counts as the stop. If it had another cause, a restart meets it again.
            if stop():
                raise interruption(None) from None
            if quiet and isinstance(error, SolveError) and isinstance(error.result, Result):
                _issue_warnings(error.result, comm)
            raise
        except Exception:
            if comm.size == 1 and stop():  # With more ranks, the others may not have this error.
                raise interruption(None) from None
            raise
        if stop():
            raise interruption(result)
    if quiet:
        _issue_warnings(result, comm)
    return result


def print_line(line: str) -> None:
    """Print a line of the log: a warning or an error to standard error, and any other to standard output."""
    stream = sys.stderr if line.startswith(("warning:", "error:")) else sys.stdout
    print(line + "\n", end="", file=stream, flush=True)  # One write, or a launcher may split it.


def _require_communicators(comm: MPI.Comm) -> None:
    """Refuse to start if kept results have used up MPI's communicators, which would abort the job."""
    if comm.allreduce(has_spare_communicators(), MPI.LAND):
        return
    gc.collect()
    if not comm.allreduce(has_spare_communicators(), MPI.LAND):
        raise SolveError(
            "MPI is running out of communicators. Each result that is kept holds some, in its mesh and "
            "functions. Of many results, keep only `summary` and `history`, or copies of their arrays."
        )


def _issue_warnings(result: Result, comm: MPI.Comm) -> None:
    for text in [*result.notes, *result.warnings]:
        warn(comm, text, OutsideDataWarning if OUTSIDE in text else SolveWarning)
