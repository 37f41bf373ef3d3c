"""The rows of the energy's least-squares problem."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments.data import Data
from hyperkrig.mechanics.tensors import Array, Indices, Mask, stress_rotation, to_voigt
from hyperkrig.models.basis import Basis
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States, chunks
from hyperkrig.training.measurements import observe

NOTHING_TO_LEARN = (
    "The data hold nothing to learn from: training needs at least two deformed states, "
    "with stresses that are not all zero."
)
_CELL = 0.02


@dataclass(frozen=True)
class Rows:
    """For n states, r observed derivatives of the energy each.

    Only the part of a stress that some energy could give is kept. The rest says nothing about
    the material, and its exact zeros would make the noise look smaller than it is.
    """

    C: Array
    y: Array
    """(n, inputs)."""
    directions: Array
    """(n, r, inputs): row = direction · dψ/dy."""
    values: Array
    axes: Array
    """(n, r, 9): the combination of the measured components that each row is."""
    used: Mask
    share: Array
    """(n,): one over the number of states that are nearly the same."""
    scatter: Array
    """(n,): the noise, relative to its typical size."""
    stray: Array
    """(n, 2): the squared size of the part that is not kept, and how many components it has."""

    @classmethod
    def of(cls, data: Data, inputs: Inputs, incompressible: bool) -> "Rows":
        parts = [_observed(data[part], inputs, incompressible) for part in chunks(len(data), 4096)]
        y, directions, values, axes, used, stray = map(np.concatenate, zip(*parts, strict=True))
        ones = np.ones(len(y))
        return cls(data.C, y, directions, values, axes, used, ones, ones, stray).pooled(_CELL)

    def pooled(self, cell: float) -> "Rows":
        """Let states within `cell` of the largest strain count as one measurement between them."""
        strain = np.arcsinh(to_voigt(self.C - np.eye(3)))
        cells = np.round(strain / (cell * max(np.abs(strain).max(), 1e-300)))
        keys = np.column_stack([cells, self.used.sum(axis=1)])
        _, which, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        return replace(self, share=1 / counts[which])

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, index: slice | Indices | Mask) -> "Rows":
        return replace(self, **{f.name: getattr(self, f.name)[index] for f in fields(self)})

    @property
    def count(self) -> float:
        """The number of independent observations."""
        return float(self.used.sum(axis=1) @ self.share)

    @property
    def rms(self) -> float:
        return float(np.sqrt((self.values**2).sum(axis=1) @ self.share / self.count))

    def blocks(self, basis: Basis, tie: Array) -> Iterator[Array]:
        """Weighted blocks of [design | values], for weights that `tie` maps to the basis's."""
        for part in chunks(len(self), 400):
            rows = self[part]
            weight = np.repeat(np.sqrt(rows.share) / rows.scatter, rows.used.sum(axis=1))
            design = basis.slopes(rows.y.T, rows.directions)[rows.used] @ tie
            yield np.column_stack([design, rows.values[rows.used]]) * weight[:, None]

    def design(self, basis: Basis, tie: Array | None) -> Array:
        """The unweighted design, whole."""
        design = basis.slopes(self.y.T, self.directions)[self.used]
        return design if tie is None else design @ tie

    def require_stress(self) -> None:
        if self.used.any(axis=1).sum() < 2 or not self.values.any():
            raise InputError(NOTHING_TO_LEARN)

    def squares(self, predicted: Array) -> float:
        """The weighted sum of the squared residuals."""
        return float(((predicted - self.values) ** 2).sum(axis=1) @ (self.share / self.scatter**2))

    def predict(self, basis: Basis, weights: Array) -> Array:
        parts = (self[part] for part in chunks(len(self), 400))
        return np.concatenate([basis.slopes(p.y.T, p.directions) @ weights for p in parts])


def _observed(
    data: Data, inputs: Inputs, incompressible: bool
) -> tuple[Array, Array, Array, Array, Mask, Array]:
    states = States.of(inputs.symmetry, data.C)
    operator, values = observe(data, incompressible)
    size = np.linalg.norm(operator, axis=(1, 2))
    if len(states.frames):
        operator = operator @ stress_rotation(states.frames.mT)
    y, gradients = inputs.gradients(states)
    directions = operator @ gradients.T
    U, singular, _ = np.linalg.svd(directions[..., inputs.independent[incompressible:]], False)
    used = singular[:, :6] > 1e-11 * size[:, None]
    used[np.abs(data.C - np.eye(3)).max(axis=(1, 2)) < 1e-12] = False
    U = U[..., :6] * used[:, None]
    kept = U.mT @ values[..., None]
    stray = ((values - (U @ kept)[..., 0]) ** 2).sum(axis=1)
    components = np.linalg.matrix_rank(operator, tol=1e-9 * size) - used.sum(axis=1)
    return y.T, U.mT @ directions, kept[..., 0], U.mT, used, np.column_stack([stray, components])
