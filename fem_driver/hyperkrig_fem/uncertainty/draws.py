"""Solving a job's last state again with materials drawn from the posterior."""

from collections.abc import Callable

import numpy as np

from hyperkrig_fem.analysis import quantities
from hyperkrig_fem.analysis.arc_length import Gauge, follow
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.record import Record
from hyperkrig_fem.analysis.stepping import march
from hyperkrig_fem.problem.regions import bulk_modulus_of
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import SolveError
from hyperkrig_fem.uncertainty.adjoint import learned


def solve_draws(
    structure: Structure, newton: Newton, first: Record, stop: Callable[[], bool]
) -> list[Array | None]:
    """The readings of each draw, or None where it finds no equilibrium. Collective.

    The unknowns and the models are left as they were. `first` is the record of the state at rest.
    """
    case, models = structure.case, learned(structure)
    x, time, forces = structure.unknowns.get(), newton.time, structure.contact.forces.copy()
    path, found = (
        Gauge(structure).end if case.control == "arc_length" else None,
        list[Array | None](),
    )

    def use(seed: int | None) -> None:
        for number, (model, regions) in enumerate(models):
            drawn = model if seed is None else model.draw(seed * len(models) + number)
            for i in regions:
                structure.regions[i].material.points.replace_model(drawn)
        for constraint in structure.constraints:
            if constraint.region.own_bulk:
                constraint.compliance.value = 1 / bulk_modulus_of(
                    constraint.region.material.points.model
                )
        newton.equations.tangent.update_compliances()
        structure.unknowns.set(x)
        structure.contact.forces = forces.copy()
        newton.equations.accept(time)

    for seed in range(case.draws):
        use(seed)
        solved = not newton.solve(x, time, path) or _from_rest(structure, newton, first, stop)
        if stop():
            break
        found.append(quantities.read(newton.equations) if solved else None)
    use(None)
    return found


def _from_rest(
    structure: Structure, newton: Newton, first: Record, stop: Callable[[], bool]
) -> bool:
    structure.unknowns.set(np.zeros(structure.unknowns.size))
    structure.contact.forces = 0 * structure.contact.forces
    newton.equations.accept(0)
    records = [first]
    try:
        if structure.case.control == "load":
            return bool(list(march(structure, newton, 0.0, stop)))
        for step in follow(structure, newton, records, None, stop):
            probes = structure.probes.read(structure.unknowns.get())
            records.append({**first, "load_factor": step.load_factor, "probes": probes})
    except SolveError:
        return False
    return True
