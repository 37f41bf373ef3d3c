"""The likelihood: the covariance of what the energy terms leave unexplained, and the search for its sizes.

    observations = energy terms + model discrepancy + errors of the tests

The last two are Gaussian, and relative to the terms' own stress. Their log variances θ maximise the
marginal likelihood times a normal hyperprior.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.optimize import minimize

from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.posterior import ERROR_KINDS, ErrorKind
from hyperkrig.training import constants
from hyperkrig.training.energy_fit import Hyperparameter
from hyperkrig.training.observations import StressObservations
from hyperkrig.training.parametric.curves import LabCurves
from hyperkrig.training.parametric.discrepancy import Discrepancy
from hyperkrig.training.parametric.weight_posterior import WeightPosterior

_LEAST = 3e-4
"""The lower bound on each relative standard deviation, which keeps the covariance well conditioned."""
_ERRORS = slice(-len(ERROR_KINDS), None)
"""Where the errors' log variances stand in θ."""


@dataclass(frozen=True)
class ResidualCovariance:
    """The covariance of the m observations about the energy terms, as a function of θ.

        K(θ) = Φ diag(variances(θ)) Φᵀ + Σ exp(θ_kind) K_kind + K_known

    θ holds the discrepancy's hyperparameters, and then a log variance for each of `ERROR_KINDS`.
    """

    discrepancy: Discrepancy
    design: Array
    """Φ, (m, free weights): the design matrix of the discrepancy."""
    errors: Array
    """K_kind, (kinds, m, m): the covariance of each of `ERROR_KINDS` at a relative size of one."""
    known: Array
    """K_known, (m, m): the scatter that repeated specimens have shown, and that of a stated mean."""
    stated: Array
    """(m,): the variances that the data state, which are taken to be over specimens."""

    @classmethod
    def of(
        cls,
        curves: LabCurves,
        observed: StressObservations,
        expected: Array,
        discrepancy: Discrepancy,
        from_free: Array,
    ) -> "ResidualCovariance":
        """Scale the errors to the `expected` values (n, r). `from_free` is from `Discrepancy.relative_to`."""
        errors, stated = observed.error_covariances(expected), observed.stated[observed.used]
        errors["offset"] *= observed.run.max() > 0  # Only another run can show that one drifts.
        run, of_mean = observed.run[observed.measurement], constants.STATED * np.sqrt(stated)
        of_mean *= np.sign(expected[observed.used])
        known = errors["specimen"] * curves.specimens.scatter**2
        known += (run[:, None] == run) * np.outer(of_mean, of_mean)
        design = discrepancy.design_matrix @ from_free
        return cls(discrepancy, design, np.array([errors[k] for k in ERROR_KINDS]), known, stated)

    @property
    def names(self) -> list[Hyperparameter]:
        """The names of all the entries of θ."""
        return [*self.discrepancy.names, *((kind, -1) for kind in ERROR_KINDS)]

    @property
    def scale(self) -> Array:
        """The stress that each observation is judged against: its own, and near rest a fifth of its run's."""
        own, of_run = self.errors[-2:].diagonal(axis1=1, axis2=2)
        return np.sqrt(own + 0.2**2 * of_run)

    def error_variances(self, theta: Array) -> dict[ErrorKind, float]:
        """Return the relative variance of each kind of error."""
        return dict(zip(ERROR_KINDS, np.exp(theta[_ERRORS]).tolist(), strict=True))

    def noise_variances(self, theta: Array) -> Array:
        """Return the variance (m,) of each observation's independent noise, plus any that is stated."""
        return np.exp(theta[-2:]) @ self.errors[-2:].diagonal(axis1=1, axis2=2) + self.stated

    def weight_variances(self, theta: Array) -> Array:
        """Return the prior variance of each free weight of the discrepancy."""
        return self.discrepancy.broad_variances + self._fine_variances(theta)

    def of_errors(self, theta: Array) -> Array:
        """Return the part of K that belongs to the tests and not to the material."""
        return np.tensordot(np.exp(theta[_ERRORS]), self.errors, 1) + self.known

    def matrix(self, theta: Array) -> Array:
        """Return K, with a jitter on its diagonal."""
        K = (self.design * self.weight_variances(theta)) @ self.design.T + self.of_errors(theta)
        return K + np.diag(1e-12 * K.diagonal())

    def whitener(self, theta: Array) -> Array:
        """Return L⁻¹, where L Lᵀ = K."""
        L = np.linalg.cholesky(self.matrix(theta))
        return solve_triangular(L, np.eye(len(L)), lower=True)

    def most_probable(
        self, start: Array | None, values: Array, by_term: Array, weights: WeightPosterior
    ) -> Array:
        """Return the θ that maximises the marginal likelihood times the hyperprior, by L-BFGS-B.

        The weights of one family are marginalised too, to first order in their logarithms about their
        mode, where the terms give `by_term` (m, terms). So the cost is rᵀ M⁻¹ r + ln det M, with the
        residual r and M = K(θ) + by_term Σ by_termᵀ. Its gradient is tr((M⁻¹ − α αᵀ) ∂K/∂θ), with α = M⁻¹ r.
        """
        residual, explained = values - by_term.sum(axis=1), by_term @ weights.prior @ by_term.T
        explained += np.diag(1e-12 * explained.diagonal())
        centre, spread, *limits = np.transpose([self._hyperprior(kind) for kind, _ in self.names])

        def cost(white: Array) -> tuple[float, Array]:
            theta = centre + spread * white
            L = np.linalg.cholesky(self.matrix(theta) + explained)
            lower = lapack.dpotri(L, lower=True)[0]
            inverse = lower + np.tril(lower, -1).T
            alpha = inverse @ residual
            W = inverse - np.outer(alpha, alpha)
            by_weight = np.einsum("ij,ij->j", self.design, W @ self.design)
            by_weight *= self._fine_variances(theta)
            by_error = np.tensordot(self.errors, W, 2) * np.exp(theta[_ERRORS])
            slopes = np.append(by_weight @ self.discrepancy.log_variances, by_error)
            value = residual @ alpha + 2 * np.log(L.diagonal()).sum() + white @ white
            return float(value), spread * slopes + 2 * white

        bounds = (np.array(limits).T - centre[:, None]) / spread[:, None]
        white = 0 * centre if start is None else (start - centre) / spread
        options = {"maxfun": 50, "ftol": 0, "gtol": 0.05}
        found = minimize(cost, white, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return centre + spread * found.x

    def _fine_variances(self, theta: Array) -> Array:
        return np.exp(self.discrepancy.log_variances @ theta[: _ERRORS.start])

    def _hyperprior(self, kind: str) -> tuple[float, ...]:
        """Return the mean, the standard deviation, and the lower and upper bound of one entry of θ."""
        if kind == "decay":
            return -constants.FINE_DECAY, constants.DECAY_SPREAD, -5, -0.5
        prior = self.discrepancy.prior
        median, most = constants.NOISE if "noise" in kind else constants.DRIFT, 1.0
        if kind in ("matrix", "input"):
            median = constants.FINE
            most = constants.FINE_FOAM if prior.tested.porous else constants.FINE_MOST
            most = constants.BROAD_LATTICE if prior.tested.is_lattice else most
        # A free factor would take up any difference between tests, even one that is the material's.
        if kind == "specimen" and not (prior.curves.data.specimen != "").any():
            most = constants.UNLABELLED_SPECIMEN
        return 2 * np.log(median), 2 * constants.SIZE_SPREAD, 2 * np.log(_LEAST), 2 * np.log(most)
