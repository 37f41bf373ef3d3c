"""How much a job's results rest on the assumption that a material is incompressible.

No rubber is. Its bulk modulus hardly matters while it is free to bulge, but it decides the stiffness of
a thin bonded layer or of a seal that fills its groove. So the state is solved again with a usual one.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from hyperkrig_fem.analysis.history import describe_load
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.quantities import Quantities
from hyperkrig_fem.analysis.record import Record
from hyperkrig_fem.analysis.stepping.control import solve_end_again
from hyperkrig_fem.checks.comparison import Comparison, results
from hyperkrig_fem.material import fields
from hyperkrig_fem.material.moduli import shear_modulus
from hyperkrig_fem.problem.regions import Region
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.collective import together
from hyperkrig_fem.runtime.errors import Inadmissible

USUAL_RATIO = 2000
"""A usual bulk modulus over the shear modulus: about 2 GPa for a rubber of 1 MPa."""
_MATTERS = 0.05
"""The relative change of a result from which the job warns."""


def check_bulk_modulus(newton: Newton, quantities: Quantities, steps: list[Record]) -> None:
    """Add the effect of a usual bulk modulus to the last record, which is the current state's. Collective.

    One solve with the last tangent gives the effect to first order. Only if that is large does Newton's
    method find it in full. The job's state is left as it was.
    """
    structure, state, record = newton.structure, newton.state, steps[-1]
    moduli = {
        i: USUAL_RATIO * _stiffness(region)
        for i, region in enumerate(structure.regions)
        if region.constraint and region.constraint.incompressible
    }
    if not moduli:
        return
    here, values = state.snapshot(), results(structure, quantities.values())
    comparison = Comparison(newton, quantities, values, steps)
    with _compressible(structure, moduli):
        changed = _after_one_step(newton, quantities)
        if changed is None or not comparison.largest_change(changed) < _MATTERS / 2:
            state.restore(here)
            changed = (
                changed if solve_end_again(newton) else results(structure, quantities.values())
            )
            newton.linear.take_iterations()
    state.restore(here)
    newton.equations.evaluate(here.x, here.time)

    outcome = "no equilibrium is found near this state"
    if changed is not None and np.isfinite(share := comparison.largest_change(changed)):
        outcome = comparison.describe(changed) if share > _MATTERS else ""
        record["bulk_modulus_effect"] = {
            "bulk_modulus": {str(i + 1): kappa for i, kappa in moduli.items()},
            "probes": quantities.named(changed - values, "probes"),
            "reactions": quantities.named(changed - values, "reactions"),
            "largest_share": share,
        }
    if outcome:
        materials = " and ".join(f"{kappa:.4g} for material {i + 1}" for i, kappa in moduli.items())
        record["warnings"]["bulk modulus"] = (
            "The results depend on a bulk modulus that nobody has measured: the job assumes that the "
            f"volume is constant. With a usual one, {materials} ({USUAL_RATIO} times its stiffness "
            f"in shear), {outcome}, at {describe_load(structure.case, here.time, 4)}. Measure it in a "
            "volumetric test first, and give it as bulk_modulus."
        )


def _stiffness(region: Region) -> float:
    """Return the shear modulus μ at rest, or √(μ σ / 3) if that is more, for the mean von Mises stress σ.

    A tissue is very soft at rest, but has the bulk modulus of water all the same. Collective.
    """
    comm = region.points.mesh.comm
    with together(comm):
        stress = fields.FIELDS["von_mises"](region.points)
    total, count = comm.allreduce(np.array([stress.sum(), len(stress)]))
    mu = abs(shear_modulus(region.material.model))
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
