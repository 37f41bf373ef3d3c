"""The training domain: the states that lie near the training data."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hyperkrig.mechanics.symmetry import ISOTROPIC
from hyperkrig.mechanics.tensors import Array, Indices, Mask, eigenvalues
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_MARGIN = 0.1
"""How far beyond the range of the data a state is still near, as a share of their extent."""
_MOST_POINTS = 20_000
"""The most training points that a domain stores."""


@dataclass(frozen=True)
class Domain:
    """The states within `radius` of a training point, and within `_MARGIN` of the points' range.

    Coordinates are strains, each divided by its extent in the data: ln J, the largest and the
    smallest deviatoric log-stretch, and the symmetry's own stretches and shears.
    """

    points: Array
    """The training points in scaled coordinates, (points, coordinates)."""
    extents: Array
    """The scale of each coordinate. It is infinite for one that does not count."""
    radius: Array

    @classmethod
    def around(cls, inputs: Inputs, states: States, incompressible: bool) -> "Domain":
        """Return the domain of these training states, their images under the symmetry, and rest."""
        images = [strains(inputs, states, order) for order in inputs.exchanges(inputs.isochoric)]
        x = np.concatenate([0 * images[0][:1], *images])
        extents = np.abs(x).max(axis=0)
        # No extent counts as less than a quarter of the largest, or a thousandth for ln J.
        extents = np.maximum(extents, extents.max() * np.where(np.arange(len(extents)), 0.25, 1e-3))
        if incompressible:
            extents[0] = np.inf
        cell = 0.01
        while len(points := one_per_cell(x / extents, cell)) > _MOST_POINTS:
            cell *= 1.5
        # The radius follows the points' spacing. It so bridges the gaps of a space-filling design,
        # but stays small around a densely sampled load path.
        gaps = kd_tree(points).query(points, k=2)[0][:, 1]
        radius = np.clip(2 * np.quantile(gaps, 0.98), 1.25 * _MARGIN, 0.3 * np.sqrt(len(extents)))
        return cls(points, extents, np.array(radius))

    @property
    def box(self) -> tuple[Array, Array]:
        """The lower and upper bounds of the scaled coordinates in the domain."""
        return self.points.min(axis=0) - _MARGIN, self.points.max(axis=0) + _MARGIN

    def contains(self, inputs: Inputs, states: States) -> Mask:
        """Return whether each state lies in the domain, (n,)."""
        x = strains(inputs, states) / self.extents
        low, high = self.box
        inside = ((low <= x) & (x <= high)).all(axis=1)
        distance = self._index.query(x[inside], distance_upper_bound=float(self.radius))[0]
        inside[inside] = np.isfinite(distance)
        return inside

    def distances(self, x: Array) -> Array:
        """Return the scaled distance to the nearest training point, for rows x of `strains`."""
        return self._index.query(x / self.extents)[0]

    def is_consistent(self, inputs: Inputs) -> bool:
        """Return whether a domain that was read from a file suits these inputs."""
        rest = strains(inputs, States.of(inputs.symmetry, np.eye(3)))
        return rest.shape[1] == len(self.extents) and bool((self.extents > 0).all())

    @cached_property
    def _index(self) -> "KDTree":
        return kd_tree(self.points)


def one_per_cell(points: Array, cell: float) -> Array:
    """Return the first of the points in each cell of a grid with this spacing."""
    return points[np.unique(np.round(points / cell), axis=0, return_index=True)[1]]


def kd_tree(points: Array) -> "KDTree":
    from scipy.spatial import KDTree  # Slow to import, and evaluation does not need it.

    return KDTree(points)


def anisotropic_inputs(inputs: Inputs) -> Indices:
    """Return the inputs that give the domain's coordinates after the first three."""
    return inputs.isochoric[inputs.table[inputs.isochoric, 0] >= len(ISOTROPIC)]


def strains(inputs: Inputs, states: States, order: Indices | slice = slice(None)) -> Array:
    """Return the domain's coordinates (n, coordinates) before scaling. `order` permutes the inputs."""
    logs = np.log(np.maximum(eigenvalues(states.C), 1e-300)) / 2
    volume = logs.sum(axis=1)
    columns = [volume, logs[:, 2] - volume / 3, logs[:, 0] - volume / 3]
    y = inputs.values(states)[order]
    for j in anisotropic_inputs(inputs):
        # An invariant is a squared stretch if it is 1 at rest, and a squared shear if it is 0.
        square = np.maximum(y[j] + inputs.rest[j], 1e-300 * inputs.rest[j])
        columns.append(np.log(square) / 2 if inputs.rest[j] else np.arcsinh(np.sqrt(square)) / 2)
    return np.stack(columns, axis=1)
