"""How much a job's results rest on the assumption that a material is incompressible.

No rubber is. Its bulk modulus hardly matters while it is free to bulge, but it decides the stiffness of
a thin bonded layer or of a seal that fills its groove. So the state is solved again with a usual one.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np

from hyperkrig_fem.analysis.history import describe_load
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.quantities import Quantities
from hyperkrig_fem.analysis.record import Record
from hyperkrig_fem.analysis.stepping.control import solve_end_again
from hyperkrig_fem.material.moduli import shear_modulus
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import Inadmissible

USUAL_RATIO = 2000
"""A usual bulk modulus over the shear modulus: about 2 GPa for a rubber of 1 MPa."""
_MATTERS = 0.05
"""The relative change of a result from which the job warns."""
_MINOR = 0.05
"""A result below this share of the largest of its kind is compared with that share, and not itself."""


def check_bulk_modulus(newton: Newton, quantities: Quantities, steps: list[Record]) -> None:
    """Add the effect of a usual bulk modulus to the last record, which is the current state's. Collective.

    One solve with the last tangent gives the effect to first order. Only if that is large does Newton's
    method find it in full. The job's state is left as it was.
    """
    structure, state, record = newton.structure, newton.state, steps[-1]
    moduli = {
        i: USUAL_RATIO * shear_modulus(region.material.model)
        for i, region in enumerate(structure.regions)
        if region.constraint and region.constraint.incompressible
    }
    if not moduli:
        return
    here, values = state.snapshot(), _results(newton, quantities)
    names, places = _names_and_places(quantities)
    scales = _scales(newton, quantities, values, steps)

    def shares(changed: Array | None) -> Array:
        if changed is None:
            return np.full(len(places), np.inf)
        return np.array([np.linalg.norm((changed - values)[place]) for place in places]) / scales

    with _compressible(structure, moduli):
        changed = _after_one_step(newton, quantities)
        if not shares(changed).max() < _MATTERS / 2:
            state.restore(here)
            changed = changed if solve_end_again(newton) else _results(newton, quantities)
            newton.linear.take_iterations()
    state.restore(here)
    newton.equations.evaluate(here.x, here.time)

    effect, worst = shares(changed), int(shares(changed).argmax())
    if changed is not None:
        record["bulk_modulus_effect"] = {
            "bulk_modulus": {str(i + 1): kappa for i, kappa in moduli.items()},
            "probes": quantities.named(changed - values, "probes"),
            "reactions": quantities.named(changed - values, "reactions"),
            "largest_share": float(effect[worst]),
        }
    if effect[worst] > _MATTERS:
        outcome = "no equilibrium is found near this state"
        if changed is not None:
            before, after = (np.linalg.norm(v[places[worst]]) for v in (values, changed))
            outcome = f"{names[worst]} would be {after:.4g} in place of {before:.4g}"
        materials = " and ".join(f"{kappa:.4g} for material {i + 1}" for i, kappa in moduli.items())
        record["warnings"]["bulk modulus"] = (
            "The results depend on a bulk modulus that nobody has measured: the job assumes that the "
            f"volume is constant. With a usual one, {materials} ({USUAL_RATIO} times the shear "
            f"modulus), {outcome}, at {describe_load(structure.case, here.time, 4)}. Measure it in a "
            "volumetric test first, and give it as bulk_modulus."
        )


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
    equations, x, time, contact = (
        newton.equations,
        newton.state.x,
        newton.state.time,
        newton.structure.contact,
    )
    rtol = 1e-2 / (contact.penalty_factor if contact else 1)
    try:
        step = -newton.linear.solve(equations.evaluate(x, time), rtol, counted=False)
        equations.complete_step(step)
        equations.evaluate(x + step, time, keep_active_set=True)
    except Inadmissible:
        return None
    return _results(newton, quantities)


def _results(newton: Newton, quantities: Quantities) -> Array:
    """Return the quantities, and after them the largest displacement."""
    u = np.linalg.norm(newton.structure.unknowns.nodal(newton.state.x), axis=1)
    return np.append(
        quantities.values(), newton.structure.comm.allreduce(u.max(initial=0), MPI.MAX)
    )


def _names_and_places(quantities: Quantities) -> tuple[list[str], list[slice]]:
    nouns = {"probes": "the displacement of {!r}", "reactions": "the reaction on {!r}"}
    names = [nouns.get(q.kind, "the {}").format(q.name) for q, _ in quantities.places]
    places = [place for _, place in quantities.places]
    return [*names, "the largest displacement"], [*places, slice(-1, None)]


def _scales(newton: Newton, quantities: Quantities, values: Array, steps: list[Record]) -> Array:
    """Return the size that each result's change is relative to. Earlier steps count too."""
    moves = max(np.linalg.norm(step["largest_displacement"]) for step in steps)
    forces = max(
        (np.linalg.norm(f) for step in steps for f in step["reactions"].values()), default=0
    )
    least = {
        "probes": max(_MINOR * moves, 1e-9 * newton.structure.tagged.size),
        "reactions": max(_MINOR * forces, 1e-3 * newton.force, 1e3 * newton.equations.rounding),
    }
    sizes = [
        max(np.linalg.norm(values[p]), least.get(q.kind, 1e-300)) for q, p in quantities.places
    ]
    return np.array([*sizes, max(values[-1], least["probes"])])
