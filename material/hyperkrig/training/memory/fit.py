"""The most probable memory for some histories, by a Gauss–Newton method, and samples around it.

The unknowns are of two kinds. The weights of the equilibrium's energy terms and the memory's parameters
are positive, with log-normal priors. The model discrepancy and each test's factor on its stress are
standard normal. Each iteration linearises the stress in all of them, marginalises the second kind, and
leaves the first to `WeightPosterior`, which keeps them positive.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.memory.parameters import Memory, Shapes
from hyperkrig.models.memory.response import EnergyColumns, HistoryResponse
from hyperkrig.models.narrowing import narrowed
from hyperkrig.training import constants
from hyperkrig.training.memory.observations import Errors, HistoryObservations, is_table
from hyperkrig.training.memory.prior import MemoryPrior
from hyperkrig.training.parametric.posterior import ParametricPosterior
from hyperkrig.training.parametric.weight_posterior import WeightPosterior

_CONVERGED = 0.1
"""The gain in −2 log posterior that ends the iteration."""
_LINEAR_RANGE = 0.25
"""The relative change of a shape within which samples trust the linearisation."""


@dataclass(frozen=True)
class FreeEnergy:
    """How the equilibrium may move from a trained energy: by its best family's terms and its discrepancy."""

    weights: Array
    """(functions, columns): what is left of the trained mean without those terms; each term at its median
    weight; and each free weight of the discrepancy, at one standard deviation."""
    terms: Array
    """The terms' weights over their medians, with which the columns give the trained mean."""
    covariance: Array
    """The prior covariance of their logarithms."""

    @classmethod
    def around(cls, trained: ParametricPosterior, shape_is_seen: bool) -> "FreeEnergy":
        """If the tests do not show the energy's shape, as DMA tables do not, it is the first term alone.

        For a rubber that is the neo-Hookean one.
        """
        best = trained.tuned.ranking[0]
        own = [trained.mixture.terms.index(term) for term in best.family.terms]
        terms = trained.of_terms[:, own] * trained.tuned.prior.medians(best.family)
        if not shape_is_seen and not trained.tuned.prior.inputs.fibres:
            return cls(np.column_stack([0 * trained.mean, terms[:, 0]]), np.ones(1), 4 * np.eye(1))
        rest = trained.mean - terms @ best.posterior.mode
        weights = np.column_stack([rest, terms, trained.of_discrepancy])
        return cls(weights, best.posterior.mode, best.family.covariance)


