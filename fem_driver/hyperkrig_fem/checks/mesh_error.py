"""An estimate of the discretisation error of a job's probes and reactions.

The job's end is solved again on a ladder of finer discretisations, each starting from the one before:
degree 2 in place of 1, and then cells of half the size. The cells follow a curved boundary. The change
of each result, times a factor for the error that is left, is its estimate.
"""

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.analysis.history import describe_load
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.quantities import Quantities
from hyperkrig_fem.analysis.record import Record, Remarks
from hyperkrig_fem.checks.refinement import Level, is_cheap_to_refine, next_level
from hyperkrig_fem.meshing.curving import curved
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.runtime.errors import OutOfMemory, SolveError

_LEVELS, _LEVELS_WITH_CONTACT = 3, 4
"""The most levels. Contact needs more: its error changes sign as nodes pass the edge of the contact."""
_LEVELS_WITH_MEMORY = 2
"""With memory, each level costs the whole history."""
_NO_MEMORY = "there is too little free memory. Use more nodes, or compare with a coarser mesh."
_TOO_THIN = (
    "The mesh error leaves out what straight cells miss of the curved boundary, since they are too "
    "thin to be curved. Use a mesh of second order."
)
_HIDDEN_BUCKLING = (
    "A finer mesh buckles where the job's does not, and the mesh error does not cover that. "
    "Refine the mesh."
)


def add_mesh_error(newton: Newton, quantities: Quantities, steps: list[Record]) -> Remarks:
    """Add the estimate to the last record, for the job's current and last state. Collective.

    If there is none, that record gets a warning which says why.
    """
    job, last = newton.structure, steps[-1]
    warnings = last.setdefault("warnings", {})
    smooth = curved(job.tagged, [region.points.cells for region in job.regions])
    own = Level.of_job(newton, quantities, last)
    try:
        finest = _finest(newton, own, smooth or job.tagged)
    except (hk.InputError, SolveError, OutOfMemory) as error:
        if not newton.stop():
            reason = _NO_MEMORY if isinstance(error, OutOfMemory) else error
            warnings["mesh error"] = f"The mesh error is unknown. On a finer mesh, {reason}"
        return Remarks([], {})
    # A level leaves none of a smooth solution's error, and half of that of a singular corner. The
    # factor is the geometric mean of those that would be exact for the two.
    errors = np.abs(finest.values - own.values) / np.sqrt(1 - 0.5**finest.number)
    last["probes_mesh_error"] = quantities.named(errors, "probes")
    last["reactions_mesh_error"] = quantities.named(errors, "reactions")
    if job.case.until:
        last["load_factor_mesh_error"] = float(errors[-1])
    if smooth is None:
        warnings["mesh error"] = _TOO_THIN
    if finest.unstable and last.get("unstable_modes") == 0:
        warnings["mesh error"] = _HIDDEN_BUCKLING
    return Remarks(_lines(own, finest, smooth is not None and smooth is not job.tagged), {})


def _lines(own: Level, finest: Level, is_curved: bool) -> list[str]:
    """Say what the estimate comes from, and what it is for."""
    case = own.structure.case
    halvings = finest.number - (case.degree == 1)
    line = f"The mesh error is from a solve with {finest.structure.unknowns.count:,} unknowns: "
    line += "degree 2 on " + (f"cells 1/{2**halvings} the size" if halvings else "the same cells")
    lines = [line + (", with a smooth boundary through the mesh's vertices." if is_curved else ".")]
    if len(case.history) > 2:
        lines.append(
            f"It is only for the last step, at {describe_load(case, own.time)}. For the error at an "
            "earlier load, end the history there."
        )
    if case.obstacles and finest.number < 3:
        lines.append("With contact, so little refinement gives only the order of the error.")
    return lines


def _finest(job: Newton, own: Level, tagged: TaggedMesh) -> Level:
    """Solve the first level, or raise. Then go on while levels are cheap and converge."""
    level = next_level(job, own, tagged)
    most = _LEVELS_WITH_CONTACT if job.structure.contact else _LEVELS
    most = _LEVELS_WITH_MEMORY if job.structure.memory else most
    while level.number < most and is_cheap_to_refine(level.structure):
        try:
            level = next_level(job, level, level.structure.tagged)
        except (hk.InputError, SolveError, OutOfMemory):
            if job.stop():
                raise
            break
    return level
