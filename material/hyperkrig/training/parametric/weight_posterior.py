"""The posterior of positive weights with log-normal priors, under Gaussian errors.

Each member of an ensemble is the most probable set of weights for its own draw from the prior and
of the errors. That follows the curved, one-sided posteriors that a Gaussian would not.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from hyperkrig.mechanics.tensors import Array


@dataclass(frozen=True)
class Problem:
    """Minimise ‖R w − target‖² + ‖ln w / spread‖², where w is each weight over its prior median."""

    R: Array
    target: Array
    floor: float
    """The part of the misfit that no weights remove."""
    spread: Array

    @classmethod
    def of(cls, design: Array, values: Array, spread: Array) -> "Problem":
        """From a design and values whose errors are white."""
        k = len(spread)
        R = np.zeros((k + 1, k + 1))
        R[: len(values)] = np.linalg.qr(np.column_stack([design, values]), mode="r")
        U, singular, Vt = np.linalg.svd(R[:k, :k])  # The symmetric root is the same in any order.
        return cls(Vt.T * singular @ Vt, Vt.T @ U.T @ R[:k, k], float(R[k, k] ** 2), spread)

    @cached_property
    def mode(self) -> Array:
        zero = np.zeros((1, len(self.spread)))
        return self._minimise(zero + 1, zero, zero)[0]

    @cached_property
    def cost(self) -> float:
        """−2 log evidence, by Laplace's approximation."""
        zero, J = np.zeros_like(self.mode), self.R * self.mode * self.spread
        volume = np.linalg.slogdet(np.eye(len(zero)) + J.T @ J)[1]
        return float(self._objective(self.mode, zero, zero) + self.floor + volume)

    def members(self, count: int) -> Array:
        """Weights (count, forms). `count` is a power of two."""
        k = len(self.spread)
        half = ndtri(qmc.Sobol(2 * k, rng=0).random(count // 2).clip(0.004, 0.996))
        centres, errors = np.split(np.concatenate([half, -half]), 2, axis=1)
        return self._minimise(np.tile(self.mode, (count, 1)), centres * self.spread, errors)

    def _objective(self, w: Array, centres: Array, errors: Array) -> Array:
        misfit = w @ self.R.T - self.target - errors
        return np.sum(misfit**2, axis=-1) + np.sum(
            ((np.log(w) - centres) / self.spread) ** 2, axis=-1
        )

    def _minimise(self, w: Array, centres: Array, errors: Array) -> Array:
        """Newton's method on all rows at once. Steps are straight in w, as the data's valleys are."""
        gram, precision = self.R.T @ self.R, self.spread**-2
        value, moving = self._objective(w, centres, errors), np.arange(len(w))
        for _ in range(150):
            x, centre, error = w[moving], centres[moving], errors[moving]
            offset = np.log(x) - centre
            gradient = x * ((x @ self.R.T - self.target - error) @ self.R) + precision * offset
            curvature = precision * np.maximum(1 - offset, 0.3) + np.maximum(gradient, 0)
            hessian = gram * x[:, :, None] * x[:, None] + curvature[:, None] * np.eye(len(gram))
            step = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
            step /= np.maximum(1, -step.min(axis=1, keepdims=True) / 0.9)
            trials = x * (1 + step * 0.4 ** np.arange(6)[:, None, None])
            values = self._objective(trials, centre, error)
            best = values.argmin(axis=0), np.arange(len(x))
            gain = value[moving] - values[best]
            w[moving], value[moving] = trials[best], values[best]
            moving = moving[gain > 1e-7]
            if not len(moving):
                break
        return w