@dataclass(frozen=True)
class MemoryFit:
    """One set of values of the unknowns, with all that is needed to judge and to improve them."""

    observed: HistoryObservations
    errors: Errors
    energy: FreeEnergy
    columns: EnergyColumns
    prior: MemoryPrior
    x: Array
    """All the memory's parameters, over their medians."""
    terms: Array
    normal: Array
    """The standard normal unknowns: the discrepancy's, and then one for each test."""
    anchor: tuple[float, float]
    """A log-normal prior on the equilibrium energy at the reference state: its median and its spread."""

    @classmethod
    def start(
        cls,
        observed: HistoryObservations,
        errors: Errors,
        trained: ParametricPosterior,
        prior: MemoryPrior,
        x: Array,
        anchor: tuple[float, float],
    ) -> "MemoryFit":
        """Start from a trained equilibrium energy, and from the parameters x."""
        energy = FreeEnergy.around(trained, not all(map(is_table, observed.tests)))
        inputs = trained.tuned.prior.inputs
        columns = EnergyColumns.of(
            observed.gauges, prior.template, inputs, trained.basis, energy.weights
        )
        normal = np.zeros(energy.weights.shape[1] - 1 - len(energy.terms) + len(observed.tests))
        return cls(observed, errors, energy, columns, prior, x, energy.terms, normal, anchor)

    @property
    def amounts(self) -> Array:
        """The amount of each of the energy's columns."""
        return np.concatenate([[1], self.terms, self.normal[: -len(self.observed.tests)]])

    @property
    def level(self) -> float:
        """The equilibrium energy at the reference state."""
        return float(self.columns.reference @ self.amounts)

    @cached_property
    def memory(self) -> Memory:
        return self.prior.memory(self.x)

    @cached_property
    def response(self) -> HistoryResponse:
        return HistoryResponse(self.observed.gauges, self.columns, self.amounts, self.memory)

    @property
    def residual(self) -> Array:
        """What the material misses, without the tests' factors."""
        return self.observed.values - self.response.values

    @cached_property
    def objective(self) -> float:
        """−2 log posterior, up to a constant. It is infinite for an energy that is not positive."""
        if not self.level > 0:
            return np.inf
        missed = (
            self.errors.whitener * self.residual
            - self._by_test @ self.normal[-len(self.observed.tests) :]
        )
        logs = np.log(self.positive)
        value = (
            missed @ missed
            + self.normal @ self.normal
            + logs @ np.linalg.solve(self._covariance, logs)
        )
        value += (np.log(self.level / self.anchor[0]) / self.anchor[1]) ** 2
        return float(np.nan_to_num(value, nan=np.inf))

    @property
    def cost(self) -> float:
        """−2 log marginal likelihood up to a constant, by Laplace's approximation."""
        J = self._linearised[2] * self.positive @ np.linalg.cholesky(self._covariance)
        return self.objective + float(np.linalg.slogdet(np.eye(J.shape[1]) + J.T @ J)[1])

    def with_own_errors(self) -> "MemoryFit":
        """Return the fit with the errors that its residual shows."""
        return replace(self, errors=Errors.of(self.observed, self.residual))

    def improved(self, iterations: int = 25) -> "MemoryFit":
        """Take Gauss–Newton steps. Those of the shapes are damped, as Levenberg and Marquardt do."""
        fit, damping = self, 4.0
        for _ in range(iterations):
            for length in (1, 0.7, 0.4, 0.15, 0.04):
                trial = fit.towards(fit.posterior(damping).mode, length)
                if trial.objective < fit.objective:
                    break
                damping *= 3
            else:
                break
            gain, fit, damping = fit.objective - trial.objective, trial, max(damping / 2.5, 2.0)
            if gain < _CONVERGED:
                break
        return fit

    def sampled(self, count: int) -> tuple["MemoryFit", Array, Array]:
        """Return the mean fit, and the offsets from it of samples of the memory's parameters and the weights.

        The slow branches join here. The data are replaced by the fit's own values, so that no misfit pulls on
        them. The terms' priors are not perturbed, since the energy's own posterior has that uncertainty.

        The samples are of the linearised problem. They are drawn twice, the second time about the mean of the
        first, so that their mean fits as well as the mode does.
        """
        prior, exact = (
            self.prior.without(self.prior.names == "time").with_slow_branches(),
            replace(self.observed, values=self.response.values),
        )
        x, normal = np.where(prior.free & ~self.prior.free, 1e-6, self.x), self.normal.copy()
        normal[-len(exact.tests) :] = 0
        mean = replace(self, observed=exact, prior=prior, x=x, normal=normal, anchor=(1.0, np.inf))
        perturbed = np.arange(len(mean.positive)) >= len(self.terms)
        for _ in range(2):
            samples = mean.posterior(1 / _LINEAR_RANGE).samples(count, perturbed)
            fits, mean = (
                [mean.towards(own, 1) for own in samples],
                mean.towards(samples.mean(axis=0), 1),
            )
        parameters = np.array([fit.memory.mean for fit in fits])
        weights = np.array([fit.amounts for fit in fits]) @ self.energy.weights.T
        offsets = parameters - parameters.mean(axis=0), weights - weights.mean(axis=0)
        return replace(mean, observed=self.observed), *offsets

    @property
    def positive(self) -> Array:
        """The positive unknowns: the terms' weights, and the free parameters of the memory."""
        return np.concatenate([self.terms, self.x[self.prior.free]])

    @cached_property
    def _covariance(self) -> Array:
        free = self.prior.free
        return block_diag(self.energy.covariance, self.prior.covariance[np.ix_(free, free)])

    @cached_property
    def _by_test(self) -> Array:
        """The whitened derivatives (m, tests) by the tests' factors."""
        own = self.observed.test[:, None] == np.arange(len(self.observed.tests))
        return own * (constants.TEST_FACTOR * self.errors.whitener * self.observed.values)[:, None]

    @cached_property
    def _linearised(self) -> tuple[Array, Array, Array, Array]:
        """The linear problem ‖A positive + B normal − y‖², reduced by a QR factorisation.

        The first two are the matrix and the vector that give the best normal unknowns from the positive ones.
        The last two are A and y once the normal unknowns are marginalised.
        """
        prior, whitener, count = self.prior, self.errors.whitener[:, None], len(self.terms)
        shapes = tuple(name for name in Shapes._fields if prior.has(name))
        by_energy = whitener * self.response.by_energy()[:, 1:]
        by_memory, chain = self.response.by_memory(shapes), prior.chain(self.x)
        if prior.has("time"):
            by_memory = np.hstack([by_memory, self.response.by_times()])
        by_memory = whitener * by_memory @ chain[: by_memory.shape[1]]
        by_level = self.columns.reference[1:] / (self.level * self.anchor[1])
        by_energy = np.vstack([by_energy, by_level])
        by_memory, by_test = (np.pad(x, [(0, 1), (0, 0)]) for x in (by_memory, self._by_test))
        A, B = (
            np.hstack([by_energy[:, :count], by_memory]),
            np.hstack([by_energy[:, count:], by_test]),
        )
        y = np.append(
            whitener[:, 0] * self.residual, np.log(self.anchor[0] / self.level) / self.anchor[1]
        )
        y += A @ self.positive + by_energy[:, count:] @ self.normal[: -len(self.observed.tests)]
        R = np.linalg.qr(np.column_stack([B, A, y]), mode="r")
        B, rest = np.hsplit(R, [B.shape[1]])
        gain = np.linalg.solve(B.T @ B + np.eye(B.shape[1]), B.T @ rest)
        rest = narrowed(rest.T, B.T).T
        return gain[:, :-1], gain[:, -1], rest[:, :-1], rest[:, -1]

    def posterior(self, damping: float) -> WeightPosterior:
        """Return the linearised posterior, in which each shape and time is observed at its present value.

        That observation has the relative error 1 / damping.
        """
        precision = damping * np.isin(self.prior.names, [*Shapes._fields, "time"])
        precision = np.append(np.zeros(len(self.terms)), precision[self.prior.free])
        A, y = self._linearised[2:]
        design, values = np.vstack([A, np.diag(precision / self.positive)]), np.append(y, precision)
        return WeightPosterior.of(design, values, self._covariance, self.positive)

    def towards(self, positive: Array, length: float) -> "MemoryFit":
        """Return the fit that has gone this share of the way to these positive unknowns."""
        by_positive, at_zero = self._linearised[:2]
        normal = self.normal + length * (at_zero - by_positive @ positive - self.normal)
        positive, x = self.positive + length * (positive - self.positive), self.x.copy()
        terms, x[self.prior.free] = np.split(positive, [len(self.terms)])
        return replace(self, x=x, terms=terms, normal=normal)
