"""Saying why a job stalled."""

from mpi4py import MPI

import numpy as np

from hyperkrig_fem.analysis.stepping import Stalled
from hyperkrig_fem.material import fields
from hyperkrig_fem.problem.loads import load_factor
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import point


def explain(structure: Structure, stall: Stalled, reached: float) -> str:
    """Describe the failure, the last converged state and its materials, and what to try. Collective."""
    case, unknowns = structure.case, structure.unknowns
    failed_at = load_factor(case.history, stall.time)
    if not stall.diverged:
        return f"The job stops at load factor {failed_at:.6g}. {stall}"
    moved = np.linalg.norm(unknowns.nodal(unknowns.get()), axis=1)
    own = (float(moved.max()), point(unknowns.nodes[moved.argmax()])) if len(moved) else (0.0, "")
    lines = [
        f"The solve diverged at load factor {failed_at:.6g}, after {case.solver.cutbacks} "
        f"cutbacks. {stall}",
        f"The last converged state, at load factor {reached:.6g}:",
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
    if structure.contact and any(not c.compliance for c in structure.constraints):
        lines.append(
            "  Check that the obstacles leave room for the incompressible material's volume."
        )
    if stable:
        lines.append("  So look for buckling, a limit load or crushed cells; or allow more steps.")
    if case.control == "load" and (stable or case.forces):
        lines.append(
            '  If this is a limit load, control = "arc_length" under [analysis] follows the path past it.'
        )
    return "\n".join(lines)
