"""Solving a job's end again on finer levels: degree 2 in place of 1, and then cells of half the size."""

from contextlib import closing
from dataclasses import dataclass

import basix

from hyperkrig_fem.analysis.history import describe_load
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.quantities import Quantities
from hyperkrig_fem.analysis.record import Record
from hyperkrig_fem.analysis.stepping.control import converged_steps, solve_end_again
from hyperkrig_fem.analysis.stepping.stepper import Stepper
from hyperkrig_fem.checks.enrichment import Evaluator, enriched, interpolated
from hyperkrig_fem.meshing.subdivision import Subdivision
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime import cells as on_cells
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import Inadmissible, OutOfMemory, SolveError
from hyperkrig_fem.runtime.resources import available_memory

_CHEAP = {2: 50_000, 3: 30_000}
"""The most unknowns of a level that counts as cheap, by the dimension."""
_BYTES_PER_ENTRY = 40
"""The memory for each entry of the cells' stiffness matrices: the tangent, and the solver's copies."""


@dataclass(frozen=True)
class Level:
    """A finer problem in equilibrium at the job's end, and its vector of quantities."""

    number: int
    structure: Structure
    time: float
    values: Array
    unstable: bool

    @classmethod
    def of_job(cls, newton: Newton, quantities: Quantities, record: Record) -> "Level":
        """Return level 0, the job itself. After a restart, only its last record has its quantities."""
        values = quantities.of_record(record)
        return cls(
            0, newton.structure, newton.state.time, values, bool(record.get("unstable_modes"))
        )


def is_cheap_to_refine(structure: Structure) -> bool:
    d = structure.case.dimension
    return bool(2**d * structure.unknowns.count <= _CHEAP[d])


def next_level(job: Newton, level: Level, tagged: TaggedMesh) -> Level:
    """Solve the level after this one, whose cells are those of `tagged`, starting from its solution.

    If that fails, or ends in a state that is newly unstable, the first level steps from rest. With
    memory every level does, since the state depends on the whole history.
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
        if structure.memory:
            unstable = _step_from_rest(newton)
        else:
            x = interpolated(level.structure, structure, evaluate)
            failure = _solve_from(newton, x, level.time)
            unstable = not failure and bool(newton.stability.unstable_modes())
            if failure or (unstable and not level.unstable):
                if level.number:
                    raise SolveError(failure or "It is unstable.")
                unstable = _step_from_rest(newton)
        values = Quantities(newton.equations).values()
        return Level(level.number + 1, structure, newton.state.time, values, unstable)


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
    return bool(stepper.unstable_modes) or "creeps" in newton.state.control


def _require_memory(tagged: TaggedMesh, children: int) -> None:
    """Raise `OutOfMemory` if the matrices of degree 2, with so many cells for each, would not fit."""
    mesh, d = tagged.mesh, tagged.tdim
    unknowns = d * basix.polynomials.dim(basix.PolynomialType.legendre, mesh.basix_cell(), 2)
    cells = children * mesh.topology.index_map(d).size_global
    if _BYTES_PER_ENTRY * unknowns**2 * cells > available_memory(mesh.comm):
        raise OutOfMemory
