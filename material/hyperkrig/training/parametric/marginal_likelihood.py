"""The covariance of what the energy terms leave unexplained, and its marginal likelihood.

    observations = energy terms + model discrepancy + errors of the tests

The last two are Gaussian, and relative to the terms' own stress. Their sizes θ maximise the marginal
likelihood times a hyperprior. The discrepancy has a floor, since no closed form is trusted to better
than a percent or so where nobody measured. Only tests that confirm each other can lower that floor.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.optimize import minimize

from hyperkrig.mechanics.tensors import Array, Mask
from hyperkrig.models.posterior import ERROR_KINDS, ErrorKind
from hyperkrig.training.energy_fit import Hyperparameter


def _size(usual: float, spread: float, least: float, most: float) -> tuple[float, ...]:
    """Turn a log-normal prior on a relative standard deviation into a normal one on the log variance.

    `usual` is its median, `spread` the standard deviation of its logarithm, and the rest its bounds.
    """
    return 2 * np.log(usual), 2 * spread, 2 * np.log(least), 2 * np.log(most)


_HYPERPRIORS = {
    # The discrepancy in the isotropic inputs; and in one fibre, one shear, or the volume.
    "matrix": _size(0.015, 1.0, 0.008, 0.25),
    "input": _size(0.03, 1.0, 0.01, 0.25),
    # The two smoothest cosines in the slope by Ī2. A good fit to one curve must not shrink them.
    "areas": _size(0.03, 1.0, 0.03, 0.03),
    # The exponent by which the variance of a cosine falls with its frequency.
    "decay": (-2.5, 0.7, -5.0, -0.5),
    # The errors of the tests: see `ErrorKind`.
    "specimen": _size(0.004, 1.0, 1e-3, 0.4),
    "gain": _size(0.007, 1.2, 1e-3, 0.03),
    "offset": _size(0.002, 1.2, 5e-4, 0.02),
    "toe": _size(0.002, 1.5, 1e-4, 0.04),
    "relative noise": _size(0.005, 2.0, 5e-4, 1.0),
    "absolute noise": _size(0.002, 2.0, 3e-4, 1.0),
}
"""The mean, standard deviation, lower bound and upper bound of each kind of hyperparameter."""
WHOLE_CURVE: tuple[ErrorKind, ...] = ("specimen", "gain", "offset")
"""The kinds of error that shift a whole curve."""
_ERRORS = slice(-len(ERROR_KINDS), None)
"""Where the errors' log variances stand in θ."""
_HIDDEN = 2.5
"""How large a discrepancy the noise can hide, in standard errors of the overall stress."""
_SIGNIFICANT = 4.0
"""The difference in −2 log marginal likelihood that shows errors other than noise."""

type _Cost = Callable[[Array], tuple[float, Array]]
"""A function from θ to −2 log marginal likelihood, and its gradient."""


