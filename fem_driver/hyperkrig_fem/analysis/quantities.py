"""A job's quantities of interest as one vector: its probes, its reactions and its load factor."""

from itertools import pairwise

import numpy as np

from hyperkrig_fem.analysis.equations import Equations
from hyperkrig_fem.analysis.record import NamedVectors, Record
from hyperkrig_fem.problem.contributions import Quantity
from hyperkrig_fem.runtime.arrays import Array


class Quantities:
    """The results that get error bars.

    Attributes:
        places: Each quantity, with the place of its components in the vector.
        size: The length of the vector.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations, structure, state = equations, equations.structure, equations.state
        found = structure.probes.quantities()
        found += [quantity for part in structure.contributions for quantity in part.quantities()]
        # The load factor is a result where arc-length control ends at a displacement.
        found.append(Quantity("load_factor", "load factor", 1, lambda _: np.array([state.time])))
        ends = np.cumsum([0, *(quantity.size for quantity in found)]).tolist()
        self.places = [(q, slice(*pair)) for q, pair in zip(found, pairwise(ends), strict=True)]
        self.size: int = ends[-1]

    def values(self) -> Array:
        """Return the vector at the last evaluation of the equations. Collective."""
        return np.concatenate([q.value(self._equations.unbalanced) for q, _ in self.places])

    def of_record(self, record: Record) -> Array:
        """Return the vector as a step's record has it."""
        named = {
            "probes": record["probes"],
            "reactions": record["reactions"],
            "load_factor": {"load factor": [record["load_factor"]]},
        }
        return np.concatenate([named[q.kind][q.name] for q, _ in self.places])

    def named(self, vector: Array, kind: str) -> NamedVectors:
        """Pick the quantities of one kind out of a vector of values or of standard deviations."""
        return {q.name: vector[place].tolist() for q, place in self.places if q.kind == kind}

    def scales(self) -> Array:
        """Return the size that each component's error is relative to. Collective.

        It is the length of its quantity, but at least a hundredth of the longest of that kind. Where
        all of a kind are zero it is infinite, so that their errors do not count.
        """
        values, scales = self.values(), np.empty(self.size)
        for quantity, place in self.places:
            longest = max(map(np.linalg.norm, self.named(values, quantity.kind).values()))
            scales[place] = max(np.linalg.norm(values[place]), longest / 100) or np.inf
        return scales
