"""An estimate of the discretisation error of a job's probes and reactions.

The job's end is solved again on a ladder of finer discretisations, each starting from the one before:
degree 2 in place of 1, and then cells of half the size. The cells follow a curved boundary. The change
of each result, times a factor for the error that is left, is its estimate.
"""

from contextlib import closing
from dataclasses import dataclass

import basix
import numpy as np

import hyperkrig as hk
from hyperkrig_fem.analysis.history import describe_load
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.quantities import Quantities
from hyperkrig_fem.analysis.record import Record, Remarks
from hyperkrig_fem.analysis.stepping.control import converged_steps, solve_end_again
from hyperkrig_fem.analysis.stepping.stepper import Stepper
from hyperkrig_fem.checks.enrichment import Evaluator, enriched, interpolated
from hyperkrig_fem.meshing.curving import curved
from hyperkrig_fem.meshing.subdivision import Subdivision
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime import cells as on_cells
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import Inadmissible, OutOfMemory, SolveError
from hyperkrig_fem.runtime.resources import available_memory

_LEVELS, _LEVELS_WITH_CONTACT = 3, 4
"""The most levels. Contact needs more: its error changes sign as nodes pass the edge of the contact."""
_CHEAP = {2: 50_000, 3: 30_000}
"""The most unknowns of any level but the first, by the dimension."""
_BYTES_PER_ENTRY = 40
"""The memory for each entry of the cells' stiffness matrices: the tangent, and the solver's copies."""
_NO_MEMORY = "there is too little free memory. Use more nodes, or compare with a coarser mesh."
_TOO_THIN = (
    "The mesh error leaves out what straight cells miss of the curved boundary, since they are too "
    "thin to be curved. Use a mesh of second order."
)
_HIDDEN_BUCKLING = (
    "A finer mesh buckles where the job's does not, and the mesh error does not cover that. "
    "Refine the mesh."
)


@dataclass(frozen=True)
class _Level:
    """A finer problem in equilibrium at the job's end, and its vector of quantities."""

    number: int
    structure: Structure
    time: float
    values: Array
    unstable: bool


def add_mesh_error(newton: Newton, quantities: Quantities, steps: list[Record]) -> Remarks:
    """Add the estimate to the last record, for the job's current and last state. Collective.

    If there is none, that record gets a warning which says why.
    """
    job, last = newton.structure, steps[-1]
    warnings = last.setdefault("warnings", {})
    smooth = curved(job.tagged, [region.points.cells for region in job.regions])
    unstable = bool(last.get("unstable_modes"))
    own = _Level(0, job, newton.state.time, _recorded(quantities, last), unstable)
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


def _lines(own: _Level, finest: _Level, is_curved: bool) -> list[str]:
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


def _recorded(quantities: Quantities, record: Record) -> Array:
    """Return a step's vector of quantities. After a restart, only its record has them."""
    named = {
        "probes": record["probes"],
        "reactions": record["reactions"],
        "load_factor": {"load factor": [record["load_factor"]]},
    }
    return np.concatenate([named[q.kind][q.name] for q, _ in quantities.places])


def _finest(job: Newton, own: _Level, tagged: TaggedMesh) -> _Level:
    """Solve the first level, or raise. Then go on while levels are cheap and converge."""
    d, level = job.structure.case.dimension, _next_level(job, own, tagged)
    most = _LEVELS_WITH_CONTACT if job.structure.contact else _LEVELS
    while level.number < most and 2**d * level.structure.unknowns.count <= _CHEAP[d]:
        try:
            level = _next_level(job, level, level.structure.tagged)
        except (hk.InputError, SolveError, OutOfMemory):
            if job.stop():
                raise
            break
    return level


def _next_level(job: Newton, level: _Level, tagged: TaggedMesh) -> _Level:
    """Solve the level after this one, whose cells are those of `tagged`, starting from its solution.

    If that fails, or ends in a state that is newly unstable, the first level steps from rest.
    """
    halve = level.structure.case.degree == 2
    _require_memory(tagged, 2**tagged.tdim if halve else 1)
    evaluate: Evaluator = on_cells.values
    if halve:
        subdivision = Subdivision(tagged)
        tagged, evaluate = subdivision.fine, subdivision.values
    structure = enriched(job.structure, tagged)
    with closing(Newton(structure, job.stop, lambda _: None)) as newton:
        newton.force = job.force
        failure = _solve_from(
            newton, interpolated(level.structure, structure, evaluate), level.time
        )
        unstable = not failure and bool(newton.stability.unstable_modes())
        if failure or (unstable and not level.unstable):
            if level.number:
                raise SolveError(failure or "It is unstable.")
            unstable = _step_from_rest(newton)
        values = Quantities(newton.equations).values()
        return _Level(level.number + 1, structure, newton.state.time, values, unstable)


def _solve_from(newton: Newton, x: Array, time: float) -> str:
    """Find equilibrium at the job's end from a coarser solution. Return why that failed, or ""."""
    newton.state.move_to(x, time)
    newton.state.commit()
    if contact := newton.structure.contact:
        try:
            newton.equations.evaluate(x, time)
        except Inadmissible as error:
            return str(error)
        contact.close_near_gaps()
    return solve_end_again(newton)


def _step_from_rest(newton: Newton) -> bool:
    """Follow the job's whole path, and return whether its end is unstable."""
    newton.state.restore(newton.state.rest)
    newton.state.commit()
    stepper = Stepper(newton)
    try:
        for _ in converged_steps(stepper, [0.0]):
            pass
    except SolveError as error:
        load = describe_load(newton.structure.case, newton.state.committed.time, 4)
        raise SolveError(
            f"the job ends at {load}. {error} So the job's own cells may hide a collapse or a fold."
        ) from None
    if newton.stop():
        raise SolveError("The job was told to stop.")
    return bool(stepper.unstable_modes)


def _require_memory(tagged: TaggedMesh, children: int) -> None:
    """Raise `OutOfMemory` if the matrices of degree 2, with so many cells for each, would not fit."""
    mesh, d = tagged.mesh, tagged.tdim
    unknowns = d * basix.polynomials.dim(basix.PolynomialType.legendre, mesh.basix_cell(), 2)
    cells = children * mesh.topology.index_map(d).size_global
    if _BYTES_PER_ENTRY * unknowns**2 * cells > available_memory(mesh.comm):
        raise OutOfMemory
