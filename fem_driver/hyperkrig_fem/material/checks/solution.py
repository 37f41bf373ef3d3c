"""Checks on a converged solution: that it lies in the training data and keeps its volume."""

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.material import fields
from hyperkrig_fem.material.checks import volume
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.material.state import QuadratureState
from hyperkrig_fem.runtime.collective import together, warn
from hyperkrig_fem.runtime.errors import OutsideDataWarning, SolveError


def check(state: QuadratureState) -> float:
    """Check the current solution, and return the fraction of points outside the training data. Collective.

    A missing volume constraint raises `InputError`, and an inverted cell `SolveError`. Points outside
    the data, or a changed volume of an incompressible model, are treated as `state.outside` says.
    """
    points, comm = state.points, state.points.mesh.comm
    if volume.lacks_constraint(state):
        raise hk.InputError(volume.UNCONSTRAINED)
    state.require_fresh()
    with together(comm):
        fractions = fields.outside(points)
    total, count = comm.allreduce(np.array([fractions.sum(), len(fractions)]))
    fraction, messages = float(total / max(count, 1)), []
    if fraction:
        messages.append(
            f"{100 * fraction:.3g} % of the quadrature points lie outside the model's training data, "
            f"for example near {fields.locate_largest(points, fractions)[1]}. Do not trust the result "
            "there; train on a wider range."
        )
    if volume.needs_constraint(state):
        messages += _volume_change(points)
    if messages and state.outside == "raise":
        raise SolveError(" ".join(messages))
    if messages and state.outside == "warn":
        warn(comm, " ".join(messages), OutsideDataWarning)
    return fraction


def _volume_change(points: QuadraturePoints) -> list[str]:
    """Return a message if an incompressible model's volume has changed, or else none. Collective.

    A further stress in the form need not be a constraint: it may be viscous, active or switched off.
    The volume counts as changed if any cell's has by a factor of 1.25. It also does if the RMS of
    ln J exceeds both 1 % and √0.1 times the RMS deviatoric strain, which is about what a Poisson's
    ratio of a third would give.
    """
    comm, distortion = points.mesh.comm, 0.0
    with together(comm):
        change = np.abs(np.log(fields.volume_ratio(points)))
        for batch in points.batches():
            C = points.C(batch)
            excess = np.einsum("...ii", C) / np.cbrt(np.linalg.det(C)) - 3
            distortion += points.mean(excess / 2).sum()  # The square of the deviatoric strain.
    square, distortion, count = comm.allreduce(np.array([change @ change, distortion, len(change)]))
    most, where = fields.locate_largest(points, change)
    if most < np.log(1.25) and square <= max(1e-4 * count, 0.1 * distortion):
        return []
    return [
        f"The volume near {where} has changed by a factor of {np.exp(most):.3g}, but the model is "
        "known only at constant volume. Add a pressure, or a stiffer penalty or bulk_modulus. If there "
        "is a pressure, add 1.5 * mu * (det(F) - 1)**2 against the mixed elements' false modes."
    ]
