"""Which steps of a job get error bars, and what follows the last one."""

from collections.abc import Callable

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.analysis import quantities
from hyperkrig_fem.analysis.arc_length import Gauge
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.record import Findings, Record
from hyperkrig_fem.material.sensitivity import deviations
from hyperkrig_fem.output.advice import advise
from hyperkrig_fem.output.draws import report_draws
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.uncertainty.adjoint import Doubt, ErrorBars, learned
from hyperkrig_fem.uncertainty.draws import solve_draws

_EVERY_STEP = 20_000
"""The most unknowns for which every step gets its error bars."""


class Bands:
    """All is collective.

    Attributes:
        wanted: Whether the results get error bars.
        doubted: Whether they do, and some material is learned.
        summary, lines: What `conclude` adds to the summary and the log.
    """

    def __init__(self, structure: Structure, newton: Newton) -> None:
        self._structure, self._newton, self._case = structure, newton, structure.case
        self.bars, self._last = ErrorBars(structure, newton), list[Doubt]()
        models = [region.material.points.model for region in structure.regions]
        possible = all(model.has_energy for model in models)
        self.wanted = self._case.error_bars and possible
        self.doubted = self.wanted and any(isinstance(model, hk.Model) for model in models)
        self._solved = False
        self.summary: dict[str, object] = {}
        self.lines = ['There are no error bars: they need models trained with method="energy".'] * (
            self._case.error_bars and not possible
        )
        if self._case.draws and not (possible and learned(structure)):
            raise hk.InputError(
                f"{self._case.path}: [output] draws needs a learned material, and all of them trained "
                'with method="energy". Remove it.'
            )

    def add_to(self, record: Record, last: bool) -> None:
        """For the state that Newton has just converged to, or for rest."""
        small, at_rest = self._structure.unknowns.count <= _EVERY_STEP, not record["time"]
        self._solved = not at_rest
        if not self.wanted or (self.doubted and not (small or last or at_rest)):
            return
        self._last = [] if at_rest else self.bars.doubts()
        count = self._case.dimension * (len(record["probes"]) + len(record["reactions"])) + 1
        std = deviations([np.zeros((count, 0)), *(doubt.rows for doubt in self._last)])
        if not np.isfinite(std).all():
            self._last = []
            record["warnings"]["band"] = "An adjoint solve failed, so a step has no error bars."
            return
        if self._last:  # Leave out the dust of rounding.
            std *= std > 1e-15 * quantities.sizes(
                self._case, quantities.read(self._newton.equations)
            )
        record["probes_std"], record["reactions_std"], load = quantities.named(self._case, std)
        if self._case.until:
            record["load_factor_std"] = load

    def conclude(self, steps: list[Record], stop: Callable[[], bool]) -> None:
        """After the last step."""
        case, newton = self._case, self._newton
        if not (self.doubted or case.draws):
            return
        if not self._solved:  # A restart of a job that had ended.
            arc = case.control == "arc_length"
            time, x = steps[-1]["load_factor" if arc else "time"], self._structure.unknowns.get()
            newton.equations.accept(time)
            if newton.solve(x, time, Gauge(self._structure).end if arc else None):
                self._structure.unknowns.set(x)
                return
            steps[-1].setdefault("warnings", {})
            self.add_to(steps[-1], last=True)
        if self._last:
            self._note(advise(newton.equations, self._last, steps))
        if case.draws:
            draws = solve_draws(self._structure, newton, steps[0], stop)
            self._note(report_draws(self._structure, draws))

    def _note(self, findings: Findings) -> None:
        self.lines += findings[0]
        self.summary |= findings[1]
