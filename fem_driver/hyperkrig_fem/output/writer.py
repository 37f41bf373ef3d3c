"""Writing a job's results into its folder."""

from pathlib import Path

from mpi4py import MPI

from dolfinx import fem

from hyperkrig_fem.analysis.record import Fields, Record, shown_time
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.output import folder, pictures, series, summary, tables
from hyperkrig_fem.output.lock import FolderLock
from hyperkrig_fem.postprocessing.solution import SolutionFields
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.cells import FieldFunctions
from hyperkrig_fem.runtime.collective import on_root


class FolderWriter:
    """Writes each kind of file, for as long as the folder is this job's. Every method is collective."""

    def __init__(self, case: Case, lock: FolderLock, comm: MPI.Comm) -> None:
        self._case, self._comm, self.lock = case, comm, lock
        self.folder: Path = lock.folder
        self._functions: FieldFunctions | None = None

    def has_checkpoint(self) -> bool:
        self.lock.check()
        return on_root(self._comm, (self.folder / folder.CHECKPOINT).exists)

    def move_earlier_results(self) -> str:
        """Return the name of the folder that they are in now, or "" if there were none."""
        self.lock.check()
        return on_root(self._comm, lambda: folder.prepare(self.folder))

    def write_step(self, number: int, time: float, u: fem.Function, fields: Fields) -> None:
        self.lock.check()
        self._functions = self._functions or FieldFunctions(u.function_space.mesh)
        series.write_step(self.folder, number, time, u, fields, self._functions)

    def write_mode(self, V: fem.FunctionSpace, mode: Array) -> None:
        self.lock.check()
        series.write_mode(self.folder, V, mode)

    def write_draws(self, last: Record, draws: list[Array | None]) -> None:
        self.lock.check()
        on_root(self._comm, lambda: tables.write_draws(self.folder, self._case, last, draws))

    def write_overview(self, steps: list[Record], summary_text: str, error_bars: bool) -> None:
        """Write the index of the series, the tables and the summary."""

        def write() -> None:
            if self._case.fields:
                series.write_index(self.folder, [shown_time(step) for step in steps])
            tables.write_steps(self.folder, self._case, steps, error_bars)
            summary.write(self.folder, summary_text)

        on_root(self._comm, write)

    def draw(self, steps: list[Record], fields: SolutionFields) -> None:
        """Draw the deformed body and the force–displacement curve."""
        faces = self._comm.gather(pictures.outlines(fields.u, fields.in_cells("von_mises")))
        on_root(self._comm, lambda: pictures.draw(self.folder, self._case, steps, faces or []))
