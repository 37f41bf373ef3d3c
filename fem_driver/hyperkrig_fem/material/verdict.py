"""Whether a state that a solver has reached can be trusted."""

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.material import fields, volume
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.material.state import QuadratureState
from hyperkrig_fem.runtime.collective import together, warn
from hyperkrig_fem.runtime.errors import OutsideDataWarning, SolveError


def is_unheld(state: QuadratureState) -> bool:
    """Whether forms were compiled with an incompressible model, and none holds its volume."""
    return volume.needs_holding(state) and state.held is False and not state.held_apart


def check(state: QuadratureState) -> float:
    """The share of points outside the training data. Collective."""
    points, comm = state.points, state.points.mesh.comm
    if is_unheld(state):
        raise hk.InputError(volume.UNHELD)
    state.require_fresh()
    with together(comm):
        shares = fields.outside(points)
    total, count = comm.allreduce(np.array([shares.sum(), len(shares)]))
    share, messages = float(total / max(count, 1)), []
    if share:
        messages.append(
            f"{100 * share:.3g} % of the quadrature points lie outside the model's training data, "
            f"for one near {fields.locate_largest(points, shares)[1]}. Do not trust the result "
            "there; train on a wider range."
        )
    if volume.needs_holding(state):
        messages += _swelling(points)
    if messages and state.outside == "raise":
        raise SolveError(" ".join(messages))
    if messages and state.outside == "warn":
        warn(comm, " ".join(messages), OutsideDataWarning)
    return share


def _swelling(points: QuadraturePoints) -> list[str]:
    """Another stress in the form need not hold the volume: it may be viscous, active or switched off.

    It has not if a cell's volume changes by a quarter, or the body's by 1 % and as much as a
    Poisson's ratio of a third would allow.
    """
    comm, distortion = points.mesh.comm, 0.0
    with together(comm):
        change = np.abs(np.log(fields.volume_ratio(points)))
        for part in points.parts():
            C = points.C(part)
            excess = np.einsum("...ii", C) / np.cbrt(np.linalg.det(C)) - 3
            distortion += points.mean(excess / 2).sum()  # The square of the deviatoric strain.
    square, distortion, count = comm.allreduce(np.array([change @ change, distortion, len(change)]))
    most, where = fields.locate_largest(points, change)
    if most < np.log(1.25) and square <= max(1e-4 * count, 0.1 * distortion):
        return []
    return [
        f"The volume near {where} has changed by a factor of {np.exp(most):.3g}, but the model is "
        "known only at constant volume. Add a pressure, or a stiffer penalty or bulk_modulus."
    ]
