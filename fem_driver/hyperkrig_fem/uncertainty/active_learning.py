"""Learning during a job, and the account of it."""

from collections.abc import Callable

from hyperkrig_fem.analysis import quantities
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.record import OracleState, Record
from hyperkrig_fem.homogenisation.refinement import refine_material
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.uncertainty.adjoint import ErrorBars


def improve(
    structure: Structure, newton: Newton, bars: ErrorBars, say: Callable[[str], None]
) -> bool:
    """Let each material ask its oracle about the current state. Returns whether any did. Collective."""
    case, asked, aims = structure.case, False, {}
    aiming = [i for i, m in enumerate(case.materials) if m.oracle and m.oracle.aim == "results"]
    if aiming:
        sizes = quantities.sizes(case, quantities.read(newton.equations))[:, None]
        aims = {
            i: doubt.rows / sizes for doubt in bars.doubts() for i in doubt.regions if i in aiming
        }
    for i, learner in structure.learners.items():
        if refine_material(structure.regions[i].material, learner, aims.get(i)):
            asked, estimate, calls = True, learner.history[-1][1], len(learner.oracle.records)
            say(
                f"  Material {i + 1}: error estimate {estimate:.2g}, so the oracle was asked ({calls} calls)"
            )
    return asked


def states(structure: Structure) -> list[OracleState]:
    """Where each learner stands, for the record of a step. Collective."""
    found: list[OracleState] = []
    for i, learner in structure.learners.items():
        region, records = structure.regions[i], learner.oracle.records
        points = len(region.cells) * len(region.material.points.weights)
        found.append(
            {
                "material": i + 1,
                "status": learner.status,
                "calls": len(records),
                "failures": sum("failure" in record for record in records),
                "estimate": learner.history[-1][1] if learner.history else None,
                "points": structure.comm.allreduce(points),
                "folder": learner.oracle.folder.name,
            }
        )
    return found


def account(steps: list[Record]) -> list[OracleState]:
    """The last states. One that fell short at any step keeps that status, since that step stands."""
    iterations = sum(step["iterations"] for step in steps)
    found: list[OracleState] = []
    for i, last in enumerate(steps[-1].get("oracles", [])):
        statuses = [step["oracles"][i]["status"] for step in steps[1:]]
        status = next((s for s in statuses if s != "converged"), last["status"])
        found.append({**last, "status": status, "nested_calls": last["points"] * iterations})
    return found


def closing_lines(steps: list[Record]) -> list[str]:
    lines = []
    for state in account(steps):
        lines.append(
            "Material {material}: {calls} oracle calls, of which {failures} failed; a nested solve "
            "would make {nested_calls:,}. The model and its data are in {folder}.".format(**state)
        )
        if state["status"] not in ("converged", "learning"):
            lines.append(
                "warning: Material {material} ended short of its tolerance: {status}.".format(
                    **state
                )
            )
    return lines
