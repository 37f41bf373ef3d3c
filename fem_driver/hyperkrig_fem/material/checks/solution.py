"""Checks on a converged solution: that it lies in the training data and keeps its volume."""

from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.material import fields
from hyperkrig_fem.material.checks import volume
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.material.state import QuadratureState
from hyperkrig_fem.runtime.arrays import point
from hyperkrig_fem.runtime.cells import centres
from hyperkrig_fem.runtime.collective import together, warn
from hyperkrig_fem.runtime.errors import OutsideDataWarning, SolveError

_WORSE = 2.0
"""A warning is repeated only once what it is about has grown by this factor."""
_WARNED: WeakKeyDictionary[QuadraturePoints, dict[str, float]] = WeakKeyDictionary()
"""For each material, the size of each kind of finding when it was last warned about."""


class _Finding(NamedTuple):
    """Something that makes a solution untrustworthy, with a measure of its size."""

    size: float
    message: str


def check(state: QuadratureState) -> float:
    """Check the current solution, and return the fraction of points outside the training data. Collective.

    A missing volume constraint raises `InputError`, and an inverted cell `SolveError`. Points outside
    the data, or a changed volume of an incompressible model, are treated as `state.outside` says. A
    warning is not repeated until its cause has become markedly worse. With memory, a solution that takes
    the place of an uncommitted one raises `InputError`.
    """
    points, comm = state.points, state.points.mesh.comm
    if volume.lacks_constraint(state):
        raise hk.InputError(volume.UNCONSTRAINED)
    state.require_fresh()
    with together(comm):
        fractions = fields.outside(points)
    total, count = comm.allreduce(np.array([fractions.sum(), len(fractions)]))
    fraction, findings = float(total / max(count, 1)), {}
    if fraction and state.outside != "ignore":
        distance, sentence = farthest_outside([points])
        findings["outside"] = _Finding(
            distance,
            f"{100 * fraction:.3g} % of the quadrature points lie outside the model's training data. "
            f"{sentence} Do not trust the result there; train on a wider range.",
        )
    if volume.needs_constraint(state) and (change := _volume_change(points)):
        findings["volume"] = change
    if findings and state.outside == "raise":
        raise SolveError(" ".join(finding.message for finding in findings.values()))
    warned = _WARNED.setdefault(points, {})
    new = {k: f for k, f in findings.items() if f.size >= _WORSE * warned.get(k, 0)}
    if new and state.outside == "warn":
        text = " ".join(finding.message for finding in new.values())
        warn(comm, f"{text} This is repeated only if it gets twice as bad.", OutsideDataWarning)
        warned |= {kind: finding.size for kind, finding in new.items()}
    if points.model.has_memory:
        state.steps.converged(state.strain())
    return fraction


def farthest_outside(materials: list[QuadraturePoints]) -> tuple[float, str]:
    """Return how far the farthest point lies outside the data, and a sentence about it. Collective."""
    comm = materials[0].mesh.comm
    with together(comm):
        own = max((found for m in materials for found in _extrapolations(m)), default=(0.0, ""))
    return max(comm.allgather(own))


def _extrapolations(points: QuadraturePoints) -> Iterator[tuple[float, str]]:
    """Yield what `farthest_outside` returns, for each batch on this rank that leaves the data."""
    if not isinstance(model := points.model, hk.Model):
        return
    for batch in points.batches():
        if found := points.inputs(batch).evaluate(model.extrapolation):
            cell = points.cells[batch][[found.state // len(points.weights)]]
            where = point(centres(points.mesh, cell)[0])
            yield found.distance, f"At the farthest, near {where}, {found.description}."


def _volume_change(points: QuadraturePoints) -> _Finding | None:
    """Return a finding if an incompressible model's volume has changed. Collective.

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
        return None
    return _Finding(
        most,
        f"The volume near {where} has changed by a factor of {np.exp(most):.3g}, but the model is "
        "known only at constant volume. Add a pressure, or a stiffer penalty or bulk_modulus. If there "
        "is a pressure, add 1.5 * mu * (det(F) - 1)**2 against the mixed elements' false modes.",
    )
