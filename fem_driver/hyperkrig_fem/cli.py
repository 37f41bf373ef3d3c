"""The `hyperkrig-solve` command."""

import argparse
import contextlib
import gc
import io
import signal
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

import hyperkrig as hk
from hyperkrig_fem.case.overrides import parse_assignments
from hyperkrig_fem.output.result import Result
from hyperkrig_fem.runtime import signals
from hyperkrig_fem.runtime.errors import Interrupted, OutOfMemory, SolveError
from hyperkrig_fem.solving import print_line, solve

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
    if argv is None:  # The process is the command's. Spare it searching the imports for garbage.
        gc.freeze()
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
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="replace a value of the case, as often as needed: --set analysis.steps=20 "
        "--set material.1.parameters.mu=0.5",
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

    try:
        with signals.deferred(signal.SIGTERM, signal.SIGINT):
            return _solve(arguments.case, arguments.set, arguments.restart, comm)
    finally:
        for key in options.getAll().keys() - before.keys():
            del options[key]


def _solve(case: Path, assignments: list[str], restart: bool, comm: MPI.Comm) -> int:
    """Run the job, and turn its outcome into an exit status."""

    def say(line: str) -> None:
        if comm.rank == 0:
            print_line(line)

    try:
        solve(case, overrides=parse_assignments(assignments), comm=comm, restart=restart, log=True)
        return 0
    except Interrupted as stop:
        if isinstance(stop.result, Result):
            return 0 if stop.result.summary["converged"] else 3
        say(_STOPPED)
        comm.Barrier()
        return 3
    except (hk.InputError, SolveError, OutOfMemory, InterruptedError) as error:
        say(f"error: {_NO_MEMORY if isinstance(error, OutOfMemory) else error}")
        comm.Barrier()  # A launcher kills the job when one rank exits, so let rank 0 speak first.
        return 2 if isinstance(error, hk.InputError) else 1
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
