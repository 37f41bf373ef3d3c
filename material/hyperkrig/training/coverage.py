"""Whether data fill the space of deformations, or are a few tests with silence between them."""

import numpy as np
from scipy.spatial import KDTree

from hyperkrig.experiments.data import Data
from hyperkrig.experiments.specimens import log_strain
from hyperkrig.models.domain import Domain
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States
from hyperkrig.models.stability import check_states

_ONE_DIRECTION = np.cos(np.radians(20))


def is_few_tests(data: Data, inputs: Inputs, domain: Domain) -> bool:
    """Lab curves are, and so are tensors along a few paths that leave other modes unseen."""
    curves = data.mode != ""
    C = data.C[~curves]
    strain = np.unique(log_strain(C).round(12), axis=0)
    strain = strain[np.linalg.norm(strain, axis=1) > 1e-9]
    if len(strain) < (3 * len(inputs.independent) if curves.any() else 2):
        return bool(curves.any())
    others = check_states.shuffled(
        check_states.scaled(C[:: 1 + len(C) // 500], 0.8), 300, np.random.default_rng(0)
    )
    if domain.contains(inputs, States.of(inputs.symmetry, others)).mean() > 0.9:
        return False

    unit = strain / np.linalg.norm(strain, axis=1, keepdims=True)
    left = unit
    for _ in range(6 * len(inputs.independent)):
        left = left[left @ left[0] < _ONE_DIRECTION] if len(left) else left
    # A state is on a path if another lies on its ray, or its two neighbours are in line with it.
    some, points = slice(None, None, 1 + len(strain) // 1000), np.vstack([strain, np.zeros(9)])
    on_ray = KDTree(unit).query(unit[some], k=2)[0][:, 1] < 1e-4
    a, b = (points[KDTree(points).query(strain[some], k=[2, 3])[1]] - strain[some, None]).swapaxes(
        0, 1
    )
    in_line = np.sum(a * b, axis=1) ** 2 > 0.95 * np.sum(a * a, axis=1) * np.sum(b * b, axis=1)
    return bool(len(left) <= 0.05 * len(unit) and np.mean(on_ray | in_line) > 0.7)


def thinned(data: Data, most: int) -> Data:
    """At most this many rows, with only one of any that crowd together."""
    strain = (data.C - np.eye(3)).reshape(-1, 9)
    cells = np.round(strain / (0.005 * np.abs(strain).max() + 1e-300))
    curves = np.where(data.mode == "", "", data.name + data.mode)  # Each keeps rows of its own.
    cells = np.column_stack([cells, np.unique(curves, return_inverse=True)[1]])
    rows = np.sort(np.unique(cells, axis=0, return_index=True)[1])
    return data[rows[:: -(-len(rows) // most)]]
