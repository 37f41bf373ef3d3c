"""What the energy does beyond the data.

The fit holds as far as its posterior stays tight. There it fades to a constant, and tails take
over: each input keeps the slope and curvature it had at the edge, unless they lower the energy
without bound.
"""

import numpy as np

from hyperkrig.models.basis import Basis
from hyperkrig.models.inputs import LOG_J
from hyperkrig.models.material import States
from hyperkrig.tensors import Array, Indices
from hyperkrig.training import probes
from hyperkrig.training.prior import Space
from hyperkrig.training.splines import FUNCTIONS, TAILS

_SCALES = (1.25, 1.5, 2.0, 2.5, 3.0, 4.0)
_TIGHT = 0.03


def reach(space: Space, exponents: Indices, mean: Array, factor: Array, C: Array) -> float:
    """The factor on the data's strains up to which the stress is known to a few percent."""
    widest = space.basis(exponents, probes.scaled(C, _SCALES[-1]))
    trusted = 1.1
    for scale in _SCALES:
        states = States.of(space.inputs.symmetry, probes.scaled(C[:: 1 + len(C) // 200], scale))
        y, gradients = space.inputs.gradients(states)
        rows = widest.slopes(y, gradients.T)
        spread = np.linalg.norm(
            (rows.reshape(-1, len(mean)) @ factor).reshape(len(rows), -1), axis=1
        )
        if (
            np.quantile(spread / np.maximum(np.linalg.norm(rows @ mean, axis=1), 1e-300), 0.9)
            > _TIGHT
        ):
            break
        trusted = scale
    return trusted


def add_tails(space: Space, basis: Basis, mean: Array, factor: Array) -> tuple[Array, Array, Array]:
    """The mean and factor with the tails' weights in them, and the least that each weight may be."""
    mean, least = mean.copy(), np.full(len(mean), -np.inf)
    columns = []
    for j in space.active:
        tails = FUNCTIONS * j + np.arange(FUNCTIONS)[TAILS]
        lines = basis.splines[j, :, :, TAILS][:, 0]
        edges = [np.flatnonzero(lines[:, 0])[-1] + 1, np.flatnonzero(lines[:, 2])[0] - 1]
        at_edges = (basis.splines[j, edges, 1:] @ mean[FUNCTIONS * j : FUNCTIONS * (j + 1)]).ravel()
        extent = space.axes[j].extent
        typical = space.amplitudes[j] / np.array([extent, extent**2, extent, extent**2])
        least[tails] = [-np.inf, 0, 0, 0]
        if j == LOG_J:  # Only ln J is unbounded below, and it is the barrier against J → 0.
            least[tails] = [-np.inf, typical[1] / 4, -np.inf, 0]
            at_edges[0], at_edges[3] = min(at_edges[0], 0), 0
        mean[tails] = np.maximum(at_edges, least[tails])
        if j == space.orbit(j)[0]:
            column = np.zeros((len(mean), 4))
            for i in space.orbit(j):
                column[tails + FUNCTIONS * (i - j)] = np.diag(np.hypot(typical, at_edges) / 2)
            columns.append(column)
    return mean, np.hstack([factor, *columns]), least
