"""An estimate of the error that a step makes in the history of the materials with memory.

It needs no solve. Each quadrature point takes the step again in two halves. The strain between them is
interpolated in time: by the parabola through this step and the last, or by a straight line in the first
step of a leg, where the load has a kink. Two errors follow, both of the stress C S:

- That of the integration is 4/3 of the difference between one step and the two halves. After a straight
  line the strain's curvature is unknown, so the worst is added: that of a load which holds the stress linear.
- That of interpolation is the stress halfway, less the mean of those at the ends. It keeps a relaxation
  or a loop resolved, and with them the dissipated energy and the peaks that soften a material.

Each is a root mean square over a material's points, relative to the largest of its stress so far.
"""

from dataclasses import dataclass, replace

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.analysis.state import JobState
from hyperkrig_fem.material.inputs import ModelInputs
from hyperkrig_fem.material.moduli import shear_modulus
from hyperkrig_fem.problem.regions import Region
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import PAIRS, VOIGT, Array
from hyperkrig_fem.runtime.cells import owned_cells
from hyperkrig_fem.runtime.collective import together

_SHARE_OF_A_STEP = 0.15
"""The share of the tolerance that one step's integration may use, since a material remembers several."""
_INTERPOLATION = 5.0
"""The error of interpolation may be so many tolerances."""
_NEGLIGIBLE = 1e-6
"""No stress is compared with less than this share of the shear modulus."""
_ROW, _COLUMN = np.array(PAIRS).T
_TWICE_SHEARS = np.where(_ROW == _COLUMN, 1.0, 2.0)


@dataclass(frozen=True)
class Estimate:
    """The errors of one step, each over what is allowed, and what the next step's estimate needs."""

    integration: float
    interpolation: float
    strains: Array
    """C − I at the step's end, and its rate in pseudo-time, in Voigt order: (owned cells, points, 2, 6)."""
    peaks: dict[str, float]
    """The largest stress of each material so far."""

    @property
    def factor(self) -> float:
        """How many times as long the step could have been. It is below 1 if the step is too long."""
        return max(self.integration ** (1 / 3), self.interpolation ** (1 / 2), 1e-9) ** -1

    def keep(self, state: JobState, smooth: bool) -> None:
        """Put it into the state that is about to be committed. The path goes on `smooth`, or with a kink."""
        state.carried["strains"] = self.strains
        state.control |= self.peaks | {"last step": smooth * (state.time - state.committed.time)}


def estimate_error(structure: Structure, state: JobState) -> Estimate:
    """Estimate the errors of the step from the committed state to the current one. Collective."""
    regions, tolerance = structure.memory.regions, structure.case.time_tolerance
    shape = (
        len(owned_cells(structure.unknowns.mesh)),
        len(structure.regions[0].points.weights),
        2,
        6,
    )
    old, new = state.carried.get("strains", np.zeros(shape)).reshape(shape), np.zeros(shape)
    step, last = state.time - state.committed.time, state.control.get("last step", 0.0)
    sums = np.zeros((len(regions), 4))
    with together(structure.comm):
        for row, region in zip(sums, regions.values(), strict=True):
            for batch in region.points.batches():
                cells, inputs = region.points.cells[batch], region.points.inputs(batch)
                start, end = old[cells, :, 0], (inputs.C - np.eye(3))[..., _ROW, _COLUMN]
                rate = (end - start) / step
                new[cells] = np.stack([end, rate], axis=2)
                bend = (rate - old[cells, :, 1]) * step**2 / (4 * (step + last)) if last else None
                row += _squares(region, inputs, np.eye(3) + start[..., VOIGT], bend)
    errors, peaks = np.zeros(2), {}
    for (i, region), row in zip(regions.items(), structure.comm.allreduce(sums), strict=True):
        *own, stress = np.sqrt(np.nan_to_num(row[:3], nan=np.inf) / max(row[3], 1))
        key = f"stress {i + 1}"
        least = state.control.get(key) or _NEGLIGIBLE * abs(shear_modulus(region.material.model))
        peaks[key] = max(float(stress), least)
        errors = np.maximum(errors, np.divide(own, tolerance * peaks[key]))
    return Estimate(
        float(errors[0] / _SHARE_OF_A_STEP), float(errors[1] / _INTERPOLATION), new, peaks
    )


def _squares(region: Region, end: ModelInputs, C_start: Array, bend: Array | None) -> Array:
    """Return, summed over a batch: the squares of the two errors and of the stress, and the points.

    `bend` is how far the strain halfway lies below the straight line, if that is known.
    """
    model, choice, count = region.material.model, region.choice, end.C[..., 0, 0].size
    isochoric = choice.incompressible or choice.entry.bulk_modulus is not None

    def stress(C: Array, S: Array) -> Array:
        M = C @ S[..., VOIGT]
        return M - isochoric * np.einsum("...ii", M)[..., None, None] / 3 * np.eye(3)

    _, S, D = end.respond(model)
    at_end = stress(end.C, S)
    try:
        half = replace(end, C=_halfway(C_start, end.C, bend), dt=end.dt / 2)
        _, S_half, _, internal = half.evaluate(model.voigt_step, half.internal, half.dt)
    except (np.linalg.LinAlgError, hk.InputError):  # The parabola leaves the possible strains.
        return np.array([np.inf, np.inf, np.vdot(at_end, at_end), count])
    at_start = stress(C_start, replace(end, C=C_start, dt=0.0).respond(model)[1])
    _, S_twice, D_half = replace(end, internal=internal, dt=half.dt).respond(model)
    interpolation = _norms(stress(half.C, S_half) - (at_start + at_end) / 2)
    integration = 4 / 3 * _norms(stress(end.C, S_twice) - at_end)
    if bend is None:
        # In a linear material, this is the share of a strain halfway that the end's stress remembers.
        remembered = 2 * np.abs(1 - _shear_stiffness(end.C, D) / _shear_stiffness(end.C, D_half))
        integration += np.fmin(remembered, 1) * interpolation
    return np.array([*(np.vdot(x, x) for x in (integration, interpolation, at_end)), count])


def _halfway(start: Array, end: Array, bend: Array | None) -> Array:
    """Return C halfway through a step. Its volume is the geometric mean, lest a large bulk modulus show."""
    C = (start + end) / 2 - (0 if bend is None else bend[..., VOIGT])
    det = np.linalg.cholesky(C).diagonal(axis1=-2, axis2=-1).prod(axis=-1) ** 2
    return C * np.cbrt(np.sqrt(np.linalg.det(start) * np.linalg.det(end)) / det)[..., None, None]


def _shear_stiffness(C: Array, D: Array) -> Array:
    """Return the trace of the spatial tangent over the strains that keep the volume."""
    i, j, k, m = _ROW[:, None], _COLUMN[:, None], _ROW, _COLUMN
    metric = (C[..., i, k] * C[..., j, m] + C[..., i, m] * C[..., j, k]) / 2
    metric -= C[..., i, j] * C[..., None, k, m] / 3
    return np.einsum("...vw,...vw,v,w", metric, D, _TWICE_SHEARS, _TWICE_SHEARS)


def _norms(tensors: Array) -> Array:
    return np.linalg.norm(tensors, axis=(-2, -1))
