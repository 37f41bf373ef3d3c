"""The warnings about a job as it is set up, and about each step that has converged."""

import hyperkrig as hk
from hyperkrig_fem.analysis.history import describe_load
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.record import Record
from hyperkrig_fem.analysis.stepping.stepper import Instability, Step
from hyperkrig_fem.checks.overlap.mirrors import mirror_warning
from hyperkrig_fem.checks.penetration import penetration
from hyperkrig_fem.checks.times import time_warnings
from hyperkrig_fem.checks.turning import turning_supports, turning_warning
from hyperkrig_fem.material import moduli
from hyperkrig_fem.problem.loads import load_factor
from hyperkrig_fem.problem.regions import Region
from hyperkrig_fem.problem.structure import Structure


def setup_warnings(structure: Structure) -> dict[str, str]:
    """Return the warnings that hold at every load, by their keys."""
    locking = [
        str(number)
        for number, region in enumerate(structure.regions, start=1)
        if region.choice.nearly_incompressible
        and not region.constraint
        and region.choice.entry.mixed is None
    ]
    unstable = [
        str(number)
        for number, region in enumerate(structure.regions, start=1)
        if moduli.shear_modulus(region.material.model) < 0
        or (_keeps_own_volume(region) and moduli.bulk_modulus(region.material.model) < 0)
    ]
    found = time_warnings(structure)
    if locking:
        found["locking"] = (
            f"Material {' and '.join(locking)} is nearly incompressible, and linear triangles and "
            "tetrahedra cannot have a pressure. So they lock, and the part may come out many times too "
            "stiff. Set degree = 2 under [analysis]."
        )
    if unstable:
        found["material"] = (
            f"Material {' and '.join(unstable)} has a negative shear or bulk modulus at rest, so it is "
            "unstable under no load, and any buckling is its own. Correct its parameters or its data."
        )
    return found


def _keeps_own_volume(region: Region) -> bool:
    return not (region.choice.incompressible or region.choice.entry.bulk_modulus)


def step_warnings(newton: Newton, step: Step, earlier: list[Record]) -> dict[str, str]:
    """Return the warnings for the current state, each under a key that is the same at every step.

    Supports that change an enclosed volume at the end of a leg are bad input. Collective.
    """
    structure, equations, found = newton.structure, newton.equations, {}
    case, time = structure.case, newton.state.time
    for enclosure, swelling in zip(structure.enclosures, equations.volume_changes, strict=True):
        if abs(swelling) > 1e-3:
            text = (
                f"The supports change the volume of the incompressible body at {enclosure.place} "
                f"by {100 * swelling:.3g} %"
            )
            if time % 1 == 0:
                raise hk.InputError(
                    f"{case.path}: {text}. Correct their values, free a face, or give the material a "
                    "bulk_modulus."
                )
            found[enclosure.place] = (
                f"{text} on the way, so trust only the end of each leg of the load."
            )
    if 0 < newton.force < 1e3 * equations.rounding and time % 1 == 0:
        found["rounding"] = (
            "The strains are so small that rounding spoils the stresses and reactions. The response "
            "is linear here: multiply the loads by 1e6, and divide the results by the same."
        )
    for obstacle in structure.contact.obstacles:
        if text := penetration(structure, obstacle, time):
            found[obstacle.entry.name] = f"The obstacle {obstacle.entry.name!r} {text}"
    if not any("mirror" in record.get("warnings", {}) for record in earlier) and (
        text := mirror_warning(structure, time)
    ):
        found["mirror"] = text
    for fix, angle in turning_supports(structure):
        if round(load_factor(fix.history, time), 9) not in (0, 1):
            found["turning"] = turning_warning(fix, angle)
    if step.inaccurate and not any("time error" in r.get("warnings", {}) for r in earlier):
        found["time error"] = (
            f"The step to {describe_load(case, time)} misses time_tolerance, and cannot be shorter. The "
            "stresses just after it are less accurate. If a very long leg begins there, split it with a "
            "point soon after its start; if the load jumps, give the jump some time."
        )
    if step.instability:
        key = "branch" if step.instability.bifurcation else "snap"
        if not any(key in record.get("warnings", {}) for record in earlier):
            # The first one matters.
            found[key] = _instability_warning(structure, step.instability)
    return found


def _instability_warning(structure: Structure, instability: Instability) -> str:
    case = structure.case
    load = describe_load(case, instability.time, 4)
    if instability.bifurcation:
        mode = "" if instability.mode is None else " Its mode is in buckling_mode.pvd."
        if mode and not case.folder:
            mode = " With an output folder, the job writes its mode."
        how = "by creep, once it has had the time" if instability.creeps else "there"
        return (
            f"The path passes a bifurcation near {load}, and is unstable beyond it: the real structure "
            f"buckles {how}.{mode} To follow the structure as it buckles, give it an "
            "imperfection, such as a side load, or enlarge the one it has."
        )
    advice = ' control = "arc_length" may follow the path through it.' * structure.allows_arc_length
    return (
        f"The structure snaps near {load}: however short the step, it jumps to a distant state, most of all "
        f"at {instability.place}. If that is a sharp corner or the edge of a support, a cell has folded "
        f"there. Otherwise a real part would jump too, and might come to rest in another state.{advice}"
    )
