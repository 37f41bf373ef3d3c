"""Linear observations of the energy: what the two priors and the forecast of a test see of data.

For an energy ψ = Σ w_k φ_k, every observation is linear in the weights:

    values = design matrix · w + noise

`LinearObservations` states just that. `StressObservations` is the kind that `Data` give, in which
each measurement is the stress at one state.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.specimens import log_strain
from hyperkrig.mechanics.tensors import Array, Indices, Mask, stress_rotation, to_voigt
from hyperkrig.models.basis import Basis
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States, chunks
from hyperkrig.models.posterior import ErrorKind
from hyperkrig.training import constants
from hyperkrig.training.measurements import measurement_equations

NOTHING_TO_LEARN = (
    "The data hold nothing to learn from: training needs at least two deformed states, "
    "with stresses that are not all zero."
)
_CELL = 0.02
"""States closer than this share of the largest strain count as one measurement together."""
_CHUNK = 400
"""How many measurements have their part of the design matrix in memory at a time."""


@dataclass(frozen=True)
class LinearObservations(ABC):
    """n measurements of up to r numbers each, all linear in the energy, with their noise.

    The m numbers that `used` marks are the observations. A measurement may depend on any of the
    states `C`, so there need not be one state for each. Only `response` knows how it does.

    The noise is stated up to its size, which training finds. It is either independent, with a
    variance proportional to `noise_scale`² / `weight`, or a sum of `error_covariances`.
    """

    C: Array
    """(states, 3, 3): the states visited. They set the range in which a fit must be stable."""
    values: Array
    """(n, r), zero where not used."""
    used: Mask
    """(n, r)."""
    weight: Array
    """(n,): how much each measurement counts. It is 1 / k for each of k that repeat one another."""
    noise_scale: Array
    """(n,): the standard deviation of each measurement's noise, over the typical one."""

    @abstractmethod
    def response(self, basis: Basis) -> Array:
        """Apply the observation operator: return what each basis function gives, (n, r, functions)."""

    @abstractmethod
    def error_covariances(self, expected: Array) -> dict[ErrorKind, Array]:
        """Return the covariance (m, m) of each kind of error, for a relative size of one.

        The errors are relative to `expected` (n, r), an estimate of the values without noise.
        """

    @abstractmethod
    def __getitem__(self, index: slice | Indices | Mask) -> Self:
        """Select measurements, with the states that they visit."""

    def __len__(self) -> int:
        return len(self.values)

    @property
    def vector(self) -> Array:
        """The observed values, (m,), in the order of the design matrix's rows."""
        return self.values[self.used]

    @property
    def measurement(self) -> Indices:
        """The number of the measurement that each observation belongs to, (m,)."""
        return np.nonzero(self.used)[0]

    @property
    def count(self) -> float:
        """The effective number of independent observations."""
        return float(self.used.sum(axis=1) @ self.weight)

    @property
    def rms(self) -> float:
        """The weighted root mean square of the values."""
        return float(np.sqrt((self.values**2).sum(axis=1) @ self.weight / self.count))

    def design_matrix(self, basis: Basis) -> Array:
        """Return the design matrix, (m, functions)."""
        return self.response(basis)[self.used]

    def whitened_blocks(self, basis: Basis, to_basis: Array) -> Iterator[Array]:
        """Yield [design matrix · to_basis | values] in blocks of rows, scaled to equal noise.

        `to_basis` (functions, k) gives the weights of the basis from k free ones.
        """
        for some in (self[part] for part in chunks(len(self), _CHUNK)):
            scale = (np.sqrt(some.weight) / some.noise_scale)[some.measurement, None]
            yield np.column_stack([some.design_matrix(basis) @ to_basis, some.vector]) * scale

    def predict(self, basis: Basis, weights: Array) -> Array:
        """Return the values (n, r) that the energy with these weights gives."""
        parts = chunks(len(self), _CHUNK)
        return np.concatenate([self[part].response(basis) @ weights for part in parts])

    def sum_of_squares(self, predicted: Array) -> float:
        """Return the sum of the squared residuals, each scaled to the typical noise."""
        precision = self.weight / self.noise_scale**2
        return float(((predicted - self.values) ** 2).sum(axis=1) @ precision)

    def require_information(self) -> None:
        """Raise `InputError` unless at least two measurements tell something, and not just zeros."""
        if self.used.any(axis=1).sum() < 2 or not self.values.any():
            raise InputError(NOTHING_TO_LEARN)


