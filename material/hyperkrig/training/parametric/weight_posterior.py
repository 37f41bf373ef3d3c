"""The posterior of positive weights with log-normal priors, under Gaussian errors.

It is curved and one-sided, so a Gaussian would describe it badly. It is sampled by randomised maximum
likelihood: each sample is the most probable set of weights, once the prior's medians and the
observations have been perturbed by draws from the prior and from the errors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from hyperkrig.mechanics.tensors import Array, Mask


@dataclass(frozen=True)
class WeightPosterior:
    """The posterior of one family's weights w, each taken over its prior median.

    −2 log posterior = ‖R w − target‖² + ln wᵀ Σ⁻¹ ln w + const, as a density of ln w.
    """

    R: Array
    """(terms, terms): the whitened design matrix, reduced to a square one."""
    target: Array
    """(terms,): the whitened values, reduced in the same way."""
    floor: float
    """The part of χ² that no weights remove."""
    prior: Array
    """Σ, the prior covariance of ln w."""
    start: Array | None = None
    """Where the search for the mode starts, if not at the medians."""

    @classmethod
    def of(
        cls, design: Array, values: Array, prior: Array, start: Array | None = None
    ) -> "WeightPosterior":
        """Reduce a design matrix (m, terms) and values (m,) whose errors are standard normal.

        R is the symmetric root of designᵀ design, so that the order of the rows changes no sample.
        """
        k = len(prior)
        R = np.zeros((k + 1, k + 1))
        R[: len(values)] = np.linalg.qr(np.column_stack([design, values]), mode="r")
        U, singular, Vt = np.linalg.svd(R[:k, :k])
        return cls(Vt.T * singular @ Vt, Vt.T @ U.T @ R[:k, k], float(R[k, k] ** 2), prior, start)

    @cached_property
    def mode(self) -> Array:
        """The most probable weights."""
        zero = np.zeros((1, len(self.prior)))
        return self._minimise(zero + (1 if self.start is None else self.start), zero, zero)[0]

    @cached_property
    def cost(self) -> float:
        """−2 log marginal likelihood up to a constant, by Laplace's approximation in ln w."""
        zero, J = np.zeros_like(self.mode), self.R * self.mode @ self._root
        volume = np.linalg.slogdet(np.eye(len(zero)) + J.T @ J)[1]
        return float(self._objective(self.mode, zero, zero) + self.floor + volume)

    def samples(self, count: int, perturbed: Mask | bool = True) -> Array:
        """Return samples (count, terms) of the weights. `count` is a power of two.

        The perturbations are a fixed Sobol sequence in antithetic pairs, cut off at 2.65 standard
        deviations. So few samples give a steady mean, and training is deterministic. Only the
        `perturbed` weights have their priors perturbed.
        """
        k = len(self.prior)
        half = ndtri(qmc.Sobol(2 * k, rng=0).random(count // 2).clip(0.004, 0.996))
        centres, errors = np.split(np.concatenate([half, -half]), 2, axis=1)
        return self._minimise(
            np.tile(self.mode, (count, 1)), centres @ self._root.T * perturbed, errors
        )

    @cached_property
    def _root(self) -> Array:
        return np.linalg.cholesky(self.prior)

    @cached_property
    def _precision(self) -> Array:
        return np.linalg.inv(self.prior)

    def _objective(self, w: Array, centres: Array, errors: Array) -> Array:
        """Return −2 log posterior, with the prior of ln w moved to `centres` and `errors` added."""
        misfit, offset = w @ self.R.T - self.target - errors, np.log(w) - centres
        return np.sum(misfit**2, axis=-1) + np.sum(offset @ self._precision * offset, axis=-1)

    def _minimise(self, w: Array, centres: Array, errors: Array) -> Array:
        """Minimise `_objective` for all the rows of w at once, in place, by a damped Newton method.

        A step is the relative change of each weight. It is straight in w and not in ln w, because
        the valleys that the data leave are straight in w.
        """
        gram, precision = self.R.T @ self.R, self._precision
        least = np.linalg.eigvalsh(precision)[0]
        value, moving = self._objective(w, centres, errors), np.arange(len(w))
        for _ in range(150):
            x, centre, error = w[moving], centres[moving], errors[moving]
            pull = (np.log(x) - centre) @ precision
            gradient = x * ((x @ self.R.T - self.target - error) @ self.R) + pull
            # The prior's curvature is kept positive, and a weight that is falling gets more.
            curvature = np.maximum(-pull, -0.7 * least) + np.maximum(gradient, 0)
            hessian = gram * x[:, :, None] * x[:, None] + precision
            hessian[:, *np.diag_indices(len(gram))] += curvature
            step = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
            # No weight loses more than 90 % in one step, and the best of six lengths is taken.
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
