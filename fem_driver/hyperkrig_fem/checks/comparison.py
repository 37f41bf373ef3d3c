"""Comparing a job's results with those that another assumption gives."""

import numpy as np

from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.quantities import Quantities
from hyperkrig_fem.analysis.record import Record
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array

_MINOR = 0.05
"""A result below this share of the largest of its kind is compared with that share, and not itself."""
_NOUNS = {"probes": "the displacement of {!r}", "reactions": "the reaction on {!r}"}


def results(structure: Structure, quantities: Array) -> Array:
    """Return a vector of quantities, followed by the current state's largest displacement. Collective."""
    return np.append(quantities, structure.unknowns.largest_motion(structure.unknowns.get())[0])


class Comparison:
    """Measures other `results` against the job's own, `values`, which belong to the last of `steps`."""

    def __init__(
        self, newton: Newton, quantities: Quantities, values: Array, steps: list[Record]
    ) -> None:
        self.values, kinds = values, [q.kind for q, _ in quantities.places]
        names = [_NOUNS.get(q.kind, "the {}").format(q.name) for q, _ in quantities.places]
        self._names = [*names, "the largest displacement"]
        self._places = [*(place for _, place in quantities.places), slice(-1, None)]
        # Earlier steps count too, or all would be large beside the results of an unloaded state.
        moves = max(np.linalg.norm(step["largest_displacement"]) for step in steps)
        forces = [np.linalg.norm(f) for step in steps for f in step["reactions"].values()]
        noise = max(1e-3 * newton.force, 1e3 * newton.equations.rounding)
        least = {
            "probes": max(_MINOR * moves, 1e-9 * newton.structure.tagged.size),
            "reactions": max(_MINOR * max(forces, default=0), noise),
        }
        floors = [least.get(kind, 1e-300) for kind in (*kinds, "probes")]
        self._scales = np.maximum(self._norms(values), floors)

    def largest_change(self, other: Array) -> float:
        """Return the largest relative change of any result."""
        return float((self._norms(other - self.values) / self._scales).max())

    def describe(self, other: Array) -> str:
        """Say what becomes of the result that changes most."""
        worst = int((self._norms(other - self.values) / self._scales).argmax())
        before, after = (self._norms(values)[worst] for values in (self.values, other))
        return f"{self._names[worst]} would be {after:.4g} in place of {before:.4g}"

    def _norms(self, values: Array) -> Array:
        return np.array([np.linalg.norm(values[place]) for place in self._places])
