"""Saying why a job stalled."""

import hyperkrig as hk
from hyperkrig_fem.analysis.history import describe_load
from hyperkrig_fem.analysis.stepping.stepper import Stalled
from hyperkrig_fem.checks.overlap.folds import describe_fold
from hyperkrig_fem.checks.turning import turning_supports, turning_warning
from hyperkrig_fem.material import fields
from hyperkrig_fem.problem.structure import Structure

_ARC_LENGTH = 'control = "arc_length" under [analysis] follows the path past it.'
_NO_ARC = (
    "the structure cannot bear more: lower the load that grows in this leg of the history, or prescribe a "
    "displacement in its place."
)


def explain(structure: Structure, stall: Stalled, reached: float) -> str:
    """Describe the failure, the last converged state and its materials, and what to try.

    `reached` is the pseudo-time of that state. Collective.
    """
    case, unknowns = structure.case, structure.unknowns
    failed_at = describe_load(case, stall.time)
    turning = [f"  {turning_warning(*found)}" for found in turning_supports(structure)]
    if not stall.diverged:
        return f"The job stops at {failed_at}. {stall}"
    if fold := describe_fold(structure):
        return f"The job stops at {failed_at}, where the solve diverged. {fold}"
    lines = [
        f"The solve diverged at {failed_at}, after {case.solver.cutbacks} cutbacks. {stall}",
        f"The last converged state, at {describe_load(case, reached)}:",
        "  The largest displacement is {:.4g}, at {}.".format(
            *unknowns.largest_motion(unknowns.get())
        ),
    ]
    stable = True
    for number, region in enumerate(structure.regions, start=1):
        points = region.points
        share, where = fields.locate_largest(points, fields.outside(points))
        instability, weakest = fields.locate_largest(points, -fields.ellipticity(points))
        data = f"has left its training data, near {where}, and " if share > 0 else ""
        if not data and isinstance(region.material.model, hk.Model):
            data = "has not left its training data and "
        stability = (
            f"has lost stability (strong ellipticity) near {weakest}"
            if instability >= 0
            else "is stable"
        )
        lines.append(f"  Material {number} {data}{stability}.")
        stable &= instability < 0
    if len(structure.floating):
        lines.append("  Only obstacles hold a body. Check that the loads press it onto them.")
    if structure.contact and any(c.incompressible for c in structure.constraints):
        lines.append(
            "  Check that the obstacles leave room for the incompressible material's volume."
        )
    if stable:
        lines.append(
            "  Other usual causes are buckling, a limit load or crushed cells. More steps may help."
        )
    if case.control == "load" and (stable or case.forces):
        lines.append(
            f"  If this is a limit load, {_ARC_LENGTH if len(case.history) == 2 else _NO_ARC}"
        )
    return "\n".join([*lines, *turning])
