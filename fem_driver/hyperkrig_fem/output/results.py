"""The record of a job's steps, and the summary, tables and pictures made from it."""

import json
import time

from mpi4py import MPI

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.analysis import quantities
from hyperkrig_fem.analysis.arc_length import progress
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.record import Peak, Record, Touch
from hyperkrig_fem.analysis.stepping import Step
from hyperkrig_fem.output import folder, pictures, series, tables
from hyperkrig_fem.output.bands import Bands
from hyperkrig_fem.output.curve import axes_of
from hyperkrig_fem.output.doubts import doubts
from hyperkrig_fem.output.nodal import Nodal
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array, point
from hyperkrig_fem.runtime.cells import owned_cells
from hyperkrig_fem.runtime.collective import on_root
from hyperkrig_fem.uncertainty import active_learning

_SUMMARISED = (
    "time",
    "load_factor",
    "probes",
    "reactions",
    "applied_force",
    "obstacles",
    "probes_std",
    "reactions_std",
    "load_factor_std",
)


class Results:
    """Collective, though only rank 0 writes the small files."""

    def __init__(self, structure: Structure, newton: Newton, began: float) -> None:
        self._structure, self._newton, self._began = structure, newton, began
        self._case, self._comm = structure.case, structure.comm
        self._nodal, self.bands = Nodal(structure), Bands(structure, newton)
        self.steps: list[Record] = []

    @property
    def time(self) -> float:
        return self.steps[-1]["time"]

    def record(self, step: Step) -> str:
        """Measure the current state and write its fields. Returns a line for the log."""
        structure, comm, unknowns = self._structure, self._comm, self._structure.unknowns
        x, state, nodal = unknowns.get(), self._newton.equations, self._nodal
        warnings = doubts(structure, self._newton) if self.steps else {}
        if step.branched and not any("branch" in s.get("warnings", {}) for s in self.steps):
            warnings["branch"] = (
                f"The path passes a bifurcation near load factor {step.load_factor:.4g}, and is unstable "
                "beyond it. To follow the structure as it buckles, give it a larger imperfection."
            )
        outside = np.zeros(len(owned_cells(unknowns.mesh)))
        if self.steps:  # Rest is within any data.
            outside = series.cell_values(structure, ["outside"])["outside"]
        probes, reactions, _ = quantities.named(self._case, quantities.read(state))
        at_nodes, pressures = nodal.fields(), nodal.contact_pressures()
        touches: dict[str, Touch] = {
            entry.name: {"force": force, "peak_pressure": nodal.peak(p, step.load_factor)}
            for entry, force, p in zip(
                self._case.obstacles, structure.contact.totals().tolist(), pressures, strict=True
            )
        }
        largest = [max(column.tolist(), key=abs, default=0.0) for column in unknowns.nodal(x).T]
        record: Record = {
            "time": step.time,
            "load_factor": step.load_factor,
            "iterations": step.iterations,
            "linear_iterations": self._newton.linear.iterations,
            "cutbacks": step.cutbacks,
            "probes": probes,
            "reactions": reactions,
            "applied_force": comm.allreduce(state.applied.sum(axis=0)).tolist(),
            "largest_displacement": [comm.allreduce((abs(x), x), MPI.MAX)[1] for x in largest],
            "outside": comm.allreduce(float(outside.sum())) / comm.allreduce(len(outside)),
            "oracles": active_learning.states(structure),
            "peak_von_mises": nodal.peak(at_nodes["equivalent_stress"], step.load_factor),
            "peak_stretch": nodal.peak(at_nodes["stretch"], step.load_factor),
            "obstacles": touches,
            "warnings": warnings,
        }
        self.bands.add_to(record, last=progress(self._case, record) >= 1)
        if self._case.fields:
            at_nodes |= {"contact_pressure": np.sum(pressures, axis=0)} if pressures else {}
            series.write_step(structure, len(self.steps), step.time, at_nodes, outside)
        self.steps.append(record)
        self._newton.linear.iterations = 0
        notes = f", {step.cutbacks} cutback(s)" * bool(step.cutbacks)
        notes += f", {100 * record['outside']:.3g} % outside the data" * bool(record["outside"])
        line = f"Step {len(self.steps) - 1}: load factor {record['load_factor']:.6g}"
        return f"{line}, {step.iterations} iterations{notes}"

    def outside(self) -> str:
        worst = max(self.steps, key=lambda step: step["outside"])
        return bool(worst["outside"]) * (
            f"{100 * worst['outside']:.3g} % of the quadrature points lie outside the training data at "
            f"load factor {worst['load_factor']:.6g}. The field `outside` shows where."
        )

    def closing_lines(self) -> list[str]:
        warnings = self._warnings() + [self.outside()] * (self._case.outside == "warn")
        lines = [f"warning: {text}" for text in warnings if text]
        lines += active_learning.closing_lines(self.steps)
        last = self.steps[-1]
        if self._case.until:
            known = self.bands.doubted and "load_factor_std" in last
            std = f" ± {last['load_factor_std']:.2g}" if known else ""
            lines.append(f"Load factor: {last['load_factor']:.6g}{std}")
        for title, values, deviations in (
            ("Probe", last["probes"], last.get("probes_std")),
            ("Reaction", last["reactions"], last.get("reactions_std")),
        ):
            for name, value in values.items():
                lines.append(f"{title} {name}: {', '.join(f'{x:.6g}' for x in value)}")
                if deviations and self.bands.doubted:
                    lines.append(f"  ± {', '.join(f'{x:.2g}' for x in deviations[name])}")
        for title, peak in zip(
            ("von Mises stress", "stretch"), self._peaks().values(), strict=False
        ):
            lines.append(
                f"Peak {title}: {peak['value']:.6g} at {point(peak['at'])}, at load factor "
                f"{peak['load_factor']:.6g}"
            )
        return lines + self.bands.lines

    def _warnings(self) -> list[str]:
        """The last of each kind."""
        return list(
            {k: v for step in self.steps for k, v in step.get("warnings", {}).items()}.values()
        )

    def _peaks(self) -> dict[str, Peak]:
        """Over all steps."""
        known = [
            (s["peak_von_mises"], s["peak_stretch"]) for s in self.steps if "peak_stretch" in s
        ]
        pairs = zip(("peak_von_mises", "peak_stretch"), zip(*known, strict=True), strict=False)
        return {key: max(peaks, key=lambda peak: peak["value"]) for key, peaks in pairs}

    def publish(self, status: str, message: str = "") -> None:
        on_root(self._comm, lambda: self._write_tables(status, message))

    def finish(self, status: str, message: str = "") -> None:
        """Publish, with pictures unless the job has been told to stop."""
        self.publish(status, message)
        if status != "interrupted":
            stress = series.cell_values(self._structure, ["von_mises"])["von_mises"]
            parts = self._comm.gather(pictures.outlines(self._structure.unknowns.u, stress))
            on_root(self._comm, lambda: self._draw(parts))

    def _write_tables(self, status: str, message: str) -> None:
        case, last = self._case, self.steps[-1]
        if case.fields:
            series.write_index(case.folder / folder.SERIES, [step["time"] for step in self.steps])
        tables.write_steps(case, self.steps, self.bands.doubted)
        summary = {
            "converged": status == "converged",
            "status": status,
            **({"message": message} if message else {}),
            **{key: value for key, value in last.items() if key in _SUMMARISED},
            **self._peaks(),
            **self.bands.summary,
            "warnings": self._warnings(),
            "share_outside": max(step["outside"] for step in self.steps),
            "oracles": active_learning.account(self.steps),
            "steps": len(self.steps) - 1,
            "iterations": [step["iterations"] for step in self.steps[1:]],
            "cutbacks": sum(step["cutbacks"] for step in self.steps),
            "unknowns": self._structure.unknowns.count,
            "ranks": self._comm.size,
            "linear_solver": self._newton.linear.name,
            "linear_iterations": [step.get("linear_iterations", 0) for step in self.steps[1:]],
            "seconds": round(time.perf_counter() - self._began, 2),
        }
        with hk.write_atomically(case.folder / folder.SUMMARY) as file:
            file.write(json.dumps(summary, indent=2).encode() + b"\n")

    def _draw(self, parts: list[tuple[Array, Array]] | None) -> None:
        case, steps = self._case, self.steps
        polygons, stress = map(np.concatenate, zip(*parts or [], strict=True))
        title = f"{case.path.stem} at load factor {steps[-1]['load_factor']:.4g}"
        pictures.draw_body(case.folder / folder.BODY, polygons, stress, title)
        pictures.draw_curve(case.folder / folder.CURVE, *axes_of(case, steps))
