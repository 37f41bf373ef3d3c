"""Ordinary kriging with the product Matérn 3/2 correlation R.

It is written in the variogram γ = 1 − R, and in differences from a group's first sample. That is
the same predictor and the same restricted likelihood, but it keeps its digits at the long length
scales that smooth stresses ask for, and it passes exactly through that first sample.

Throughout, `o` is the index of an output, and `members` are the indices of a group of samples.
"""

import math
from typing import NamedTuple

import numpy as np

from hyperkrig.kernels.runtime import kernel, stage
from hyperkrig.mechanics.tensors import Array, Indices

_SERIES = tuple((-1) ** n * (n - 1) / math.factorial(n) for n in range(11, 1, -1))
"""The Taylor coefficients of (1 − (1 + u) exp(−u)) / u², highest first, for small u."""
_JITTER = 1e-15
"""The relative increase of a covariance's diagonal for each sample, against rounding."""


class Samples(NamedTuple):
    """The training points (n, arguments) and values (n, outputs), with the kernel's hyperparameters."""

    points: Array
    values: Array
    rates: Array
    """√3 over each length scale, (outputs, arguments)."""
    nuggets: Array
    """The variance of each output's noise, over the variance of its Gaussian process."""


class Patches(NamedTuple):
    """Local fits at the leaves of a k-d tree, blended across its cuts by a smooth partition of unity.

    Node 1 is the root, node i has the children 2 i and 2 i + 1, and the leaves follow the nodes.
    One leaf that holds every sample is exact kriging.
    """

    axes: Indices
    """The argument along which each node cuts."""
    cuts: Array
    """Each node's position on its axis, and the half-width of the blend."""
    members: Indices
    """The indices of each leaf's samples."""
    weights: Array
    offsets: Array
    """A leaf predicts offset − Σ weight γ(x, member)."""


@stage
def _variogram(a: Array, i: int, b: Array, j: int, rates: Array, o: int) -> float:
    """Return γ(a[i], b[j]) of output o. Each argument gives R a factor (1 + u) exp(−u)."""
    total = 0.0
    for k in range(a.shape[1]):
        u = abs(a[i, k] - b[j, k]) * rates[o, k]
        if u < 0.15:
            g = 0.0
            for coefficient in _SERIES:
                g = g * u + coefficient
            g *= u * u
        else:
            g = 1 - (1 + u) * math.exp(-u)
        total += g - total * g
    return total


@kernel
def covariance(samples: Samples, o: int, members: Indices, K: Array) -> None:
    """Fill K with the covariance of the members' differences from the first of them."""
    x, rates, n = samples.points, samples.rates, len(K)
    for i in range(n):
        K[i, i] = _variogram(x, members[i + 1], x, members[0], rates, o)
    for i in range(n):
        for j in range(i):
            K[i, j] = K[j, i] = (
                K[i, i] + K[j, j] - _variogram(x, members[i + 1], x, members[j + 1], rates, o)
            )
    for i in range(n):
        K[i, i] = 2 * K[i, i] * (1 + n * _JITTER) + samples.nuggets[o]


@kernel
def rate_gradient(samples: Samples, o: int, members: Indices, W: Array) -> Array:
    """Return Σ W_ij dγ_ij / d(ln rate) for each argument, summed over the pairs i > j of members."""
    x, gradient = samples.points, np.zeros(samples.points.shape[1])
    for i in range(len(members)):
        for j in range(i):
            weight = W[i, j] * (1 - _variogram(x, members[i], x, members[j], samples.rates, o))
            for k in range(len(gradient)):
                u = abs(x[members[i], k] - x[members[j], k]) * samples.rates[o, k]
                gradient[k] += weight * u * u / (1 + u)
    return gradient


@stage
def _factorise(K: Array) -> None:
    """Overwrite K with its Cholesky factor U, leaving out samples that rounding makes redundant."""
    n = len(K)
    for i in range(n):
        pivot = math.sqrt(K[i, i]) if K[i, i] > 1e-200 else math.inf
        row = K[i]
        for j in range(i, n):
            row[j] /= pivot
        row[i] = pivot
        for k in range(i + 1, n):
            target, source, factor = K[k, k:], row[k:], row[k]
            for j in range(len(target)):
                target[j] -= factor * source[j]


@stage
def _whiten(U: Array, b: Array) -> float:
    """Overwrite b with U⁻ᵀ b, and return its squared length."""
    total = 0.0
    for i in range(len(b)):
        b[i] /= U[i, i]
        total += b[i] * b[i]
        for j in range(i + 1, len(b)):
            b[j] -= U[i, j] * b[i]
    return total


