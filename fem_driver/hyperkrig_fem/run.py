"""A job from start to end."""

import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from mpi4py import MPI

import hyperkrig as hk
from hyperkrig_fem.analysis.arc_length import follow, progress
from hyperkrig_fem.analysis.checkpoint import Checkpoint
from hyperkrig_fem.analysis.diagnosis import explain
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.stepping import Stalled, Step, march
from hyperkrig_fem.case.read import read_case
from hyperkrig_fem.output import folder
from hyperkrig_fem.output.inventory import inventory
from hyperkrig_fem.output.results import Results
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.collective import on_root
from hyperkrig_fem.runtime.errors import SolveError
from hyperkrig_fem.uncertainty import active_learning


def run(
    path: Path, comm: MPI.Comm, restart: bool, stop: Callable[[], bool], say: Callable[[str], None]
) -> bool:
    """Solve a case. Returns whether it reached the end rather than being stopped. Collective."""
    began = time.perf_counter()
    case = read_case(path, comm)
    structure = Structure(case, comm)
    checkpoint = Checkpoint(case.folder / folder.CHECKPOINT, structure)
    with closing(Newton(structure, stop, say)) as newton:
        results, heading = Results(structure, newton, began), None
        count = structure.unknowns.count
        say(f"{path.name}: {count:,} unknowns, {comm.size} rank(s), {newton.linear.kind} solver")
        for line in inventory(structure):
            say(line)
        if restart and on_root(comm, (case.folder / folder.CHECKPOINT).exists):
            results.steps, heading = checkpoint.read()
            structure.update()
            say(f"Restarting from step {len(results.steps) - 1}, at time {results.time:.6g}.")
        else:
            if restart:
                say("There is no checkpoint yet, so the job starts from the beginning.")
            if earlier := on_root(comm, lambda: folder.prepare(case.folder)):
                say(f"Moved the earlier results to {earlier}")
            results.record(Step(0.0, 0.0, 0, 0))
        improve = partial(active_learning.improve, structure, newton, results.bands.bars, say)
        steps = (
            march(structure, newton, results.time, stop, improve)
            if case.control == "load"
            else follow(structure, newton, results.steps, heading, stop, improve)
        )
        try:
            results.publish("running")
            for step in steps:
                # The checkpoint follows the step's fields, so that it never refers to missing ones.
                say(results.record(step))
                checkpoint.write(results.steps, step.heading)
                results.publish("running")
                if case.outside == "raise" and results.steps[-1]["outside"]:
                    raise SolveError(f'{results.outside()} The job stops, since outside = "raise".')
        except hk.InputError as error:
            results.publish("failed", str(error))
            raise
        except SolveError as error:
            structure.update()
            message = str(error)
            if isinstance(error, Stalled):
                message = explain(structure, error, results.steps[-1]["load_factor"])
            results.finish("failed", message)
            raise SolveError(f"{message}\nThe converged steps are in {case.folder}") from None
        done = progress(case, results.steps[-1]) >= 1
        if done:
            results.bands.conclude(results.steps, stop)
        structure.update()
        results.finish("converged" if done else "interrupted")
    for line in results.closing_lines():
        say(line)
    say(
        f"Results are in {case.folder}"
        if done
        else "Stopped at a checkpoint. Go on with --restart."
    )
    return done
