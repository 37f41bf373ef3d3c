"""What `hyperkrig_fem.solve` returns."""

from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from hyperkrig_fem.analysis.record import Record
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.output import pictures
from hyperkrig_fem.output.history import LoadHistory
from hyperkrig_fem.postprocessing.solution import SolutionFields, unknown_field
from hyperkrig_fem.runtime import cells as on_cells
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.display import html_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_IN_CELLS = {"stress": "cauchy", "equivalent_stress": "von_mises"}
"""The cell fields' names for the nodal fields that are called otherwise."""


class Result:
    """A job's results. The numbers are the same on every rank, and the functions are distributed.

    Attributes:
        summary: A dictionary with the contents of summary.json.
        history: The load factor, the probes and the reactions at each step, as arrays.
        warnings: The text of each warning.
        notes: What the job left out or assumed, such as the parts of a mesh file that it did not read.
        log: All that the command would have printed.
        folder: Where the files are, or None if none were written.
        displacement: The DOLFINx function at the last converged step. The other fields follow from it.
        mesh: Its undeformed mesh.
    """

    def __init__(
        self,
        case: Case,
        steps: list[Record],
        summary: dict[str, object],
        fields: SolutionFields,
        lines: list[str],
        notes: list[str],
    ) -> None:
        self._case, self._steps, self._fields = case, steps, fields
        self.summary, self.history = summary, LoadHistory.of(steps)
        self.log, self.notes = "\n".join(lines), notes
        found = (line.removeprefix("warning: ") for line in lines if line.startswith("warning: "))
        self.warnings: list[str] = list(dict.fromkeys(found))
        self.folder: Path | None = case.folder and case.folder.absolute()
        self.displacement: fem.Function = fields.u
        self.mesh: Mesh = fields.u.function_space.mesh

    @cached_property
    def pressure(self) -> fem.Function:
        """The hydrostatic pressure −tr σ / 3 at the nodes. Its first use is collective."""
        return self.field("pressure")

    def field(self, name: str) -> fem.Function:
        """Return a field at the nodes, as a Lagrange function. Collective.

        The names are "stress", "equivalent_stress", "stretch", "strain" and "pressure". Here and in
        `cell_field`, "stress" is "cauchy" and "equivalent_stress" is "von_mises".
        """
        name = {other: own for own, other in _IN_CELLS.items()}.get(name, name)
        found = self._fields.nodal.fields(complete=True)[0]
        if name not in found:
            raise unknown_field(name, list(found))
        return on_cells.FieldFunctions(self.mesh).at_nodes(
            name, self.displacement.function_space, found[name]
        )

    def cell_field(self, name: str) -> fem.Function:
        """Return a field's mean in each cell, by the names of `QuadratureMaterial.cell_field`. Collective."""
        values, cells = (
            self._fields.in_cells(_IN_CELLS.get(name, name)),
            on_cells.owned_cells(self.mesh),
        )
        return on_cells.cell_function(self.mesh, self._fields.label(name), cells, values)

    def plot(self) -> "Figure":
        """Return a Matplotlib figure of the deformed body, and of force against displacement. Collective."""
        own = pictures.outlines(self.displacement, self._fields.in_cells("von_mises"))
        return pictures.side_by_side(self._case, self._steps, self.mesh.comm.allgather(own))

    def __repr__(self) -> str:
        rows = [f"  {title}: {value}" for title, value in self._rows()]
        return "\n".join([self._headline(), *rows, *(f"  warning: {w}" for w in self.warnings)])

    def _repr_html_(self) -> str:
        warnings = (f"<p><b>Warning:</b> {escape(text)}</p>" for text in self.warnings)
        return (  # The classes keep MathJax from reading a name with $ in it as a formula.
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(self._headline())}</b></p>'
            f"{html_table(self._rows())}{''.join(warnings)}</div>"
        )

    def _headline(self) -> str:
        summary = self.summary
        return (
            f"Result of {self._case.path.name}: {summary['status']} at load factor "
            f"{self.history.load_factor[-1]:.6g}, {summary['steps']} steps, "
            f"{summary['unknowns']:,} unknowns"
        )

    def _rows(self) -> list[tuple[str, str]]:
        history, last = self.history, self._steps[-1]
        rows = [
            (f"{title} {name}", _with_std(values[-1], stds[name][-1]))
            for title, named, stds in (
                ("Probe", history.probes, history.probes_std),
                ("Reaction", history.reactions, history.reactions_std),
            )
            for name, values in named.items()
        ]
        if self._case.until:
            rows.append(
                ("Load factor", _with_std(history.load_factor[-1:], history.load_factor_std[-1:]))
            )
        if "peak_von_mises" in last:
            peak = last["peak_von_mises"]
            caveat = "" if peak.get("resolved", True) else ", not resolved by the mesh"
            rows.append(("Largest von Mises stress", f"{peak['value']:.6g}{caveat}"))
        if "dissipated_energy" in last:
            rows.append(("Dissipated energy", f"{last['dissipated_energy']:.6g}"))
        rows.append(("Stability", str(self.summary["stability"])))
        return rows + ([("Files", str(self.folder))] if self.folder else [])


def _with_std(values: Array, stds: Array) -> str:
    shown = np.nan_to_num(stds).any()
    return ", ".join(
        f"{value:.6g}" + (f" ± {std:.2g}" if shown else "")
        for value, std in zip(values, stds, strict=True)
    )
