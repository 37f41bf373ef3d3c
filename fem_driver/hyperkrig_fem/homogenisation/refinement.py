"""Active learning during a solve: improving a model at the states that a structure visits."""

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.material.mesh_material import MeshMaterial
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.collective import together

_CANDIDATES = 200
"""How many candidate states of each kind all ranks together offer to the learner: see `_candidates`."""


def refine(material: MeshMaterial, learner: "hk.Learner") -> bool:
    """Improve a material's model at its current states, by the oracle of a `hyperkrig.Learner`.

    It returns whether the model changed. Call it between solves, and solve again while it returns
    True. Collective.

        problem.solve()
        while hyperkrig_fem.refine(material, learner):
            problem.solve()
    """
    return refine_material(material, learner)


def refine_material(
    material: MeshMaterial, learner: "hk.Learner", aim: Array | None = None
) -> bool:
    """Do what `refine` does. `aim` is passed on to `Learner.improve`: sensitivities of chosen results."""
    points, comm = material.points, material.points.mesh.comm
    if points.model.has_memory:
        raise hk.InputError(
            "refine cannot improve a material with memory: an oracle gives the stress of a strain, and "
            "not of a history. Train again with further tests, or use model.relaxed()."
        )
    with together(comm):
        own = _candidates(points, max(_CANDIDATES // comm.size, 5))
    if not learner.improve(np.concatenate(comm.allgather(own)), aim=aim):
        return False
    points.replace_model(learner.model)
    material.update()
    return True


def visited_states(points: QuadraturePoints) -> Array:
    """Return C at all of this rank's points, (n, 3, 3), in the frame of the model's training data."""
    states = (points.inputs(batch).in_training_frame(points.model) for batch in points.batches())
    return np.concatenate([np.empty((0, 3, 3)), *(C.reshape(-1, 3, 3) for C in states)])


def _candidates(points: QuadraturePoints, count: int) -> Array:
    """Return up to `count` each of the most strained states, those outside the data, and random ones."""
    C, model = visited_states(points), points.model
    shuffled = np.random.default_rng(0).permutation(len(C))
    outside = shuffled[~model.in_domain(C)[shuffled]] if isinstance(model, hk.Model) else shuffled
    strained = np.argsort(-np.sum((C - np.eye(3)) ** 2, axis=(1, 2)))
    return C[np.unique(np.concatenate([strained[:count], outside[:count], shuffled[:count]]))]