@dataclass(frozen=True)
class ResidualCovariance:
    """The covariance of the m observations about the energy terms, as a function of θ.

        K(θ) = Φ diag(exp(A θ_discrepancy)) Φᵀ + Σ exp(θ_kind) K_kind + K_known

    θ holds the discrepancy's hyperparameters, and then a log variance for each of `ERROR_KINDS`.
    """

    discrepancy_names: list[Hyperparameter]
    discrepancy: Array
    """Φ, (m, free weights): the design matrix of the discrepancy."""
    log_variances: Array
    """A, (free weights, the discrepancy's hyperparameters)."""
    errors: Array
    """K_kind, (kinds, m, m): the covariance of each of `ERROR_KINDS` at a relative size of one."""
    known: Array
    """K_known, (m, m): the scatter that repeated specimens have shown."""

    @property
    def names(self) -> list[Hyperparameter]:
        """The names of all the entries of θ."""
        return [*self.discrepancy_names, *((kind, -1) for kind in ERROR_KINDS)]

    def unit(self, kind: ErrorKind) -> Array:
        """Return K_kind."""
        return self.errors[ERROR_KINDS.index(kind)]

    @property
    def scale(self) -> Array:
        """The stress that each observation is judged against: its own, and near rest a fifth of its run's."""
        own, of_run = self.unit("relative noise"), self.unit("absolute noise")
        return np.sqrt(own.diagonal() + 0.2**2 * of_run.diagonal())

    def error_variances(self, theta: Array) -> dict[ErrorKind, float]:
        """Return the relative variance of each kind of error."""
        return dict(zip(ERROR_KINDS, np.exp(theta[_ERRORS]).tolist(), strict=True))

    def noise_variances(self, theta: Array) -> Array:
        """Return the variance (m,) of each observation's independent noise: the last two kinds."""
        return np.exp(theta[-2:]) @ self.errors[-2:].diagonal(axis1=1, axis2=2)

    def weight_variances(self, theta: Array) -> Array:
        """Return the prior variance of each free weight of the discrepancy."""
        return np.exp(self.log_variances @ theta[: _ERRORS.start])

    def of_errors(self, theta: Array, without: tuple[ErrorKind, ...] = ()) -> Array:
        """Return the part of K that belongs to the tests and not to the material, less some kinds."""
        variances = np.exp(theta[_ERRORS]) * [kind not in without for kind in ERROR_KINDS]
        return np.tensordot(variances, self.errors, 1) + self.known

    def matrix(self, theta: Array) -> Array:
        """Return K, with a jitter on its diagonal."""
        K = (self.discrepancy * self.weight_variances(theta)) @ self.discrepancy.T
        K = K + self.of_errors(theta)
        return K + np.diag(1e-12 * K.diagonal())

    def whitener(self, theta: Array) -> Array:
        """Return L⁻¹, where L Lᵀ = K."""
        L = np.linalg.cholesky(self.matrix(theta))
        return solve_triangular(L, np.eye(len(L)), lower=True)

    def standard_error(self, theta: Array) -> float:
        """Return the relative standard error of a factor on all the stresses, from their noise alone."""
        return float(np.sum(self.scale**2 / self.noise_variances(theta)) ** -0.5)

    def most_probable(
        self, start: Array | None, residual: Array, terms: Array, capped: tuple[ErrorKind, ...]
    ) -> Array:
        """Return the θ that maximises the marginal likelihood times the hyperprior.

        Args:
            start: An earlier θ, or None to start from the hyperprior's mean.
            residual: (m,), the observations less the fitted terms.
            terms: (m, terms), their change with one prior standard deviation of each log weight.
                Those weights are marginalised too, to first order.
            capped: The kinds of error that may be no larger than usual.
        """
        hyperpriors = centre, _, least, most = self._hyperpriors()
        np.copyto(most, centre, where=self._among(*capped))
        # To first order the terms can fit any toe, but truly their weights cannot change sign. So the
        # toe's variance is at least a least-squares estimate from the squared residuals. That is
        # shrunk towards zero if the observations lie beyond the toe, and so say nothing of it.
        toe, early = self.names.index(("toe", -1)), self.unit("toe").diagonal()
        seen = early @ early + (0.1 * self.unit("absolute noise").diagonal().mean()) ** 2
        least[toe] = np.clip(np.log(early @ residual**2 / seen + 1e-300), least[toe], most[toe])
        return _minimised(self._cost(residual, terms), start, hyperpriors)

    def noise_only(self, theta: Array, residual: Array, terms: Array) -> Array | None:
        """Test whether independent noise and a small discrepancy are enough to explain the residual.

        `theta` is from `most_probable`, which also has the other arguments. Return the θ of that
        simpler explanation. Return None if it is significantly less likely, or if its discrepancy
        reaches twice the usual size.
        """
        hyperpriors = centre, spread, least, most = self._hyperpriors()
        sizes, absent = self._among("matrix", "input", "areas"), self._among(*WHOLE_CURVE, "toe")
        # The discrepancy's hyperprior is widened, and lowered to what the noise could hide.
        hidden = 2 * np.log(_HIDDEN * self.standard_error(theta))
        lower = min(hidden - _HYPERPRIORS["matrix"][0], 0)
        most[sizes] = centre[sizes] + np.log(4)
        centre[sizes] += lower
        least[sizes] += lower
        spread[sizes] *= 1.5
        centre[absent] = least[absent] = most[absent] = -30
        cost = self._cost(residual, terms)
        found = _minimised(cost, theta, hyperpriors)
        small = (found < most - 1e-6)[sizes].all()
        return found if small and cost(found)[0] < cost(theta)[0] + _SIGNIFICANT else None

    def _among(self, *kinds: str) -> Mask:
        """Mark the entries of θ that are of these kinds."""
        return np.array([kind in kinds for kind, _ in self.names])

    def _hyperpriors(self) -> Array:
        """Return a fresh array (4, θ) of the entries in `_HYPERPRIORS`."""
        return np.array([_HYPERPRIORS[kind] for kind, _ in self.names]).T

    def _cost(self, residual: Array, terms: Array) -> _Cost:
        """Return the cost rᵀ M⁻¹ r + ln det M, for the residual r and M = K(θ) + terms termsᵀ.

        Its gradient is tr(W ∂K/∂θ), with W = M⁻¹ − α αᵀ and α = M⁻¹ r.
        """
        explained = terms @ terms.T
        explained += np.diag(1e-12 * explained.diagonal())

        def cost(theta: Array) -> tuple[float, Array]:
            L = np.linalg.cholesky(self.matrix(theta) + explained)
            inverse = cho_solve((L, True), np.eye(len(L)))
            alpha = inverse @ residual
            W = inverse - np.outer(alpha, alpha)
            by_weight = np.einsum("ij,ij->j", self.discrepancy, W @ self.discrepancy)
            by_weight *= self.weight_variances(theta)
            by_error = np.tensordot(self.errors, W, 2) * np.exp(theta[_ERRORS])
            value = float(residual @ alpha + 2 * np.log(L.diagonal()).sum())
            return value, np.append(by_weight @ self.log_variances, by_error)

        return cost


def _minimised(cost: _Cost, start: Array | None, hyperpriors: Array) -> Array:
    """Minimise the cost plus −2 log hyperprior within its bounds, by L-BFGS-B in standardised θ."""
    centre, spread, least, most = hyperpriors

    def total(white: Array) -> tuple[float, Array]:
        value, slopes = cost(centre + spread * white)
        return float(value + white @ white), spread * slopes + 2 * white

    bounds = np.column_stack([least - centre, most - centre]) / spread[:, None]
    options = {"maxfun": 50, "ftol": 0, "gtol": 0.05}
    white = 0 * centre if start is None else (start - centre) / spread
    found = minimize(total, white, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return centre + spread * found.x
