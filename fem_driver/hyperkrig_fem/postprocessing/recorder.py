"""Measuring a converged state: the record of a step, and its fields."""

from mpi4py import MPI

import numpy as np

from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.quantities import Quantities
from hyperkrig_fem.analysis.record import Fields, ObstacleRecord, OracleRecord, Record
from hyperkrig_fem.analysis.stepping.stepper import Step
from hyperkrig_fem.checks.step_warnings import step_warnings
from hyperkrig_fem.material.checks.solution import farthest_outside
from hyperkrig_fem.postprocessing.contact_pressure import ContactPressures
from hyperkrig_fem.postprocessing.peaks import Peaks
from hyperkrig_fem.postprocessing.solution import SolutionFields
from hyperkrig_fem.runtime.cells import owned_cells
from hyperkrig_fem.runtime.collective import reduced


class Recorder:
    """Measures the state that Newton's method has just converged to. Every method is collective."""

    def __init__(self, newton: Newton, quantities: Quantities) -> None:
        self._newton, self._structure, self._quantities = newton, newton.structure, quantities
        self.fields = SolutionFields(newton.structure)
        self._contact_pressures = ContactPressures(newton.structure)
        self._peaks = Peaks(newton.structure)

    def measure(self, step: Step, earlier: list[Record]) -> tuple[Record, Fields | None]:
        """Return the record of a step, and its fields if the case writes them.

        With no earlier record, the state is that of rest.
        """
        structure, comm = self._structure, self._structure.comm
        warnings, outside = {}, np.zeros(len(owned_cells(structure.unknowns.mesh)))
        if earlier:
            warnings = step_warnings(self._newton, step, earlier)
            outside = self.fields.in_cells("outside")
        values = self._quantities.values()
        reactions = self._quantities.named(values, "reactions")
        at_nodes, scatter = self.fields.nodal.fields(complete=structure.case.fields)
        pressures = self._contact_pressures.at_nodes()
        peaks, load = self._peaks, step.load_factor
        peak_stress, peak_stretch = peaks.of_stress_and_stretch(at_nodes, scatter, load)
        obstacles: dict[str, ObstacleRecord] = {
            o.name: {"force": reactions[o.name], "peak_pressure": peaks.of_pressure(i, p, load)}
            for i, (o, p) in enumerate(zip(structure.case.obstacles, pressures, strict=True))
        }
        u = structure.unknowns.nodal(self._newton.state.x)
        largest = [max(column.tolist(), key=abs, default=0.0) for column in u.T]
        record: Record = {
            "time": step.time,
            "load_factor": step.load_factor,
            "iterations": step.iterations,
            "linear_iterations": self._newton.linear.take_iterations(),
            "cutbacks": step.cutbacks,
            "probes": self._quantities.named(values, "probes"),
            "reactions": reactions,
            "applied_force": reduced(comm, structure.loads.nodal.sum(axis=0)).tolist(),
            "largest_displacement": [comm.allreduce((abs(x), x), MPI.MAX)[1] for x in largest],
            "outside": comm.allreduce(float(outside.sum())) / comm.allreduce(len(outside)),
            "oracles": self._oracles(),
            "peak_von_mises": peak_stress,
            "peak_stretch": peak_stretch,
            "obstacles": obstacles,
            "warnings": warnings,
        }
        if structure.case.times:
            record["real_time"] = structure.case.real_time(step.time)
        if structure.memory:
            record["dissipated_energy"] = structure.memory.dissipated_energy()
        if record["outside"]:
            record["extrapolation"] = farthest_outside([r.points for r in structure.regions])[1]
        if not structure.case.fields:
            return record, None
        if pressures:
            at_nodes["contact_pressure"] = np.sum(pressures, axis=0)
        names = ["cauchy", "von_mises", "J", "uncertainty"]
        if all(region.material.model.has_energy for region in structure.regions):
            names.append("energy")
        if structure.memory:
            names += ["dissipated_energy", "softening"]
        in_cells = {name: self.fields.in_cells(name) for name in names} | {"outside": outside}
        return record, Fields(at_nodes, in_cells)

    def close(self) -> None:
        self._contact_pressures.destroy()

    def _oracles(self) -> list[OracleRecord]:
        """Return where each material that has an oracle stands."""
        found: list[OracleRecord] = []
        for i, learner in self._structure.learners.items():
            points, calls = self._structure.regions[i].points, learner.oracle.records
            found.append(
                {
                    "material": i + 1,
                    "status": learner.status,
                    "calls": len(calls),
                    "failures": sum("failure" in call for call in calls),
                    "estimate": learner.history[-1][1] if learner.history else None,
                    "points": points.mesh.comm.allreduce(len(points.cells) * len(points.weights)),
                    "folder": learner.oracle.folder.name,
                }
            )
        return found