@dataclass(frozen=True)
class StressObservations(LinearObservations):
    """Observations in which measurement i is the stress at the one state C[i].

    An energy of the inputs y gives only stresses in the span of the ∂y/∂E. So each measured stress
    is projected on an orthonormal basis of that span. The remainder says nothing about the material,
    and its exact zeros would make the noise look smaller than it is.
    """

    y: Array
    """(n, inputs): the energy's inputs at each state."""
    directions: Array
    """(n, r, inputs): each value is its direction · ∂ψ/∂y."""
    projection: Array
    """(n, r, 9): takes the nine stress components, in the data's measure, to the values."""
    remainder: Array
    """(n, 2): the squared norm of what the projection drops, and its degrees of freedom."""
    is_curve: Mask
    """(n,): whether the measurement is from a lab curve, and was not given as a tensor."""
    run: Indices
    """(n,): the number of its run, which is one specimen taken along one path."""
    specimens: Array
    """(n, specimens): the share that each specimen's stiffness has in the level of the measurement."""
    importance: Array
    """(n,): the weight that the user gave it."""
    stated: Array
    """(n, r): the variance that the data state for each value, or zero."""

    @classmethod
    def of(cls, data: Data, inputs: Inputs, incompressible: bool) -> "StressObservations":
        """Observe the rows of `data`, as one run of one specimen, with equal noise throughout."""
        parts = [_project(data[part], inputs, incompressible) for part in chunks(len(data), 4096)]
        values, used, y, directions, projection, rest = map(np.vstack, zip(*parts, strict=True))
        ones, run = np.ones(len(data)), np.zeros(len(data), dtype=np.int64)
        stated = (projection**2 @ np.nan_to_num(data.stress_std).reshape(-1, 9, 1) ** 2)[..., 0]
        by_state = y, directions, projection, rest, data.mode != "", run, ones[:, None]
        return cls(data.C, values, used, ones, ones, *by_state, data.weight, stated).pooled(_CELL)

    def pooled(self, cell: float) -> Self:
        """Reweight, so that the states in each cell of a grid count as one measurement together.

        `cell` is the spacing of the grid, as a share of the largest strain.
        """
        strain = np.arcsinh(to_voigt(self.C - np.eye(3)))
        cells = np.round(strain / (cell * max(np.abs(strain).max(), 1e-300)))
        keys = np.column_stack([cells, self.used.sum(axis=1)])
        _, which, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        return replace(self, weight=self.importance / counts[which])

    def __getitem__(self, index: slice | Indices | Mask) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[index] for f in fields(self)})

    def response(self, basis: Basis) -> Array:
        return basis.slopes(self.y.T, self.directions)

    def from_slopes(self, slopes: Array) -> Array:
        """Return the values (n, r) for an energy whose ∂ψ/∂y at the states is `slopes` (n, inputs)."""
        return (self.directions @ slopes[..., None])[..., 0]

    def error_covariances(self, expected: Array) -> dict[ErrorKind, Array]:
        """Return the covariance (m, m) of each kind of error of a lab test; see `ErrorKind`.

        The offset drifts along a run, so a curve counts as a few measurements however many points it has.
        """
        at, projection = self.measurement, self.projection[self.used]
        same_run, is_curve = self.run[at, None] == self.run[at], self.is_curve[at]

        # An error is relative to the `size` of its own stress, to the `typical` (RMS) one of its run, or
        # to the `overall` one. Tensors are mostly computed, so their errors depend less on the stress.
        size = np.linalg.norm(expected, axis=1)[at]
        overall, leeway = np.sqrt(np.mean(size**2)), self.importance[at] ** -0.5
        typical = np.sqrt(same_run @ size**2 / same_run.sum(axis=1)).clip(1e-4 * overall)
        typical, size = (np.where(is_curve, x, np.sqrt(x * overall)) for x in (typical, size))
        offset = leeway * np.sqrt(typical * overall)

        # The position in a run, from 0 to 1, is measured along the largest strain of that run.
        strain = log_strain(self.C)[at]
        along = np.sum(
            strain * strain[(same_run * np.sum(strain**2, axis=1)).argmax(axis=1)], axis=1
        )
        position = along / (
            (same_run * along).max(axis=1) - (same_run * along).min(axis=1, initial=0)
        )
        drift = same_run * np.exp(-np.abs(position[:, None] - position) / constants.DRIFT_LENGTH)
        by_specimen = (leeway * expected[self.used] * is_curve)[:, None] * self.specimens[at]
        return {
            "specimen": by_specimen @ by_specimen.T,
            "offset": drift * (projection @ projection.T) * np.outer(offset, offset),
            "relative noise": np.diag((leeway * size) ** 2),
            "absolute noise": np.diag((leeway * typical) ** 2),
        }


def _project(data: Data, inputs: Inputs, incompressible: bool) -> tuple[np.ndarray, ...]:
    """Return the `values`, `used`, `y`, `directions`, `projection` and `remainder` of some data."""
    states = States.of(inputs.symmetry, data.C)
    operator, measured = measurement_equations(data, incompressible)
    size = np.linalg.norm(operator, axis=(1, 2))
    if len(states.frames):
        operator = operator @ stress_rotation(states.frames.mT)
    y, gradients = inputs.gradients(states)
    directions = operator @ gradients.T
    spanning = inputs.independent[1:] if incompressible else inputs.independent  # ln J is first.
    U, singular, _ = np.linalg.svd(directions[..., spanning], full_matrices=False)
    used = singular[:, :6] > 1e-11 * size[:, None]
    used[np.abs(data.C - np.eye(3)).max(axis=(1, 2)) < 1e-12] = False  # S(I) = 0 by construction.
    U = U[..., :6] * used[:, None]
    values = U.mT @ measured[..., None]
    dropped = ((measured - (U @ values)[..., 0]) ** 2).sum(axis=1)
    freedom = np.linalg.matrix_rank(operator, tol=1e-9 * size) - used.sum(axis=1)
    return values[..., 0], used, y.T, U.mT @ directions, U.mT, np.column_stack([dropped, freedom])
