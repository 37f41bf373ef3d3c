"""Bayesian linear regression whose prior variances and noise maximise the evidence."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hyperkrig.mechanics.tensors import Array

LEAST_NOISE = 1e-10
"""Relative to the stress. Rounding in the data and the basis leaves nothing to fit below it."""


def triangle(blocks: Iterable[Array], columns: int) -> Array:
    """R of the QR factorisation of stacked blocks, with only one of them in memory."""
    R = np.zeros((columns, columns), order="F")
    for block in blocks:
        R = lapack.dtpqrt(0, min(32, columns), R, block, overwrite_a=True)[0]
    return R


@dataclass(frozen=True)
class Hyperprior:
    """The log variances of the weights, and last of the noise, are `offset + design @ θ`.

    θ itself is normal, with `centre` and `spread`. That keeps a process which the data do not
    need as large as they allow, rather than at zero, so the bands stay honest.
    """

    design: Array
    offset: Array
    centre: Array
    spread: Array


@dataclass(frozen=True)
class Fit:
    theta: Array
    cost: float
    """−2 log (evidence × hyperprior), up to a constant."""
    noise: float
    deviations: Array
    """The prior standard deviations of the weights."""
    mean: Array
    factor: Array
    """L, where L Lᵀ is the posterior covariance."""
    freedom: Array
    """How far the data determine each weight, from 0 to 1; last, the rows left for the noise."""
    squares: Array
    """Each squared weight, and last the squared residual, over its variance."""


def solve(R: Array, rows: float, prior: Hyperprior, theta: Array) -> Fit:
    """The posterior, from R of [design | observations] with `rows` independent rows."""
    logs = prior.offset + prior.design @ theta
    deviations, noise = np.exp(logs[:-1] / 2), max(float(np.exp(logs[-1] / 2)), LEAST_NOISE)
    m = len(deviations)
    scaled = np.asfortranarray(R * (np.append(deviations, 1) / noise))
    # QR of the data's triangle on top of the prior's. Normal equations would lose half the digits.
    U = lapack.dtpqrt(m, min(32, m), scaled, np.eye(m, m + 1, order="F"), True, True)[0]
    inverse = lapack.dtrtri(U[:m, :m])[0]
    white = lapack.dtrtrs(U[:m, :m], U[:m, m])[0]
    freedom = np.maximum(1 - np.einsum("ij,ij->i", inverse, inverse), 0)
    residual = R @ np.append(white * deviations, -1) / noise
    cost = U[m, m] ** 2 + 2 * np.log(np.abs(U.diagonal()[:m])).sum() + 2 * rows * np.log(noise)
    return Fit(
        theta=theta,
        cost=float(cost + (((theta - prior.centre) / prior.spread) ** 2).sum()),
        noise=noise,
        deviations=deviations,
        mean=white * deviations,
        factor=deviations[:, None] * inverse,
        freedom=np.append(freedom, max(rows - freedom.sum(), 0)),
        squares=np.append(white**2, residual @ residual),
    )


def maximise(R: Array, rows: float, prior: Hyperprior, theta: Array, iterations: int) -> Fit:
    """MacKay's fixed-point iteration, with its steps lengthened while that pays."""
    fit, stride = solve(R, rows, prior, theta), 1.0
    for _ in range(iterations):
        step = _mackay_step(fit, prior)
        for length in (stride, stride / 3, stride / 10):
            trial_theta = fit.theta + length * step
            trial_theta[-1] = max(trial_theta[-1], 2 * np.log(LEAST_NOISE))
            trial = solve(R, rows, prior, trial_theta)
            if trial.cost < fit.cost:
                break
        else:
            break
        gain, fit = fit.cost - trial.cost, trial
        stride = min(1.3 * length, 2.0) if length == stride else 1.0
        if gain < 0.02 + 1e-4 * rows:
            break
    return fit


def _mackay_step(fit: Fit, prior: Hyperprior) -> Array:
    """The change δ of θ that minimises Σ γ Aδ + s exp(−Aδ) and the hyperprior's cost.

    That convex function has the same gradient as the cost, and Newton's method minimises it.
    """
    A, precision = prior.design, 2 / prior.spread**2
    step = np.zeros_like(fit.theta)
    for _ in range(40):
        squares = fit.squares * np.exp(-A @ step)
        gradient = A.T @ (fit.freedom - squares) + precision * (fit.theta + step - prior.centre)
        curvature = A.T @ (np.maximum(squares, fit.freedom / 2)[:, None] * A) + np.diag(precision)
        change = np.linalg.solve(curvature, -gradient)
        step += change / max(1, np.abs(A @ change).max() / 2)
        if np.abs(change).max() < 1e-2:
            break
    return step