@kernel
def fit_group(
    samples: Samples, o: int, members: Indices, U: Array, weights: Array
) -> tuple[float, float]:
    """Fill a group's kriging weights and its factor U. Return its offset and its signal variance."""
    x, first, w = samples.points, members[0], weights[1:]
    covariance(samples, o, members, U)
    _factorise(U)
    for i in range(len(w)):
        w[i] = samples.values[members[i + 1], o] - samples.values[first, o]
    variance = _whiten(U, w) / len(w)
    weights[0], offset = 0.0, 0.0
    for i in range(len(w) - 1, -1, -1):
        for j in range(i + 1, len(w)):
            w[i] -= U[i, j] * w[j]
        w[i] /= U[i, i]
        weights[0] -= w[i]
    for i in range(len(w)):
        offset += w[i] * _variogram(x, first, x, members[i + 1], samples.rates, o)
    return offset + samples.values[first, o], variance


@stage
def _predict(
    samples: Samples, o: int, members: Indices, weights: Array, x: Array, p: int, slope: Array
) -> float:
    """Return −Σ weight γ(x[p], member), and put its gradient in `slope`."""
    total = 0.0
    for k in range(len(slope)):
        slope[k] = 0.0
    for m in range(len(members)):
        gamma = _variogram(x, p, samples.points, members[m], samples.rates, o)
        total += weights[m] * gamma
        for k in range(len(slope)):
            u = (x[p, k] - samples.points[members[m], k]) * samples.rates[o, k]
            slope[k] -= weights[m] * (1 - gamma) * samples.rates[o, k] * u / (1 + abs(u))
    return -total


@kernel
def leaves_at(axes: Indices, cuts: Array, x: Array, nodes: Indices, shares: Array) -> int:
    """List the leaves that blend at x in `nodes`, and return how many there are.

    Each row of `shares` gets a leaf's weight in the partition of unity, then that weight's
    gradient.
    """
    count, i = 1, 0
    nodes[0], shares[0, 0] = 1, 1.0
    for k in range(len(x)):
        shares[0, 1 + k] = 0.0
    while i < count:
        node = nodes[i]
        if node >= len(axes):
            nodes[i] -= len(axes)
            i += 1
            continue
        axis = axes[node]
        t = 0.5 + (x[axis] - cuts[node, 0]) / (2 * cuts[node, 1])
        nodes[i] = 2 * node + (t >= 1)
        if 0 < t < 1:
            right = t**3 * (10 + t * (6 * t - 15))
            change = shares[i, 0] * 15 * (t * (1 - t)) ** 2 / cuts[node, 1]
            for k in range(1 + len(x)):
                shares[count, k] = shares[i, k] * right
                shares[i, k] *= 1 - right
            shares[count, 1 + axis] += change
            shares[i, 1 + axis] -= change
            nodes[count] = 2 * node + 1
            count += 1
    return count


@kernel
def predict_patches(
    samples: Samples, patches: Patches, x: Array, values: Array, slopes: Array
) -> None:
    """Add the blended prediction to `values` (n, outputs) and `slopes` (n, outputs, arguments)."""
    nodes, slope = np.empty(len(patches.axes), dtype=np.int64), np.empty(x.shape[1])
    shares = np.empty((len(nodes), 1 + x.shape[1]))
    for p in range(len(x)):
        for i in range(leaves_at(patches.axes, patches.cuts, x[p], nodes, shares)):
            leaf = nodes[i]
            for o in range(values.shape[1]):
                value = _predict(
                    samples, o, patches.members[leaf], patches.weights[leaf, o], x, p, slope
                )
                value += patches.offsets[leaf, o]
                values[p, o] += shares[i, 0] * value
                for k in range(len(slope)):
                    slopes[p, o, k] += shares[i, 0] * slope[k] + shares[i, 1 + k] * value


@kernel
def predict_nearest(
    samples: Samples, neighbours: Indices, x: Array, values: Array, slopes: Array, variances: Array
) -> None:
    """Fill each point's values, slopes and variances, from a new fit to its own `neighbours`."""
    n, points, rates = neighbours.shape[1] - 1, samples.points, samples.rates
    U, weights, b = np.empty((n, n)), np.empty(n + 1), np.empty(n)
    for p in range(len(x)):
        members = neighbours[p]
        for o in range(values.shape[1]):
            offset, variance = fit_group(samples, o, members, U, weights)
            values[p, o] = offset + _predict(samples, o, members, weights, x, p, slopes[p, o])
            own = _variogram(x, p, points, members[0], rates, o)
            for i in range(n):
                b[i] = own + _variogram(points, members[i + 1], points, members[0], rates, o)
                b[i] -= _variogram(x, p, points, members[i + 1], rates, o)
            variances[p, o] = variance * max(2 * own - _whiten(U, b), 0.0)
