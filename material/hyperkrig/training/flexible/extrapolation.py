"""What the flexible prior's energy does beyond the data, and making it stable.

The fit is trusted as far as its posterior stays narrow. There it fades to a constant, and tails take
over: each input keeps the slope and curvature that it had at the edge, unless they would lower the
energy without bound. The weights are then conditioned on strong ellipticity, if the data allow that.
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
from hyperkrig.training.flexible.prior import FlexiblePrior
from hyperkrig.training.observations import LinearObservations

_SCALES = (1.25, 1.5, 2.0, 2.5, 3.0, 4.0)
"""The multiples of the data's strains out to which a fit may be trusted. It always is to 1.1."""
_NARROW = 0.03
"""The relative standard deviation of the stress that nine states in ten must stay within."""


@dataclass(frozen=True)
class InteriorFit:
    """The posterior of the basis's weights, before anything is decided about states beyond the data."""

    prior: FlexiblePrior
    exponents: Indices
    """The monomials of the basis."""
    mean: Array
    factor: Array
    """L, where L Lᵀ is the covariance."""
    freedom: Array
    """The covariance factor of the changes that may be made for the sake of stability."""
    noise: float


def extrapolated(
    fit: InteriorFit, observed: LinearObservations, subset: LinearObservations, surveyed: Array
) -> tuple[Basis, Array, Array, float]:
    """Add the tails, and make the fit stable where the data allow that.

    Return the final basis, its weights, the tails' columns of the covariance factor, and the reach:
    the multiple of the data's strains at which the tails start. Stability may raise χ² on `subset`
    by 10 plus a tenth of its observations. `surveyed` is as for `fit_flexible`.
    """
    prior, inner = fit.prior, fit.prior.basis(fit.exponents)
    fitted = subset.sum_of_squares(subset.predict(inner, fit.mean))
    allowed = fitted + fit.noise**2 * (10 + 0.1 * subset.count)

    def fits_data(weights: Array) -> bool:
        return subset.sum_of_squares(subset.predict(inner, weights)) <= allowed

    def stabiliser(scale: float) -> Stabiliser:
        basis = prior.basis(fit.exponents, check_states.scaled(observed.C, scale))
        mean, tails, least = _tails(prior, basis, fit.mean, fit.freedom)
        factor, isochoric = np.hstack([fit.freedom, tails]), LOG_J not in prior.active
        return Stabiliser(prior.inputs, basis, mean, factor, least, isochoric, fits_data)

    def result(found: Stabiliser, scale: float) -> tuple[Basis, Array, Array, float]:
        tails = _tails(prior, found.basis, fit.mean, fit.factor)[1]
        return found.basis, found.weights, tails, scale

    random, scales = np.random.default_rng(0), _trusted_scales(fit, subset.C)
    inside = stabiliser(scales[-1])
    if not inside.enforce(check_states.among(subset.C, random)):  # The data are unstable.
        return result(stabiliser(scales[-1]), scales[-1])
    # A law may lose stability where the fit still follows it. Then the tails start sooner.
    for scale in reversed(scales):
        around = stabiliser(scale)
        if around.enforce(check_states.around(subset.C, 2 * scale, random)):
            around.enforce_on_survey(surveyed)
            return result(around, scale)
    return result(inside, scales[-1])


def _trusted_scales(fit: InteriorFit, C: Array) -> list[float]:
    """Return the rising multiples of the strains at C for which the posterior is still narrow."""
    widest = fit.prior.basis(fit.exponents, check_states.scaled(C, _SCALES[-1]))
    inputs, some, trusted = fit.prior.inputs, C[:: 1 + len(C) // 200], [1.1]
    for scale in _SCALES:
        states = States.of(inputs.symmetry, check_states.scaled(some, scale))
        y, gradients = inputs.gradients(states)
        stresses = widest.slopes(y, gradients.T)
        deviations = (stresses.reshape(-1, len(fit.mean)) @ fit.factor).reshape(len(some), -1)
        size = np.maximum(np.linalg.norm(stresses @ fit.mean, axis=1), 1e-300)
        if np.quantile(np.linalg.norm(deviations, axis=1) / size, 0.9) > _NARROW:
            break
        trusted.append(scale)
    return trusted


def _tails(
    prior: FlexiblePrior, basis: Basis, mean: Array, factor: Array
) -> tuple[Array, Array, Array]:
    """Return the mean with its tails set, their columns of the factor, and a lower bound on each weight.

    A tail's standard deviation is half its own size or half a typical one, added in quadrature.
    `factor` serves only to show which inputs were pruned.
    """
    mean, least = mean.copy(), np.full(len(mean), -np.inf)
    columns = []
    for j in prior.active:
        own = slice(FUNCTIONS * j, FUNCTIONS * (j + 1))
        tails = FUNCTIONS * j + np.arange(FUNCTIONS)[TAILS]
        # The edges are the outermost knots at which the tails are still zero.
        values = basis.splines[j, :, :, TAILS][:, 0]
        edges = [np.flatnonzero(values[:, 0])[-1] + 1, np.flatnonzero(values[:, 2])[0] - 1]
        at_edges = (basis.splines[j, edges, 1:] @ mean[own]).ravel()  # In the order of `TAILS`.
        # A wiggle at the very edge is no trend, so curvature is at most its mean over the outer half.
        knots, slopes = basis.knots[j], (basis.splines[j] @ mean[own])[:, 1]
        halfway = knots[edges] / 2
        mean_curvatures = (slopes[edges] - np.interp(halfway, knots, slopes)) / halfway
        at_edges[1::2] = np.minimum(at_edges[1::2], mean_curvatures)
        extent = prior.ranges[j].extent
        typical = prior.amplitudes[j] / np.array([extent, extent**2, extent, extent**2])
        least[tails] = [-np.inf, 0, 0, 0]
        if j == LOG_J:  # Only ln J is unbounded below, and it is the barrier against J → 0.
            least[tails] = [-np.inf, typical[1] / 4, -np.inf, 0]
            at_edges[0], at_edges[3] = min(at_edges[0], 0), 0
        mean[tails] = np.maximum(at_edges, least[tails])
        # An input that pruning dropped gets no tails, for they would cost evaluation time.
        if j != LOG_J and j not in prior.joint and not factor[own].any():
            least[tails] = -np.inf
        elif j == prior.inputs.orbit(j)[0]:
            column = np.zeros((len(mean), 4))
            for i in prior.inputs.orbit(j):
                column[tails + FUNCTIONS * (i - j)] = np.diag(np.hypot(typical, at_edges) / 2)
            columns.append(column)
    return mean, np.hstack(columns), least
