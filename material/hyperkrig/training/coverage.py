"""How data cover the space of deformations: whether they are only a few tests, and thinning them."""

import numpy as np
from scipy.spatial import KDTree

from hyperkrig.experiments.data import Data
from hyperkrig.experiments.specimens import log_strain
from hyperkrig.mechanics.tensors import Array, Mask
from hyperkrig.models.domain import Domain
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States
from hyperkrig.models.stability import check_states

_ONE_DIRECTION = np.cos(np.radians(20))
"""Two log-strains within this cone point in the same direction."""


def is_few_tests(data: Data, inputs: Inputs, domain: Domain) -> bool:
    """Tell whether the data lie along a few load paths, and leave the other modes unseen.

    Lab curves always do, unless there are also enough tensors, which then decide. Tensors do if most
    lie on paths, and those point in at most four directions for each invariant. That depends on the test
    protocol alone. With up to six directions, it is enough that other modes fall outside their `domain`.
    """
    curves = data.mode != ""
    C = data.C[~curves]
    strain = np.unique(log_strain(C).round(12), axis=0)
    strain = strain[np.linalg.norm(strain, axis=1) > 1e-9]
    if len(strain) < (3 * len(inputs.independent) if curves.any() else 2):
        return bool(curves.any())
    # Cover the directions greedily with up to six cones for each invariant, and see what is left.
    unit = left = strain / np.linalg.norm(strain, axis=1, keepdims=True)
    cones, invariants = 0, len(inputs.independent)
    while len(left) > 0.05 * len(unit) and cones <= 6 * invariants:
        left, cones = left[left @ left[0] < _ONE_DIRECTION], cones + 1
    if cones > 4 * invariants:
        nearer = check_states.scaled(C[:: 1 + len(C) // 500], 0.8)
        other_modes = check_states.shuffled(nearer, 300, np.random.default_rng(0))
        inside = domain.contains(inputs, States.of(inputs.symmetry, other_modes))
        if cones > 6 * invariants or inside.mean() > 0.9:
            return False
    # A state is on a path if another lies on its ray, or its two neighbours are in line with it.
    some, points = slice(None, None, 1 + len(strain) // 1000), np.vstack([strain, np.zeros(9)])
    on_ray = KDTree(unit).query(unit[some], k=2)[0][:, 1] < 1e-4
    neighbours = points[KDTree(points).query(strain[some], k=[2, 3])[1]]
    in_line = _in_line(*(neighbours - strain[some, None]).swapaxes(0, 1))
    # Where two paths nearly coincide, only the order of the rows shows them.
    steps = np.diff(log_strain(C), axis=0)
    return bool(
        max(np.mean(on_ray | in_line), _in_line(steps[1:], steps[:-1]).sum() / len(C)) > 0.7
    )


def _in_line(a: Array, b: Array) -> Mask:
    return np.sum(a * b, axis=1) ** 2 > 0.95 * np.sum(a * a, axis=1) * np.sum(b * b, axis=1)


def thinned(data: Data, most: int) -> Data:
    """Return at most `most` rows, with only one from each cell of 0.5 % of the largest strain."""
    strain = (data.C - np.eye(3)).reshape(-1, 9)
    cells = np.round(strain / (0.005 * np.abs(strain).max() + 1e-300))
    curves = np.where(data.mode == "", "", data.name + data.mode)  # Each keeps rows of its own.
    cells = np.column_stack([cells, np.unique(curves, return_inverse=True)[1]])
    rows = np.sort(np.unique(cells, axis=0, return_index=True)[1])
    return data[rows[:: int(np.ceil(len(rows) / most))]]
