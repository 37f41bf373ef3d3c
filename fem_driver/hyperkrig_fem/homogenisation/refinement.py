"""Improving a model on the states that a structure visits."""

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.material.mesh_material import MeshMaterial
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.collective import together

_CANDIDATES = 200
"""Of each kind: the most strained, those outside the data, and any."""


def refine(material: MeshMaterial, learner: "hk.Learner") -> bool:
    """Let a `hyperkrig.Learner` ask about the material's current states, and take its new model.

    Call it between solves, and solve again while it returns True. Collective.

        problem.solve()
        while hyperkrig_fem.refine(material, learner):
            problem.solve()
    """
    return refine_material(material, learner)


def refine_material(
    material: MeshMaterial, learner: "hk.Learner", aim: Array | None = None
) -> bool:
    points, comm = material.points, material.points.mesh.comm
    with together(comm):
        own = _candidates(points, max(_CANDIDATES // comm.size, 5))
    if not learner.improve(np.concatenate(comm.allgather(own)), aim=aim):
        return False
    points.replace_model(learner.model)
    material.update()
    return True


def visited(points: QuadraturePoints) -> Array:
    """This rank's C, turned so that each point's fibres lie as in the training data."""
    symmetry, states = points.model.symmetry, [np.empty((0, 3, 3))]
    for part in points.parts():
        C, frames = points.C(part), symmetry.frames(points.fibres.at(part))
        if frames is not None:
            R = np.asarray(symmetry.frames()).T @ frames
            C = R @ C @ R.mT
        states.append(C.reshape(-1, 3, 3))
    return np.concatenate(states)


def _candidates(points: QuadraturePoints, count: int) -> Array:
    C, model = visited(points), points.model
    shuffled = np.random.default_rng(0).permutation(len(C))
    outside = shuffled[~model.in_domain(C)[shuffled]] if isinstance(model, hk.Model) else shuffled
    strained = np.argsort(-np.sum((C - np.eye(3)) ** 2, axis=(1, 2)))
    return C[np.unique(np.concatenate([strained[:count], outside[:count], shuffled[:count]]))]
