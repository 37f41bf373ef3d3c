"""How data cover the space of deformations: whether they are only a few tests, and thinning them."""

import numpy as np
from scipy.spatial import KDTree

from hyperkrig.experiments.data import Data
from hyperkrig.experiments.specimens import log_strain
from hyperkrig.models.domain import Domain
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States
from hyperkrig.models.stability import check_states

_ONE_DIRECTION = np.cos(np.radians(20))
"""Two log-strains within this cone point in the same direction."""


def is_few_tests(data: Data, inputs: Inputs, domain: Domain) -> bool:
    """Tell whether the data lie along a few load paths, and leave the other modes unseen.

    Lab curves always do, unless there are also enough tensors, which then decide. Tensors do if
    other modes fall outside their `domain`, they point in few directions, and most lie on paths.
    """
    curves = data.mode != ""
    C = data.C[~curves]
    strain = np.unique(log_strain(C).round(12), axis=0)
    strain = strain[np.linalg.norm(strain, axis=1) > 1e-9]
    if len(strain) < (3 * len(inputs.independent) if curves.any() else 2):
        return bool(curves.any())
    nearer = check_states.scaled(C[:: 1 + len(C) // 500], 0.8)
    other_modes = check_states.shuffled(nearer, 300, np.random.default_rng(0))
    if domain.contains(inputs, States.of(inputs.symmetry, other_modes)).mean() > 0.9:
        return False

    # Cover the directions greedily with six cones for each invariant, and see what is left.
    unit = left = strain / np.linalg.norm(strain, axis=1, keepdims=True)
    for _ in range(6 * len(inputs.independent)):
        left = left[left @ left[0] < _ONE_DIRECTION] if len(left) else left
    # A state is on a path if another lies on its ray, or its two neighbours are in line with it.
    some, points = slice(None, None, 1 + len(strain) // 1000), np.vstack([strain, np.zeros(9)])
    on_ray = KDTree(unit).query(unit[some], k=2)[0][:, 1] < 1e-4
    neighbours = points[KDTree(points).query(strain[some], k=[2, 3])[1]]
    a, b = (neighbours - strain[some, None]).swapaxes(0, 1)
    in_line = np.sum(a * b, axis=1) ** 2 > 0.95 * np.sum(a * a, axis=1) * np.sum(b * b, axis=1)
    return bool(len(left) <= 0.05 * len(unit) and np.mean(on_ray | in_line) > 0.7)


def thinned(data: Data, most: int) -> Data:
    """Return at most `most` rows, with only one from each cell of 0.5 % of the largest strain."""
    strain = (data.C - np.eye(3)).reshape(-1, 9)
    cells = np.round(strain / (0.005 * np.abs(strain).max() + 1e-300))
    curves = np.where(data.mode == "", "", data.name + data.mode)  # Each keeps rows of its own.
    cells = np.column_stack([cells, np.unique(curves, return_inverse=True)[1]])
    rows = np.sort(np.unique(cells, axis=0, return_index=True)[1])
    return data[rows[:: int(np.ceil(len(rows) / most))]]
