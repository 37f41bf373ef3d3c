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
    materials, stable = _materials(structure)
    last_state = [
        f"The last converged state, at {describe_load(case, reached)}:",
        "  The largest displacement is {:.4g}, at {}.".format(
            *unknowns.largest_motion(unknowns.get())
        ),
        *materials,
    ]
    if overlap := describe_fold(structure) if stall.diverged else str(stall):
        if stable and not stall.diverged:
            return f"The job stops at {failed_at}. {overlap}"
        return "\n".join([f"The solve diverged at {failed_at}. {overlap}", *last_state])
    first = f"The solve diverged at {failed_at}, after {case.solver.cutbacks} cutbacks. {stall}"
    return "\n".join([first, *last_state, *(f"  {line}" for line in _advice(structure, stable))])


def _materials(structure: Structure) -> tuple[list[str], bool]:
    """Return a line on each material's data and stability, and whether all are stable."""
    lines, stable = [], True
    for number, region in enumerate(structure.regions, start=1):
        points = region.points
        share, where = fields.locate_largest(points, fields.outside(points))
        instability, weakest = fields.locate_largest(points, -fields.ellipticity(points))
        relaxed = ", as judged by its virgin, relaxed response" * region.material.model.has_memory
        data = f"has left its training data, near {where}, and " if share > 0 else ""
        if not data and isinstance(region.material.model, hk.Model):
            data = "has not left its training data and "
        lost = f"has lost stability (strong ellipticity) near {weakest}"
        lines.append(
            f"  Material {number} {data}{'is stable' if instability < 0 else lost}{relaxed}."
        )
        stable &= instability < 0
    return lines, stable


def _advice(structure: Structure, stable: bool) -> list[str]:
    case, lines = structure.case, []
    if len(structure.floating):
        lines.append("Only obstacles hold a body. Check that the loads press it onto them.")
    if structure.contact and any(c.incompressible for c in structure.constraints):
        lines.append(
            "Check that the obstacles leave room for the incompressible material's volume."
        )
    if stable:
        lines.append(
            "Usual causes are buckling, a limit load and crushed cells. More steps may help."
        )
    if case.control == "load" and (stable or case.forces):
        advice = _ARC_LENGTH if structure.allows_arc_length else _NO_ARC
        lines.append(f"If this is a limit load, {advice}")
    if any(r.constraint and r.choice.nearly_incompressible for r in structure.regions):
        lines.append("mixed = false under [[material]] may get further, but its cells can lock.")
    return [*lines, *(turning_warning(*found) for found in turning_supports(structure))]
