"""Active learning during a job: materials query their oracles about the states that it visits."""

from collections.abc import Callable

import hyperkrig as hk
from hyperkrig_fem.homogenisation.refinement import refine_material
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.uncertainty.adjoint import Adjoint


def refuse_memory(structure: Structure) -> None:
    """Refuse a job in which one material learns from an oracle, and another has memory."""
    if structure.learners and structure.memory:
        learning = structure.case.materials[min(structure.learners)]
        raise hk.InputError(
            f"{learning.where} has an oracle, and material {min(structure.memory.regions) + 1} has "
            "memory. Active learning would change the first in the middle of the second's history. Let "
            "it learn in a job with model.relaxed() for the second, then give its model file here."
        )


def query_oracles(structure: Structure, adjoint: Adjoint, say: Callable[[str], None]) -> bool:
    """Let each material with an oracle learn about the current state. Return whether any did. Collective.

    One with aim = "results" gets the relative sensitivities of the job's quantities to choose by.
    """
    materials, changed, aims = structure.case.materials, False, dict[int, Array]()
    aiming = [i for i, m in enumerate(materials) if m.oracle and m.oracle.aim == "results"]
    if aiming:
        scales = adjoint.quantities.scales()[:, None]
        for each in adjoint.sensitivities():
            aims |= {i: each.matrix / scales for i in each.regions if i in aiming}
    for i, learner in structure.learners.items():
        try:
            learned = refine_material(structure.regions[i].material, learner, aims.get(i))
        except InterruptedError:
            return True  # The step must not be accepted. Solving it again meets the same signal.
        if learned:
            changed, estimate, calls = True, learner.history[-1][1], len(learner.oracle.records)
            say(
                f"  Material {i + 1}: error estimate {estimate:.2g}, so the oracle was asked ({calls} calls)"
            )
    return changed
