"""A job from its case file to its results."""

import json
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial

from mpi4py import MPI

import hyperkrig as hk
from hyperkrig_fem.analysis.history import ends_a_leg
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.quantities import Quantities
from hyperkrig_fem.analysis.record import Record, Remarks, shown_time
from hyperkrig_fem.analysis.restart.checkpoint import Checkpoint
from hyperkrig_fem.analysis.stepping.control import converged_steps, is_at_end, solve_end_again
from hyperkrig_fem.analysis.stepping.stepper import Stalled, Step, Stepper
from hyperkrig_fem.case.python_values import as_text
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.checks.bulk_modulus import check_bulk_modulus, settle_bulk_modulus
from hyperkrig_fem.checks.diagnosis import explain
from hyperkrig_fem.checks.mesh_error import add_mesh_error
from hyperkrig_fem.checks.overlap import OverlapCheck
from hyperkrig_fem.checks.shear_locking import check_shear_locking
from hyperkrig_fem.checks.step_warnings import setup_warnings
from hyperkrig_fem.compat.form_cache import compile_without_locks
from hyperkrig_fem.output import folder, log, summary
from hyperkrig_fem.output.inventory import inventory
from hyperkrig_fem.output.lock import FolderLock
from hyperkrig_fem.output.materials import material_lines
from hyperkrig_fem.output.result import Result
from hyperkrig_fem.output.writer import FolderWriter
from hyperkrig_fem.postprocessing.recorder import Recorder
from hyperkrig_fem.problem.loads import load_factor
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.errors import SolveError
from hyperkrig_fem.uncertainty.active_learning import query_oracles, refuse_memory
from hyperkrig_fem.uncertainty.adjoint import Adjoint
from hyperkrig_fem.uncertainty.draws import solve_draws, summarise_draws
from hyperkrig_fem.uncertainty.error_bars import ErrorBars
from hyperkrig_fem.uncertainty.next_test import recommend, recommend_with_memory

_IN_ERROR = "this error's `result`."
_SAVES_FOR_ALL_STEPS, _SECONDS_AT_STAKE = 25, 5.0
"""A job is saved once its unsaved steps are a 25th of all its steps, or have taken 5 s."""


def run(
    case: Case, comm: MPI.Comm, restart: bool, stop: Callable[[], bool], say: Callable[[str], None]
) -> Result:
    """Solve a case to its end, or until it is told to stop. Collective.

    Args:
        restart: Whether to go on from the checkpoint, if there is one.
        stop: Returns, alike on every rank, whether the job has been told to stop.
        say: Takes each line of the log.
    """
    began, transcript, files = time.perf_counter(), log.Transcript(say), None
    if restart and not case.folder:
        raise hk.InputError(
            f'{case.path}: restart needs the folder of the checkpoint. Add "output": {{"folder": ...}}.'
        )
    compile_without_locks()
    with ExitStack() as stack:
        if case.folder:
            lock = stack.enter_context(FolderLock(case.folder, comm))
            files = FolderWriter(case, lock, comm)
            if lock.warning:
                transcript(f"warning: {lock.warning}")
        newton = stack.enter_context(closing(Newton(Structure(case, comm), stop, transcript)))
        return stack.enter_context(closing(Job(newton, files, transcript, began))).run(restart)


