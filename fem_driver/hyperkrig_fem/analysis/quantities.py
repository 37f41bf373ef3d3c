"""The results of a job that have error bars: its probes and reactions, as one vector."""

import numpy as np

from hyperkrig_fem.analysis.equations import Equations
from hyperkrig_fem.analysis.record import Readings
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.runtime.arrays import Array, Mask


def reaction_names(case: Case) -> list[str]:
    """Supports of one name add up."""
    return [*dict.fromkeys(fix.name for fix in case.supports), *(o.name for o in case.obstacles)]


def held_by(equations: Equations, name: str) -> Mask:
    """The components of this rank's nodes, ghosts too, whose reactions count under a name."""
    structure = equations.structure
    numbers = [i for i, fix in enumerate(structure.case.supports) if fix.name == name]
    return np.isin(structure.supports.owner, numbers)


def read(equations: Equations) -> Array:
    """At the last evaluation: each probe's components, each reaction's, and the time. Collective."""
    structure = equations.structure
    unknowns, case = structure.unknowns, structure.case
    probes = [structure.probes.at(probe.name, unknowns.get()) for probe in case.probes]
    supports = [
        structure.comm.allreduce(
            (held_by(equations, name)[: unknowns.owned] * equations.unbalanced).sum(axis=0)
        )
        for name in dict.fromkeys(fix.name for fix in case.supports)
    ]
    return np.concatenate([*probes, *supports, *structure.contact.totals(), [equations.time]])


def named(case: Case, values: Array) -> tuple[Readings, Readings, float]:
    """The probes, the reactions and the last entry of such a vector."""
    rows, count = values[:-1].reshape(-1, case.dimension).tolist(), len(case.probes)
    return (
        dict(zip((probe.name for probe in case.probes), rows[:count], strict=True)),
        dict(zip(reaction_names(case), rows[count:], strict=True)),
        float(values[-1]),
    )


def sizes(case: Case, values: Array) -> Array:
    """What each entry's error is to be compared with: the length of its vector, but no less than a
    hundredth of the longest of its kind."""
    lengths = np.linalg.norm(values[:-1].reshape(-1, case.dimension), axis=1)
    kinds = [np.maximum(k, k.max(initial=0) / 100) for k in np.split(lengths, [len(case.probes)])]
    found = np.append(np.repeat(np.concatenate(kinds), case.dimension), abs(values[-1]))
    return np.where(found > 0, found, np.inf)
