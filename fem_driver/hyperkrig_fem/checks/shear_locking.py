"""Whether linear cells are too stiff in the bending of a slender part.

A linear cell cannot bend without shearing. Where cells are long beside the part's thickness, that can
halve a deflection, or hide buckling altogether. So such a job's end is solved again with degree 2.
"""

import math

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.quantities import Quantities
from hyperkrig_fem.analysis.record import Record
from hyperkrig_fem.checks.comparison import Comparison, results
from hyperkrig_fem.checks.refinement import Level, is_cheap_to_refine, next_level
from hyperkrig_fem.problem.contact import simplices
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.cells import owned_cells
from hyperkrig_fem.runtime.errors import OutOfMemory, SolveError

_SLENDER = 6
"""A part is slender if its size is so many times its thickness."""
_SUSPECT, _LIKELY = 1 / 3, 1.0
"""The size of a cell over that thickness from which it may lock, and from which it does if it is bent."""
_MATTERS = 0.2
"""The relative change of a result from which the job warns."""


def check_shear_locking(newton: Newton, quantities: Quantities, steps: list[Record]) -> None:
    """Add a warning to the last record, which is the current state's, if its cells lock. Collective."""
    structure = newton.structure
    if structure.case.degree > 1 or (coarseness := _coarseness(structure)) < _SUSPECT:
        return
    own, outcome = Level.of_job(newton, quantities, steps[-1]), ""
    unloaded = len(structure.case.history) > 2 and not np.any(steps[-1]["load_factor"])
    try:
        cheap = is_cheap_to_refine(structure) and not unloaded
        finer = next_level(newton, own, structure.tagged) if cheap else None
    except (hk.InputError, SolveError, OutOfMemory):
        finer = None
    if finer:
        comparison = Comparison(newton, quantities, results(structure, own.values), steps)
        changed = results(finer.structure, finer.values)
        if comparison.largest_change(changed) > _MATTERS:
            outcome = f"With degree = 2, {comparison.describe(changed)}."
        elif finer.unstable and steps[-1].get("unstable_modes") == 0:
            outcome = "With degree = 2, it buckles."
    elif coarseness > _LIKELY and not newton.stop():
        outcome = "If it bends or can buckle, the results may be far off."
    if outcome:
        steps[-1].setdefault("warnings", {})["shear locking"] = (
            f"The linear cells are too coarse for this slender part, and lock in bending. {outcome} "
            "Set degree = 2 under [analysis]."
        )


def _coarseness(structure: Structure) -> float:
    """Return the cells' mean size over the part's thickness, or 0 if it is not slender. Collective.

    The thickness is twice the volume over the area that no support holds.
    """
    mesh, d, surface = structure.tagged.mesh, structure.case.dimension, structure.contact.surface
    corners = surface.corners(None)
    edges = corners[:, 1:] - corners[:, :1]
    areas = np.sqrt(np.linalg.det(edges @ edges.mT).clip(0)) / math.factorial(d - 1)
    volume = areas @ simplices.dot(corners.mean(axis=1), simplices.normals(corners)) / d
    # As a displacement, this moves only the corners that a support holds.
    marks = structure.supports.fixed.any(axis=1, keepdims=True) * np.full(d, structure.tagged.size)
    held = (surface.corners(marks) - corners)[..., 0].min(axis=1) > structure.tagged.size / 2
    sizes = mesh.h(d, owned_cells(mesh))
    own = np.array([volume, areas[~held].sum(), sizes.sum(), len(sizes)])
    volume, area, total, count = structure.comm.allreduce(own)
    slender = structure.tagged.size * area > _SLENDER * 2 * volume
    return float(total / count * area / (2 * volume)) if slender else 0.0
