"""Checks on a step that has converged."""

import hyperkrig as hk
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.record import Record
from hyperkrig_fem.analysis.stepping import Step
from hyperkrig_fem.checks.penetration import penetration


def step_warnings(newton: Newton, step: Step, earlier: list[Record]) -> dict[str, str]:
    """Return the warnings for the current state, each under a key that is the same at every step.

    Supports that change an enclosed volume at the end of a leg are bad input. Collective.
    """
    structure, equations, found = newton.structure, newton.equations, {}
    case, end_of_leg = structure.case, newton.state.time % 1 == 0
    for enclosure, swelling in zip(structure.enclosures, equations.volume_changes, strict=True):
        if abs(swelling) > 1e-3:
            found[enclosure.place] = (
                f"The supports change the volume of the incompressible body at {enclosure.place} "
                f"by {100 * swelling:.3g} %"
            )
            if end_of_leg:
                raise hk.InputError(
                    f"{case.path}: {found[enclosure.place]}. Correct their values, free a face, or "
                    "give the material a bulk_modulus."
                )
            found[enclosure.place] += " on the way, so trust only the end of each leg of the load."
    if 0 < newton.force < 1e3 * equations.rounding and end_of_leg:
        found["rounding"] = (
            "The strains are so small that rounding spoils the stresses and reactions. The response "
            "is linear here: multiply the loads by 1e6, and divide the results by the same."
        )
    for obstacle in structure.contact.obstacles:
        if text := penetration(structure, obstacle, newton.state.time):
            found[obstacle.entry.name] = f"The obstacle {obstacle.entry.name!r} {text}"
    if step.bifurcated and not any("branch" in record.get("warnings", {}) for record in earlier):
        found["branch"] = (
            f"The path passes a bifurcation near load factor {step.load_factor:.4g}, and is unstable "
            "beyond it. To follow the structure as it buckles, give it a larger imperfection."
        )
    return found
