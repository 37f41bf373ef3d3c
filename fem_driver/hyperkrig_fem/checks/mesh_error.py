"""An estimate of the discretisation error of a job's probes and reactions.

The job's end is solved again with shape functions of a higher degree, on cells that follow a curved
boundary. The change of each result, times a factor for the error that is left, is its estimate.
"""

from contextlib import closing

import basix
import numpy as np

import hyperkrig as hk
from hyperkrig_fem.analysis.control import converged_steps, solve_end_again
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.quantities import Quantities
from hyperkrig_fem.analysis.record import Record, Remarks
from hyperkrig_fem.analysis.stepping import Stepper
from hyperkrig_fem.checks.enrichment import enriched, interpolated
from hyperkrig_fem.meshing.curving import curved
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import OutOfMemory, SolveError
from hyperkrig_fem.runtime.resources import available_memory

_FACTOR = 1.4
"""The error over the change. One more degree leaves none of a smooth solution's error, and about half
of that of a singular corner. So the true factor lies between 1 and 2, and this is their geometric mean."""
_BYTES_PER_ENTRY = 40
"""The memory for each entry of the cells' stiffness matrices: the tangent, and the solver's copies."""
_NO_MEMORY = "there is too little free memory. Use more nodes, or compare with a coarser mesh."
_TOO_THIN = (
    "The mesh error leaves out what straight cells miss of the curved boundary, since they are too "
    "thin to be curved. Use a mesh of second order."
)


def add_mesh_error(newton: Newton, quantities: Quantities, steps: list[Record]) -> Remarks:
    """Add the estimate to the last record, for the job's current and last state. Collective.

    If there is none, that record gets a warning which says why.
    """
    job, last = newton.structure, steps[-1]
    warnings, degree = last.setdefault("warnings", {}), job.case.degree + _raise(job)
    tagged = curved(job.tagged, [region.points.cells for region in job.regions])
    try:
        _require_memory(job, degree)
        rich = enriched(job, tagged or job.tagged, degree)
        with closing(Newton(rich, newton.stop, lambda _: None)) as again:
            values = _solved(newton, again, steps)
    except (hk.InputError, SolveError, OutOfMemory) as error:
        reason = _NO_MEMORY if isinstance(error, OutOfMemory) else error
        warnings["mesh_error"] = (
            f"The mesh error is unknown. It needs a solve with degree {degree}, but {reason}"
        )
        return Remarks([], {})
    errors = _FACTOR * np.abs(values - _recorded(quantities, last))
    last["probes_mesh_error"] = quantities.named(errors, "probes")
    last["reactions_mesh_error"] = quantities.named(errors, "reactions")
    if job.case.until:
        last["load_factor_mesh_error"] = float(errors[-1])
    if tagged is None:
        warnings["mesh_error"] = _TOO_THIN
    line = (
        f"The mesh error is from a solve with degree {degree} and {rich.unknowns.count:,} unknowns"
    )
    if rich.tagged is not job.tagged:
        line += ", in which the boundary is a smooth curve through the mesh's vertices"
    return Remarks([line + "."], {})


def _recorded(quantities: Quantities, record: Record) -> Array:
    """Return a step's vector of quantities. After a restart, only its record has them."""
    named = {
        "probes": record["probes"],
        "reactions": record["reactions"],
        "load_factor": {"load factor": [record["load_factor"]]},
    }
    return np.concatenate([named[q.kind][q.name] for q, _ in quantities.places])


def _require_memory(job: Structure, degree: int) -> None:
    """Raise `OutOfMemory` if the matrices of this degree would not fit."""
    mesh, d = job.tagged.mesh, job.case.dimension
    entries = (
        d * basix.polynomials.dim(basix.PolynomialType.legendre, mesh.basix_cell(), degree)
    ) ** 2
    if _BYTES_PER_ENTRY * entries * mesh.topology.index_map(d).size_global > available_memory(
        mesh.comm
    ):
        raise OutOfMemory


def _solved(job: Newton, rich: Newton, steps: list[Record]) -> Array:
    """Return the enriched problem's quantities at the job's end, or raise `SolveError` with a reason.

    It starts from the job's solution. If that fails, or ends in an unstable state, it steps from rest.
    """
    state, reached = rich.state, 0.0
    state.move_to(interpolated(job.structure, rich.structure), job.state.time)
    state.commit()
    if solve_end_again(rich) or rich.stability.unstable_modes():
        state.restore(state.rest)
        state.commit()
        try:
            for step in converged_steps(Stepper(rich), [0.0]):
                reached = step.load_factor
        except SolveError as error:
            raise SolveError(
                f"that ends at load factor {reached:.4g}. {error} So the job's cells may hide a "
                "collapse or a fold: compare with a finer mesh."
            ) from None
    if rich.stop():
        raise SolveError("the job was told to stop. --restart makes up for it.")
    return Quantities(rich.equations).values()


def _raise(job: Structure) -> int:
    """Return by how much the degree is raised."""
    return 1
