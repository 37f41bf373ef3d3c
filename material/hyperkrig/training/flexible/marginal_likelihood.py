"""Bayesian linear regression whose prior variances and noise maximise the marginal likelihood.

The weights are independent and normal, with variances that depend on hyperparameters θ. The data
enter only through the triangle R of a QR factorisation, so a trial θ costs the same for any number
of observations.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hyperkrig.mechanics.tensors import Array

LEAST_NOISE = 1e-10
"""The least noise, relative to the stress. Below it lies only rounding in the data and the basis."""


def qr_triangle(blocks: Iterable[Array], columns: int) -> Array:
    """Return R of the QR factorisation of stacked blocks, with only one of them in memory."""
    R = np.zeros((columns, columns), order="F")
    for block in blocks:
        R = lapack.dtpqrt(0, min(32, columns), R, block, overwrite_a=True)[0]
    return R


@dataclass(frozen=True)
class Hyperprior:
    """The log variances of the weights, and last of the noise, as `offset + design @ θ`.

    θ itself is normal, with the mean `centre` and the standard deviation `spread`. That keeps a
    component which the data do not need as large as they allow, rather than at zero, so that the
    posterior does not understate the uncertainty.
    """

    design: Array
    offset: Array
    centre: Array
    spread: Array


@dataclass(frozen=True)
class Regression:
    """The Gaussian posterior of the weights for one θ."""

    theta: Array
    cost: float
    """−2 log (marginal likelihood × hyperprior), up to a constant."""
    noise: float
    """The standard deviation of the noise."""
    deviations: Array
    """The prior standard deviations of the weights."""
    mean: Array
    factor: Array
    """L, where L Lᵀ is the posterior covariance."""
    determined: Array
    """MacKay's γ: how far the data determine each weight, from 0 to 1. The last entry is the number
    of observations that this leaves to determine the noise."""
    squares: Array
    """Each squared weight over its prior variance, and last the squared residual over that of the noise."""


def solve(R: Array, count: float, prior: Hyperprior, theta: Array) -> Regression:
    """Return the posterior for θ, from R of [design matrix | values] with `count` independent rows."""
    logs = prior.offset + prior.design @ theta
    deviations, noise = np.exp(logs[:-1] / 2), max(float(np.exp(logs[-1] / 2)), LEAST_NOISE)
    m = len(deviations)
    scaled = np.asfortranarray(R * (np.append(deviations, 1) / noise))
    # QR of the data's qr_triangle on top of the prior's. Normal equations would lose half the digits.
    U = lapack.dtpqrt(m, min(32, m), scaled, np.eye(m, m + 1, order="F"), True, True)[0]
    inverse = lapack.dtrtri(U[:m, :m])[0]
    white = lapack.dtrtrs(U[:m, :m], U[:m, m])[0]
    determined = np.maximum(1 - np.einsum("ij,ij->i", inverse, inverse), 0)
    residual = R @ np.append(white * deviations, -1) / noise
    cost = U[m, m] ** 2 + 2 * np.log(np.abs(U.diagonal()[:m])).sum() + 2 * count * np.log(noise)
    return Regression(
        theta=theta,
        cost=float(cost + (((theta - prior.centre) / prior.spread) ** 2).sum()),
        noise=noise,
        deviations=deviations,
        mean=white * deviations,
        factor=deviations[:, None] * inverse,
        determined=np.append(determined, max(count - determined.sum(), 0)),
        squares=np.append(white**2, residual @ residual),
    )


def maximise(
    R: Array, count: float, prior: Hyperprior, theta: Array, iterations: int
) -> Regression:
    """Maximise the marginal likelihood times the hyperprior, starting from θ.

    This is MacKay's fixed-point iteration. Its steps grow up to twofold while they succeed, and are
    cut back when they fail. It stops once the cost falls by too little to matter.
    """
    fit, stride = solve(R, count, prior, theta), 1.0
    for _ in range(iterations):
        step = _mackay_step(fit, prior)
        for length in (stride, stride / 3, stride / 10):
            trial_theta = fit.theta + length * step
            trial_theta[-1] = max(trial_theta[-1], 2 * np.log(LEAST_NOISE))
            trial = solve(R, count, prior, trial_theta)
            if trial.cost < fit.cost:
                break
        else:
            break
        gain, fit = fit.cost - trial.cost, trial
        stride = min(1.3 * length, 2.0) if length == stride else 1.0
        if gain < 0.02 + 1e-4 * count:
            break
    return fit


def _mackay_step(fit: Regression, prior: Hyperprior) -> Array:
    """Return the change δ of θ that minimises Σ (γ A δ + s exp(−A δ)) plus the hyperprior's cost.

    Here A is `prior.design`, γ is `fit.determined` and s is `fit.squares`. That convex function has
    the same gradient as the true cost at δ = 0. Newton's method minimises it, in steps that change
    no log variance by more than 2.
    """
    A, precision = prior.design, 2 / prior.spread**2
    step = np.zeros_like(fit.theta)
    for _ in range(40):
        squares = fit.squares * np.exp(-A @ step)
        gradient = A.T @ (fit.determined - squares) + precision * (fit.theta + step - prior.centre)
        floored = np.maximum(squares, fit.determined / 2)
        curvature = A.T @ (floored[:, None] * A) + np.diag(precision)
        change = np.linalg.solve(curvature, -gradient)
        step += change / max(1, np.abs(A @ change).max() / 2)
        if np.abs(change).max() < 1e-2:
            break
    return step
