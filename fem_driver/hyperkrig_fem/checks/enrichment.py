"""A job's problem again, on the same cells with shape functions of a higher degree."""

from dataclasses import replace

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.problem.regions import MaterialChoice
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime import cells as on_cells
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.vectors import summed

_LOCKS_FROM = 30
"""The ratio of bulk to shear modulus from which a material gets a pressure."""


def enriched(job: Structure, tagged: TaggedMesh, degree: int) -> Structure:
    """Build a job's structure with another degree, on its own cells or on those curved. Collective.

    It has the job's present models, and asks no oracle. A nearly incompressible material gets a
    pressure even if the job gave it none, since locking is part of the mesh's error.
    """
    case = job.case
    rule = max(2 * degree, (case.quadrature_degree or 0) + 2 * (degree - case.degree))
    choices: list[MaterialChoice] = []
    for choice, region in zip(job.choices, job.regions, strict=True):
        model = region.material.model
        mixed = choice.mixed or (case.kind != "plane_stress" and _would_lock(model))
        choices.append(replace(choice, model=model, mixed=mixed, learner=None))
    return Structure(
        replace(case, degree=degree, quadrature_degree=rule), job.comm, (tagged, choices)
    )


def _would_lock(model: hk.Material) -> bool:
    D = model.voigt(np.eye(3))[2]
    return bool(D[:3, :3].sum() / 9 >= _LOCKS_FROM * np.diag(D)[3:].min())


def interpolated(job: Structure, rich: Structure) -> Array:
    """Return the job's current state as a vector of the enriched unknowns. Collective.

    A pressure that the job lacks starts from zero.
    """
    old, new = job.unknowns, rich.unknowns
    pairs = [(old.u, new.u, 1.0, np.arange(len(old.V.dofmap.list), dtype=np.int32))]
    for before, after in zip(job.regions, rich.regions, strict=True):
        if (p := before.constraint) and (q := after.constraint):
            pairs.append((p.function, q.function, p.unit / q.unit, p.cells))
    for source, target, scale, cells in pairs:
        V = target.function_space
        nodes, size = V.dofmap.list[cells], len(target.x.array) // V.dofmap.bs
        values = scale * on_cells.values(source, V.element.basix_element.points, cells)
        sums = np.zeros((size, V.dofmap.bs + 1))
        np.add.at(sums, nodes, np.pad(values, ((0, 0), (0, 0), (0, 1)), constant_values=1))
        sums = summed(V, sums)
        target.x.array[:] = (sums[:, :-1] / sums[:, -1:].clip(1)).ravel()
    return new.get()
