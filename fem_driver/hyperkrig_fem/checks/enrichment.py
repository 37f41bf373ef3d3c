"""A job's problem again, with quadratic shape functions on the same cells or on finer ones."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from dolfinx import fem

from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array, Indices
from hyperkrig_fem.runtime.cells import owned_cells
from hyperkrig_fem.runtime.vectors import summed

type Evaluator = Callable[[fem.Function, Array, Indices], Array]
"""Gives a function of the old mesh at reference points of the new mesh's cells."""


def enriched(job: Structure, tagged: TaggedMesh) -> Structure:
    """Build a job's structure with degree 2 on a mesh that has its groups. Collective.

    It has the job's present models, and asks no oracle. A nearly incompressible material gets a
    pressure even if the job gave it none, since locking is part of the mesh's error.
    """
    choices = [
        replace(
            region.choice,
            model=region.material.model,
            mixed=region.choice.mixed or region.choice.nearly_incompressible,
            learner=None,
        )
        for region in job.regions
    ]
    rule = max(4, job.case.quadrature_degree or 0)
    return Structure(
        replace(job.case, degree=2, quadrature_degree=rule), job.comm, (tagged, choices)
    )


def interpolated(old: Structure, new: Structure, evaluate: Evaluator) -> Array:
    """Return one structure's current state as a vector of another's unknowns. Collective.

    A pressure that the old one lacks starts from zero.
    """
    pairs = [(old.unknowns.u, new.unknowns.u, 1.0, owned_cells(new.tagged.mesh))]
    for before, after in zip(old.regions, new.regions, strict=True):
        if (p := before.constraint) and (q := after.constraint):
            pairs.append((p.function, q.function, p.unit / q.unit, after.points.cells))
    for source, target, scale, cells in pairs:
        V = target.function_space
        nodes, size = V.dofmap.list[cells], len(target.x.array) // V.dofmap.bs
        values = scale * evaluate(source, V.element.basix_element.points, cells)
        sums = np.zeros((size, V.dofmap.bs + 1))
        np.add.at(sums, nodes, np.pad(values, ((0, 0), (0, 0), (0, 1)), constant_values=1))
        sums = summed(V, sums)
        target.x.array[:] = (sums[:, :-1] / sums[:, -1:].clip(1)).ravel()
    return new.unknowns.get()
