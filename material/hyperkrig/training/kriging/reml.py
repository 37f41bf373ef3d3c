"""The length scales and the nugget of kriging, by restricted maximum likelihood (REML)."""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from hyperkrig.kernels import kriging
from hyperkrig.mechanics.tensors import Array, Indices

_LENGTHS = (1e-2, 1e4)
"""The range of the length scales, in units of the data's extent."""
_NUGGETS = (1e-30, 1.0)
"""The range of the nugget, which is the variance of the noise over that of the signal."""
_CANCELLATION = 2000
"""How far the terms of a prediction may exceed the range of the values. The digits that they cancel
are lost, and Newton's method in a solver would stall on that rounding."""


def estimate(points: Array, values: Array, groups: Indices) -> tuple[Array, float]:
    """Return the rates (√3 over the length scales) and the nugget for `values` (n,) at `points`.

    The likelihood is a product over the `groups` of samples, each with its own mean and variance.
    """
    extents = np.maximum(np.ptp(points, axis=0), 1e-6 * np.ptp(points))
    scale = np.abs(values - values[0]).max()
    if scale == 0:
        return 1 / extents, 0.0
    values = (values - values[0])[:, None] / scale

    def samples_at(logs: Array) -> kriging.Samples:
        rates = np.exp(logs[:-1]) / extents
        return kriging.Samples(points, values, rates[None], np.exp(logs[-1:]))

    def cost(logs: Array) -> tuple[float, Array]:
        each = (_cost(samples_at(logs), members) for members in groups)
        costs, gradients = zip(*each, strict=True)
        return sum(costs) / groups.size, np.sum(gradients, axis=0) / groups.size

    # Start from the best of short and long length scales, without and with noise.
    starts = [np.log([rate] * len(extents) + [x]) for rate in (1, 0.03) for x in (1e-22, 1e-5)]
    bounds = np.log([np.sqrt(3) / np.array(_LENGTHS[::-1])] * len(extents) + [_NUGGETS])
    start = min(starts, key=lambda logs: cost(logs)[0])
    options = {"maxfun": 40, "ftol": 1e-5}
    best = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return np.exp(best[:-1]) / extents, float(np.exp(best[-1]))


def limit_cancellation(samples: kriging.Samples, groups: Indices) -> None:
    """Raise each nugget, in place, until the terms of a prediction no longer dwarf their sum."""
    K, weights = np.empty((groups.shape[1] - 1,) * 2), np.empty(groups.shape[1])
    for output, values in enumerate(samples.values.T):
        for members in groups:
            while samples.nuggets[output] < 1:
                kriging.fit_group(samples, output, members, K, weights)
                kriging.covariance(samples, output, members, K)
                typical = np.median(K.diagonal())
                if np.linalg.norm(weights) * typical <= _CANCELLATION * np.ptp(values):
                    break
                samples.nuggets[output] = 5 * max(samples.nuggets[output], 1e-13 * typical)


def _cost(samples: kriging.Samples, members: Indices) -> tuple[float, Array]:
    """Return −2 log restricted likelihood, and its gradient by the logs of the rates and the nugget.

    Up to a constant it is n ln(yᵀ K⁻¹ y) + ln det K, for the n differences y from the first member.
    """
    n = len(members) - 1
    K = np.empty((n, n))
    kriging.covariance(samples, 0, members, K)
    L, failed = lapack.dpotrf(K, lower=True)
    if failed:  # Not positive definite: a high cost turns the search back.
        return 100.0 * n, np.zeros(samples.rates.size + 1)
    y = samples.values[members[1:], 0] - samples.values[members[0], 0]
    w = lapack.dpotrs(L, y, lower=True)[0]
    fit = max(float(y @ w), 1e-200)
    inverse = lapack.dpotri(L, lower=True)[0]
    A = inverse + np.tril(inverse, -1).T - n * np.outer(w, w) / fit
    # K_ij = γ_i0 + γ_j0 − γ_ij, so these are the weights of each γ in Σ A_ij K_ij.
    W = np.zeros((n + 1, n + 1))
    W[1:, 1:], W[1:, 0] = -2 * A, 2 * A.sum(axis=1)
    by_rates = kriging.rate_gradient(samples, 0, members, W)
    gradient = np.append(by_rates, np.trace(A) * samples.nuggets[0])
    return n * np.log(fit) + 2 * np.log(L.diagonal()).sum(), gradient
