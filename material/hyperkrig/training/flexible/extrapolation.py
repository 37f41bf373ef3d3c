"""What the energy does beyond the data.

The fit holds as far as its posterior stays tight. There it fades to a constant, and tails take
over: each input keeps the slope and curvature it had at the edge, unless they lower the energy
without bound.
"""

from dataclasses import dataclass

import numpy as np

from hyperkrig.mechanics.tensors import Array, Indices
from hyperkrig.models.basis import Basis
from hyperkrig.models.inputs import LOG_J
from hyperkrig.models.material import States
from hyperkrig.models.stability import check_states
from hyperkrig.models.stability.conditioning import Stabiliser
from hyperkrig.training.flexible.basis_functions import FUNCTIONS, TAILS
from hyperkrig.training.flexible.prior import Space
from hyperkrig.training.observations import Rows

_SCALES = (1.25, 1.5, 2.0, 2.5, 3.0, 4.0)
_TIGHT = 0.03


@dataclass(frozen=True)
class Inside:
    """A fit, before anything is decided about the states beyond its data."""

    space: Space
    exponents: Indices
    mean: Array
    factor: Array
    freedom: Array
    """Like `factor`, but for the changes that stability may make."""
    noise: float


def extend(
    fit: Inside, rows: Rows, tuning: Rows, judged: Array
) -> tuple[Basis, Array, Array, float]:
    """The final basis, mean, factor and reach: with tails, and stable if the data allow that."""
    space, exponents, mean, factor = fit.space, fit.exponents, fit.mean, fit.factor
    inner = space.basis(exponents)
    fitted = tuning.squares(tuning.predict(inner, mean))
    allowed = fitted + fit.noise**2 * (10 + 0.1 * tuning.count)

    def stabiliser(scale: float) -> Stabiliser:
        basis = space.basis(exponents, check_states.scaled(rows.C, scale))
        parts = _with_tails(space, basis, mean, fit.freedom)
        return Stabiliser(space.inputs, basis, *parts, LOG_J not in space.active, affordable)

    def affordable(weights: Array) -> bool:
        return tuning.squares(tuning.predict(inner, weights)) <= allowed

    def result(found: Stabiliser, scale: float) -> tuple[Basis, Array, Array, float]:
        return found.basis, found.weights, _with_tails(space, found.basis, mean, factor)[1], scale

    random = np.random.default_rng(0)
    scales = _trusted_scales(space, exponents, mean, factor, tuning.C)
    inside = stabiliser(scales[-1])
    if not inside.enforce(check_states.among(tuning.C, random)):
        return result(stabiliser(scales[-1]), scales[-1])
    # A law may lose stability where the fit still follows it. Then the tails start sooner.
    for scale in reversed(scales):
        around = stabiliser(scale)
        if around.enforce(check_states.around(tuning.C, 2 * scale, random)):
            around.enforce_on_survey(judged)
            return result(around, scale)
    return result(inside, scales[-1])


def _trusted_scales(
    space: Space, exponents: Indices, mean: Array, factor: Array, C: Array
) -> list[float]:
    """The factors on the data's strains at which the stress is still known to a few percent."""
    widest = space.basis(exponents, check_states.scaled(C, _SCALES[-1]))
    trusted = [1.1]
    for scale in _SCALES:
        states = States.of(
            space.inputs.symmetry, check_states.scaled(C[:: 1 + len(C) // 200], scale)
        )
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
        trusted.append(scale)
    return trusted


def _with_tails(
    space: Space, basis: Basis, mean: Array, factor: Array
) -> tuple[Array, Array, Array]:
    """The mean and factor with the tails' weights in them, and the least that each weight may be."""
    mean, least = mean.copy(), np.full(len(mean), -np.inf)
    columns = []
    for j in space.active:
        tails = FUNCTIONS * j + np.arange(FUNCTIONS)[TAILS]
        lines = basis.splines[j, :, :, TAILS][:, 0]
        edges = [np.flatnonzero(lines[:, 0])[-1] + 1, np.flatnonzero(lines[:, 2])[0] - 1]
        at_edges = (basis.splines[j, edges, 1:] @ mean[FUNCTIONS * j : FUNCTIONS * (j + 1)]).ravel()
        # A wiggle at the very edge is no trend, so curvature is at most its mean over the outer half.
        knots, own = basis.knots[j], basis.splines[j] @ mean[FUNCTIONS * j : FUNCTIONS * (j + 1)]
        halfway = knots[edges] / 2
        mean_curvatures = (own[edges, 1] - np.interp(halfway, knots, own[:, 1])) / halfway
        at_edges[1::2] = np.minimum(at_edges[1::2], mean_curvatures)
        extent = space.axes[j].extent
        typical = space.amplitudes[j] / np.array([extent, extent**2, extent, extent**2])
        least[tails] = [-np.inf, 0, 0, 0]
        if j == LOG_J:  # Only ln J is unbounded below, and it is the barrier against J → 0.
            least[tails] = [-np.inf, typical[1] / 4, -np.inf, 0]
            at_edges[0], at_edges[3] = min(at_edges[0], 0), 0
        mean[tails] = np.maximum(at_edges, least[tails])
        # An input that pruning dropped gets no tails, for they would cost evaluation time.
        free = j == LOG_J or j in space.joint or factor[FUNCTIONS * j : FUNCTIONS * (j + 1)].any()
        least[tails] = least[tails] if free else -np.inf
        if free and j == space.inputs.orbit(j)[0]:
            column = np.zeros((len(mean), 4))
            for i in space.inputs.orbit(j):
                column[tails + FUNCTIONS * (i - j)] = np.diag(np.hypot(typical, at_edges) / 2)
            columns.append(column)
    return mean, np.hstack([factor, *columns]), least
