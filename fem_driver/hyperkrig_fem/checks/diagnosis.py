"""Saying why a job stalled."""

from mpi4py import MPI

import numpy as np

from hyperkrig_fem.analysis.history import describe_load
from hyperkrig_fem.analysis.stepping.stepper import Stalled
from hyperkrig_fem.checks.turning import turning_supports, turning_warning
from hyperkrig_fem.material import fields
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import point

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
    moved = np.linalg.norm(unknowns.nodal(unknowns.get()), axis=1)
    own = (float(moved.max()), point(unknowns.nodes[moved.argmax()])) if len(moved) else (0.0, "")
    lines = [
        f"The solve diverged at {failed_at}, after {case.solver.cutbacks} cutbacks. {stall}",
        f"The last converged state, at {describe_load(case, reached)}:",
        "  The largest displacement is {:.4g}, at {}.".format(
            *structure.comm.allreduce(own, MPI.MAX)
        ),
    ]
    stable = True
    for number, region in enumerate(structure.regions, start=1):
        points = region.points
        share, where = fields.locate_largest(points, fields.outside(points))
        instability, weakest = fields.locate_largest(points, -fields.ellipticity(points))
        data = (
            f"has left its training data, near {where},"
            if share > 0
            else "has not left any training data"
        )
        stability = (
            f"has lost stability (strong ellipticity) near {weakest}"
            if instability >= 0
            else "is stable"
        )
        lines.append(f"  Material {number} {data} and {stability}.")
        stable &= instability < 0
    if len(structure.floating):
        lines.append("  Only obstacles hold a body. Check that the loads press it onto them.")
    if structure.contact and any(c.incompressible for c in structure.constraints):
        lines.append(
            "  Check that the obstacles leave room for the incompressible material's volume."
        )
    if stable:
        lines.append("  So look for buckling, a limit load or crushed cells; or allow more steps.")
    if case.control == "load" and (stable or case.forces):
        lines.append(
            f"  If this is a limit load, {_ARC_LENGTH if len(case.history) == 2 else _NO_ARC}"
        )
    return "\n".join([*lines, *turning])
