"""The `hyperkrig-solve` command."""

import argparse
import contextlib
import io
import sys
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

import hyperkrig as hk
from hyperkrig_fem.job import run
from hyperkrig_fem.runtime import signals
from hyperkrig_fem.runtime.errors import OutOfMemory, SolveError
from hyperkrig_fem.runtime.resources import one_thread

_EPILOG = """\
For a parallel run, put `mpiexec -n 4` in front. SIGTERM and Ctrl-C end the job at its last
checkpoint. The exit status is 0 when it converged, 1 when the solve failed, 2 for bad input,
and 3 when it was stopped."""
_NO_MEMORY = (
    'The job ran out of memory. Use more nodes or a coarser mesh, or linear = "iterative" under '
    "[solver]. --restart goes on from the last converged step."
)
_STOPPED = "The job was stopped by a signal. Go on with --restart."
_PETSC_NO_MEMORY = 55


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command on every rank, and return its exit status."""
    comm = MPI.COMM_WORLD
    parser = argparse.ArgumentParser(
        prog="hyperkrig-solve",
        description="Solve a hyperelastic structure from a case file.",
        epilog=_EPILOG,
    )
    parser.add_argument("case", type=Path, help="a TOML case file")
    parser.add_argument(
        "--restart", action="store_true", help="go on from the checkpoint, if there is one"
    )
    parser.add_argument(
        "--petsc",
        nargs=argparse.REMAINDER,
        default=[],
        help="PETSc options, last: --petsc -ksp_monitor",
    )
    parser.add_argument("--version", action="version", version=hk.__version__)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A batch node's locale may lack a name's letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    out, err = (sys.stdout, sys.stderr) if comm.rank == 0 else (io.StringIO(), io.StringIO())
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        arguments = parser.parse_args(argv)
    options, before = PETSc.Options(), PETSc.Options().getAll()
    options.insertString(" ".join(arguments.petsc))

    def say(line: str) -> None:
        stream = err if line.startswith(("warning:", "error:")) else out
        print(
            line + "\n", end="", file=stream, flush=True
        )  # One write, or a launcher may split it.

    try:
        with signals.deferred():
            return _solve(arguments.case, comm, arguments.restart, say)
    finally:
        for key in options.getAll().keys() - before.keys():
            del options[key]


def _solve(case: Path, comm: MPI.Comm, restart: bool, say: Callable[[str], None]) -> int:
    """Run the job, and turn its outcome into an exit status.

    A batch system signals the job's children too, such as the C compiler or a mesh reader. So an error
    that follows a signal counts as the stop. If it had another cause, the restart will meet it again.
    """

    def stop() -> bool:
        return comm.allreduce(signals.received(), MPI.LOR)

    try:
        with one_thread(comm):
            return 0 if run(case, comm, restart, stop, say) else 3
    except (hk.InputError, SolveError, OutOfMemory, InterruptedError) as error:
        status = 3 if stop() else 2 if isinstance(error, hk.InputError) else 1
        message = _NO_MEMORY if isinstance(error, OutOfMemory) else error
        say(_STOPPED if status == 3 else f"error: {message}")
        comm.Barrier()  # A launcher kills the job when one rank exits, so let rank 0 speak first.
        return status
    except Exception as error:  # It may be this rank's alone.
        status = 3 if signals.received() else 1
        if status == 3:
            say(_STOPPED)
        elif isinstance(error, MemoryError) or getattr(error, "ierr", 0) == _PETSC_NO_MEMORY:
            print(f"error: {_NO_MEMORY}", file=sys.stderr, flush=True)
        elif comm.size > 1:
            traceback.print_exc()
        else:
            raise
        if comm.size > 1:  # Leave no rank waiting.
            comm.Abort(status)
        return status
