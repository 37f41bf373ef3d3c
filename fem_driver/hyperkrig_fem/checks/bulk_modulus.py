"""How much a job's results rest on the assumption that a material is incompressible.

No rubber is. Its bulk modulus hardly matters while it is free to bulge, but it decides the stiffness of
a thin bonded layer or of a seal that fills its groove. So the state is solved again with a usual one.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from hyperkrig_fem.analysis.history import describe_load
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.quantities import Quantities
from hyperkrig_fem.analysis.record import Record
from hyperkrig_fem.analysis.stepping.control import converged_steps, solve_end_again
from hyperkrig_fem.analysis.stepping.stepper import Stepper
from hyperkrig_fem.checks.comparison import Comparison, results
from hyperkrig_fem.checks.times import tested_times
from hyperkrig_fem.material import fields
from hyperkrig_fem.material.moduli import shear_modulus
from hyperkrig_fem.problem.regions import Region
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.collective import together
from hyperkrig_fem.runtime.errors import Inadmissible, SolveError

USUAL_RATIO = 2000
"""A usual bulk modulus over the shear modulus: about 2 GPa for a rubber of 1 MPa."""
_MATTERS = 0.05
"""The relative change of a result from which the job warns."""
_KEY = "bulk modulus"


def check_bulk_modulus(newton: Newton, quantities: Quantities, steps: list[Record]) -> None:
    """Add the effect of a usual bulk modulus to the last record, which is the current state's. Collective.

    One solve with the last tangent gives the effect to first order. Only if that is large does Newton's
    method find it in full. With memory that takes the whole history, so the record gets a provisional
    warning for `settle_bulk_modulus`. The job's state is left as it was.
    """
    structure, state, record = newton.structure, newton.state, steps[-1]
    if not (moduli := _usual_moduli(structure)):
        return
    here, values = state.snapshot(), results(structure, quantities.values())
    comparison = Comparison(newton, quantities, values, steps)
    with _compressible(structure, moduli):
        changed = _after_one_step(newton, quantities)
        large = changed is None or not comparison.largest_change(changed) < _MATTERS / 2
        if large and not structure.memory:
            state.restore(here)
            changed = (
                changed if solve_end_again(newton) else results(structure, quantities.values())
            )
            newton.linear.take_iterations()
    state.restore(here)
    newton.equations.evaluate(here.x, here.time)
    if not structure.memory:
        _report(structure, quantities, moduli, comparison, changed, record, here.time)
    elif large:
        record["largest_motion"] = float(values[-1])
        record["warnings"][_KEY] = _warning(structure, moduli, "they may change", here.time)


def settle_bulk_modulus(newton: Newton, quantities: Quantities, steps: list[Record]) -> None:
    """Replace the provisional warnings of a job with memory, at its end. Collective.

    The history is solved again with a usual bulk modulus, up to the last of them. Those that it does
    not reach stay. The job's state is left as it was.
    """
    structure, state, end = newton.structure, newton.state, newton.state.committed
    pending = {step["time"]: i for i, step in enumerate(steps) if _KEY in step.get("warnings", {})}
    if not (structure.memory and pending):
        return
    moduli = _usual_moduli(structure)
    state.restore(state.rest)
    state.commit()
    with _compressible(structure, moduli), suppress(SolveError):
        for step in converged_steps(Stepper(newton), [0.0]):
            if (i := pending.pop(step.time, None)) is not None:
                changed, record = results(structure, quantities.values()), steps[i]
                values = np.append(quantities.of_record(record), record["largest_motion"])
                # In place of the load factor, the vector has the pseudo-time.
                changed[-2] = values[-2]
                comparison = Comparison(newton, quantities, values, steps[: i + 1])
                del record["warnings"][_KEY]
                _report(structure, quantities, moduli, comparison, changed, record, step.time)
            if not pending:
                break
    newton.linear.take_iterations()
    state.restore(end)
    state.commit()
    newton.equations.evaluate(end.x, end.time)


def _report(
    structure: Structure,
    quantities: Quantities,
    moduli: dict[int, float],
    comparison: Comparison,
    changed: Array | None,
    record: Record,
    time: float,
) -> None:
    """Put the `changed` results into a record, with a warning if they matter or were not found."""
    outcome = "no equilibrium is found near this state"
    if changed is not None and np.isfinite(share := comparison.largest_change(changed)):
        outcome = comparison.describe(changed) if share > _MATTERS else ""
        record["bulk_modulus_effect"] = {
            "bulk_modulus": {str(i + 1): kappa for i, kappa in moduli.items()},
            "probes": quantities.named(changed - comparison.values, "probes"),
            "reactions": quantities.named(changed - comparison.values, "reactions"),
            "largest_share": share,
        }
    if outcome:
        record["warnings"][_KEY] = _warning(structure, moduli, outcome, time)


def _warning(structure: Structure, moduli: dict[int, float], outcome: str, time: float) -> str:
    materials = " and ".join(f"{kappa:.4g} for material {i + 1}" for i, kappa in moduli.items())
    return (
        "The results depend on a bulk modulus that nobody has measured: the job assumes that the "
        f"volume is constant. With a usual one, {materials} ({USUAL_RATIO} times its stiffness "
        f"in shear), {outcome}, at {describe_load(structure.case, time, 4)}. Measure it in a "
        "volumetric test first, and give it as bulk_modulus."
    )


def _usual_moduli(structure: Structure) -> dict[int, float]:
    """Return a usual bulk modulus for each incompressible region, by its index. Collective."""
    return {
        i: USUAL_RATIO * _stiffness(region)
        for i, region in enumerate(structure.regions)
        if region.constraint and region.constraint.incompressible
    }


def _stiffness(region: Region) -> float:
    """Return the shear modulus μ at rest, or √(μ σ / 3) if that is more, for the mean von Mises stress σ.

    A tissue is very soft at rest, but has the bulk modulus of water all the same. A viscoelastic μ is
    the storage modulus amid its tests' times, since the relaxed one may be far lower. Collective.
    """
    comm = region.points.mesh.comm
    with together(comm):
        stress = fields.FIELDS["von_mises"](region.points)
    total, count = comm.allreduce(np.array([stress.sum(), len(stress)]))
    mu = abs(shear_modulus(model := region.material.model))
    if model.viscoelastic:
        middle = np.sqrt(np.prod(np.clip(tested_times(model), *model.relaxation_times[[0, -1]])))
        mu = float(model.moduli(1 / (2 * np.pi * middle))[0])
    return max(mu, float(np.sqrt(mu * total / count / 3)))


@contextmanager
def _compressible(structure: Structure, moduli: dict[int, float]) -> Iterator[None]:
    """Give the incompressible regions of these indices their bulk moduli, for a while."""
    energies = {i: c.energy for i in moduli if (c := structure.regions[i].constraint)}
    for i, energy in energies.items():
        energy.bulk_modulus = moduli[i]
    yield
    for energy in energies.values():
        energy.bulk_modulus = np.inf


def _after_one_step(newton: Newton, quantities: Quantities) -> Array | None:
    """Return the results after one step with the last tangent, or None if it ends nowhere admissible."""
    equations, contact = newton.equations, newton.structure.contact
    x, time = newton.state.x, newton.state.time
    rtol = 1e-2 / (contact.penalty_factor if contact else 1)
    try:
        step = -newton.linear.solve(equations.evaluate(x, time), rtol, counted=False)
        equations.complete_step(step)
        equations.evaluate(x + step, time, keep_active_set=True)
    except Inadmissible:
        return None
    return results(newton.structure, quantities.values())
