"""What the forms leave unexplained: a flexible process in the energy, and the errors of the tests.

All are measured against the forms' own stress, and their sizes maximise the evidence. The process
has a floor, since no closed form is trusted to better than a percent or so where nobody measured.
Only tests that bear each other out can lower it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.optimize import minimize

from hyperkrig.mechanics.tensors import Array, Mask
from hyperkrig.training.flexible.prior import Name


def _size(usual: float, spread: float, least: float, most: float) -> tuple[float, ...]:
    """A log-normal prior on a relative standard deviation, as one on the log variance."""
    return 2 * np.log(usual), 2 * spread, 2 * np.log(least), 2 * np.log(most)


_HYPERPRIORS = {
    "matrix": _size(0.015, 1.0, 0.008, 0.25),
    "input": _size(0.03, 1.0, 0.01, 0.25),
    # Of the slope by Ī2, in its two smoothest waves. The fit to one curve cannot lessen it.
    "areas": _size(0.03, 1.0, 0.03, 0.03),
    "decay": (-2.5, 0.7, -5.0, -0.5),
    "specimen": _size(0.004, 1.0, 1e-3, 0.4),
    "gain": _size(0.007, 1.2, 1e-3, 0.03),
    "offset": _size(0.002, 1.2, 5e-4, 0.02),
    "toe": _size(0.002, 1.5, 1e-4, 0.04),
    "relative noise": _size(0.005, 2.0, 5e-4, 1.0),
    "absolute noise": _size(0.002, 2.0, 3e-4, 1.0),
}
"""Centre, spread and bounds of each kind of hyperparameter."""
ERRORS: list[Name] = [
    (kind, -1) for kind in ("specimen", "gain", "offset", "toe", "relative noise", "absolute noise")
]
_HIDDEN = 2.5
"""How large a process noise can hide, in standard errors of the overall stress."""
_SIGNIFICANT = 4.0
"""A difference of −2 log evidence that shows errors other than noise."""

type _Cost = Callable[[Array], tuple[float, Array]]
"""From θ to −2 log evidence, and its gradient."""


@dataclass(frozen=True)
class Doubt:
    """A covariance of the readings. The last of its hyperparameters θ are `ERRORS`."""

    names: list[Name]
    process: Array
    """(readings, functions)."""
    factors: Array
    """The log variances of the process's weights are `factors @ θ`."""
    errors: Array
    """The covariance of each kind of error, at a size of one."""
    known: Array
    """The covariance that has no hyperparameter."""
    trusted: tuple[str, ...]
    """The kinds of error that are no larger than usual."""

    @property
    def scale(self) -> Array:
        """What each reading's error is relative to: its stress, and near rest a part of its run's."""
        return np.sqrt(self.errors[-2].diagonal() + 0.2**2 * self.errors[-1].diagonal())

    def size(self, theta: Array, kind: str) -> float:
        """The relative standard deviation of one of `ERRORS`."""
        return float(np.exp(theta[self.names.index((kind, -1))] / 2))

    def noises(self, theta: Array) -> Array:
        """The variance of each reading's own noise."""
        return np.exp(theta[-2:]) @ self.errors[-2:].diagonal(axis1=1, axis2=2)

    def variances(self, theta: Array) -> Array:
        return np.exp(self.factors @ theta[: -len(ERRORS)])

    def of_errors(self, theta: Array, without: tuple[str, ...] = ()) -> Array:
        """The part of the covariance that is not the material's."""
        sizes = np.exp(theta[-len(ERRORS) :]) * [kind not in without for kind, _ in ERRORS]
        return np.tensordot(sizes, self.errors, 1) + self.known

    def covariance(self, theta: Array) -> Array:
        K = (self.process * self.variances(theta)) @ self.process.T + self.of_errors(theta)
        return K + np.diag(1e-12 * K.diagonal())

    def whitener(self, theta: Array) -> Array:
        """L⁻¹, where L Lᵀ is the covariance."""
        L = np.linalg.cholesky(self.covariance(theta))
        return solve_triangular(L, np.eye(len(L)), lower=True)

    def standard_error(self, theta: Array) -> float:
        """What noise alone leaves of the doubt about the overall stress, relative to it."""
        return float(np.sum(self.scale**2 / self.noises(theta)) ** -0.5)

    def tuned(self, theta: Array | None, residual: Array, others: Array) -> Array:
        """The most probable θ, given columns with standard normal weights that also explain it."""
        priors = centre, _, least, most = self._hyperpriors()
        np.copyto(most, centre, where=self._among(*self.trusted))
        # To first order the forms can fit a toe, but their weights cannot change sign.
        # Readings that lie beyond the toe say nothing of its size.
        toe = self.names.index(("toe", -1))
        early = self.errors[ERRORS.index(("toe", -1))].diagonal()
        seen = early @ early + (0.1 * self.errors[-1].diagonal().mean()) ** 2
        least[toe] = np.clip(np.log(early @ residual**2 / seen + 1e-300), least[toe], most[toe])
        return _likeliest(self._cost(residual, others), theta, priors)

    def noise_only(self, theta: Array, residual: Array, others: Array) -> Array | None:
        """θ for tests that have no error but noise, of a material that is close to the forms.

        Nothing, if that explains them much worse than the `tuned` θ does.
        """
        priors = centre, spread, least, most = self._hyperpriors()
        process = self._among("matrix", "input", "areas")
        absent = self._among("specimen", "gain", "offset", "toe")
        hidden = 2 * np.log(_HIDDEN * self.standard_error(theta))
        lower = min(hidden - _HYPERPRIORS["matrix"][0], 0)
        most[process] = centre[process] + np.log(4)
        centre[process] += lower
        least[process] += lower
        spread[process] *= 1.5
        centre[absent] = least[absent] = most[absent] = -30
        cost = self._cost(residual, others)
        found = _likeliest(cost, theta, priors)
        usual, own = (cost(x)[0] for x in (theta, found))
        close = (found < most - 1e-6)[process].all()
        return found if close and own < usual + _SIGNIFICANT else None

    def _among(self, *kinds: str) -> Mask:
        return np.array([kind in kinds for kind, _ in self.names])

    def _hyperpriors(self) -> Array:
        return np.array([_HYPERPRIORS[kind] for kind, _ in self.names]).T

    def _cost(self, residual: Array, others: Array) -> _Cost:
        explained = others @ others.T
        explained += np.diag(1e-12 * explained.diagonal())

        def cost(theta: Array) -> tuple[float, Array]:
            L = np.linalg.cholesky(self.covariance(theta) + explained)
            inverse = cho_solve((L, True), np.eye(len(L)))
            alpha = inverse @ residual
            W = inverse - np.outer(alpha, alpha)
            by_weight = np.einsum("ij,ij->j", self.process, W @ self.process)
            by_weight *= self.variances(theta)
            by_error = np.tensordot(self.errors, W, 2) * np.exp(theta[-len(ERRORS) :])
            value = float(residual @ alpha + 2 * np.log(L.diagonal()).sum())
            return value, np.append(by_weight @ self.factors, by_error)

        return cost


def _likeliest(cost: _Cost, theta: Array | None, priors: Array) -> Array:
    centre, spread, least, most = priors

    def with_priors(white: Array) -> tuple[float, Array]:
        value, slopes = cost(centre + spread * white)
        return float(value + white @ white), spread * slopes + 2 * white

    bounds = np.column_stack([least - centre, most - centre]) / spread[:, None]
    options = {"maxfun": 50, "ftol": 0, "gtol": 0.05}
    start = 0 * centre if theta is None else (theta - centre) / spread
    found = minimize(
        with_priors, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return centre + spread * found.x