class Job:
    """Steps through a case, and has each converged step measured and written. All is collective.

    Attributes:
        steps: The record of each step so far. The first is that of rest.
        remarks: What follows the results in the log and in the summary.
    """

    def __init__(
        self, newton: Newton, files: FolderWriter | None, say: log.Transcript, began: float
    ) -> None:
        self.newton, self.structure, self._say, self._began = newton, newton.structure, say, began
        self.case, self.comm, self._files = self.structure.case, self.structure.comm, files
        refuse_memory(self.structure)
        self.quantities = Quantities(newton.equations)
        self.adjoint = Adjoint(newton, self.quantities)
        self.error_bars = ErrorBars(newton, self.adjoint)
        self._recorder = Recorder(newton, self.quantities)
        self._checkpoint = files and Checkpoint(files.folder / folder.CHECKPOINT, newton.equations)
        self._summary = ""
        self.steps: list[Record] = []
        # How many records the checkpoint has, and since when.
        self._saved, self._saved_at = 1, began
        self._recorded = newton.state.committed
        self._overlap = OverlapCheck(self.structure, newton.state)
        self.remarks = Remarks([*self._overlap.notes], {})
        if self.case.error_bars and not self.error_bars.possible:
            self.remarks.lines.append(log.NO_ERROR_BARS)

    def run(self, restart: bool) -> Result:
        """Solve to the end, or until told to stop."""
        self._start(restart)
        setup = setup_warnings(self.structure)
        self.steps[-1].setdefault("warnings", {}).update(setup)
        first = len(self.steps)
        try:
            self._step_through()
        except hk.InputError as error:
            self._save("failed", str(error))
            raise
        except SolveError as error:
            message = str(error)
            if isinstance(error, Stalled):
                message = explain(self.structure, error, self.newton.state.time)
            self._save("failed", message)
            self._draw()
            for line in log.warning_lines(self.steps):
                self._say(line)
            raise self._failure(message) from None
        done = is_at_end(self.newton)
        if done:
            self._save("running")
            self.assess_uncertainty(solved=len(self.steps) > first)
            settle_bulk_modulus(self.newton, self.quantities, self.steps)
            if self.case.mesh_error and not self.newton.stop():
                self.remarks.extend(add_mesh_error(self.newton, self.quantities, self.steps))
            elif not (self.newton.stop() or "locking" in setup):
                check_shear_locking(self.newton, self.quantities, self.steps)
            # A signal may have cut the draws or a finer solve short. A restart makes them again.
            unfinished = self.case.draws or self.case.mesh_error or self.case.degree == 1
            unfinished = unfinished or bool(self.structure.memory)
            done = not (unfinished and self.newton.stop())
        self._save("converged" if done else "interrupted")
        if done:
            self._draw()
        if self.newton.stability.has_false_modes:
            self._say(log.FALSE_MODES)
        for line in log.closing_lines(self.case, self.steps, self.error_bars.uncertain):
            self._say(line)
        for line in [*self.remarks.lines, log.last_line(self.case, done)]:
            self._say(line)
        return self._result()

    def close(self) -> None:
        self._recorder.close()

    def assess_uncertainty(self, solved: bool) -> None:
        """Recommend the next test and solve the draws, at the job's end.

        `solved` is false on the restart of a job that had ended, which must solve its last step again.
        """
        case, newton, error_bars = self.case, self.newton, self.error_bars
        if not (error_bars.uncertain or case.draws):
            return
        if self.structure.memory:
            if error_bars.uncertain and "probes_std" in self.steps[-1]:
                self.remarks.extend(recommend_with_memory(self.structure, self.steps))
        elif not solved:
            if solve_end_again(newton):
                newton.state.rollback()
                return
            error_bars.add_to(self.steps[-1], last=True)
        if error_bars.sensitivities:
            scales, picture = self.quantities.scales(), partial(folder.next_test, case.folder)
            self.remarks.extend(
                recommend(self.structure, error_bars.sensitivities, scales, self.steps, picture)
            )
        if case.draws:
            draws = solve_draws(newton, self.quantities, self.steps, self._overlap.objection)
            if len(draws) == case.draws:
                if self._files:
                    self._files.write_draws(self.steps[-1], draws)
                self.remarks.extend(
                    summarise_draws(draws, self.quantities, self.steps, self.structure)
                )

    def _start(self, restart: bool) -> None:
        """Describe the job, and either read its checkpoint or begin a new results folder."""
        case, comm, say = self.case, self.comm, self._say
        count, solver = self.structure.unknowns.count, self.newton.linear.kind
        say(f"{case.path.name}: {count:,} unknowns, {comm.size} rank(s), {solver} solver")
        for line in [*material_lines(self.structure), *inventory(self.structure)]:
            say(line)
        for key, value in case.overrides.items():
            say(f"  Set {key} = {as_text(value)}")
        if restart and self._checkpoint and self._files and self._files.has_checkpoint():
            self.steps = self._checkpoint.read()
            self.structure.internal.update()
            last, self._saved = self.steps[-1], len(self.steps)
            if self._checkpoint.gained_pressures:
                last.setdefault("warnings", {})["earlier locking"] = log.EARLIER_LOCKING
            say(f"Restarting from step {len(self.steps) - 1}, at time {shown_time(last):.6g}.")
            return
        if restart:
            say("There is no checkpoint yet, so the job starts from the beginning.")
        if self._files and (earlier := self._files.move_earlier_results()):
            say(f"Moved the earlier results to {earlier}")
        self._record(Step(0.0, 0.0, 0, 0))

    def _step_through(self) -> None:
        learn = partial(query_oracles, self.structure, self.adjoint, self._say)
        stepper = Stepper(self.newton, learn, self._overlap.objection, self.error_bars.follow)
        for line in self.error_bars.start():
            self._say(line)
        stepper.unstable_modes = self.steps[-1].get("unstable_modes") or 0
        self._save("running")
        for step in converged_steps(stepper, [record["load_factor"] for record in self.steps]):
            self._record(step)
            if self._is_time_to_save():
                self._save("running")
            self._say(log.step_line(self.case, self.steps))
            if self.case.outside == "raise" and self.steps[-1]["outside"]:
                outside = log.outside_the_data(self.case, self.steps)
                raise SolveError(f'{outside} The job stops, since outside = "raise".')

    def _record(self, step: Step) -> None:
        """Measure and check the state just committed, add its record, and write its fields."""
        case, unknowns, last = self.case, self.structure.unknowns, is_at_end(self.newton)
        record, fields = self._recorder.measure(step, self.steps)
        record["unstable_modes"] = step.unstable_modes
        if (found := step.instability) and found.bifurcation:
            record["bifurcation"] = load_factor(case.history, found.time)
            if self._files and found.mode is not None and "branch" in record["warnings"]:
                self._files.write_mode(unknowns.V, unknowns.nodal(found.mode))
        if self.steps and (last or ends_a_leg(case, step.time)):
            check_bulk_modulus(self.newton, self.quantities, [*self.steps, record])
        self.error_bars.add_to(record, last)
        if self._files and fields:
            self._files.write_step(len(self.steps), shown_time(record), unknowns.u, fields)
        self.steps.append(record)
        self._recorded = self.newton.state.committed

    def _is_time_to_save(self) -> bool:
        """Whether enough is at stake. Saving writes every record, so a long job saves ever fewer steps."""
        many = (len(self.steps) - self._saved) * _SAVES_FOR_ALL_STEPS >= len(self.steps)
        return many or self.comm.bcast(time.perf_counter() - self._saved_at > _SECONDS_AT_STAKE)

    def _save(self, status: str, message: str = "") -> None:
        """Write the checkpoint if it is behind, and then the summary and the tables, if there is a folder.

        The checkpoint follows the steps' fields, so that it never refers to missing ones.
        """
        if self._files and self._checkpoint:
            self._files.lock.check()
            if len(self.steps) > self._saved and self.newton.state.committed is self._recorded:
                self._checkpoint.write(self.steps)
                self._saved, self._saved_at = len(self.steps), time.perf_counter()
        elif status == "running":
            return
        facts: dict[str, object] = {
            "unknowns": self.structure.unknowns.count,
            "ranks": self.comm.size,
            "linear_solver": self.newton.linear.name,
            "seconds": round(time.perf_counter() - self._began, 2),
        }
        if self.case.overrides:
            facts["overrides"] = json.loads(as_text(self.case.overrides))
        self._summary = summary.as_json(self.steps, status, message, self.remarks.summary | facts)
        if self._files:
            self._files.write_overview(self.steps, self._summary, self.error_bars.uncertain)

    def _draw(self) -> None:
        if self._files:
            self._files.draw(self.steps, self._recorder.fields)

    def _failure(self, message: str) -> SolveError:
        error = SolveError(f"{message}\nThe converged steps are in {self.case.folder or _IN_ERROR}")
        error.result = self._result()
        return error

    def _result(self) -> Result:
        """Return the result, with the last summary that was saved and the fields of the last step."""
        self.newton.state.rollback()
        notes = [*self.structure.tagged.notes, *self._overlap.notes]
        notes += [line for line in (log.NO_ERROR_BARS, log.FALSE_MODES) if line in self._say.lines]
        text, lines, notes = self.comm.bcast((self._summary, self._say.lines, notes))
        return Result(self.case, self.steps, json.loads(text), self._recorder.fields, lines, notes)
