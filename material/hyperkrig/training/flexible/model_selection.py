"""Choosing the inputs of the flexible prior by their marginal likelihood.

`Candidates` holds a first fit for each way to use one set of inputs. `with_extra_inputs` tries
larger sets.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hyperkrig.experiments.data import Data
from hyperkrig.mechanics.tensors import Array, Indices
from hyperkrig.models.inputs import I1_BAR, I2_BAR, Extras, Inputs
from hyperkrig.training import blends
from hyperkrig.training.energy_fit import Hyperparameter
from hyperkrig.training.fibre_angle import FibrePair, best_fibre_pair
from hyperkrig.training.flexible.basis_functions import FUNCTIONS
from hyperkrig.training.flexible.marginal_likelihood import Regression, maximise, qr_triangle
from hyperkrig.training.flexible.prior import FlexiblePrior, TruncatedPrior
from hyperkrig.training.observations import LinearObservations, StressObservations

_TUNING_STATES = 2000
"""The most states that the early rounds use to find the hyperparameters."""
_ANGLE_STATES = 250
"""The most states that the search for a fibre angle uses."""
_ANGLE_POWERS = np.arange(1, 7)
"""The powers, on each side of rest, in the slope that this search gives a fibre family."""
_EXTRA_COST = 30.0
"""By how much a kink or a further input must lower −2 log marginal likelihood to be kept."""
_LARGE = 10.0
"""The Ī1 − 3 or Ī2 − 3 beyond which a series about rest converges slowly, so that ridges may help."""
_EXACT = 1e-8
"""The relative noise below which a fit needs no further inputs."""


@dataclass(frozen=True)
class Candidate:
    """A flexible prior with one choice of inputs, truncated and fitted to the observations."""

    prior: FlexiblePrior
    truncated: TruncatedPrior
    regression: Regression

    @classmethod
    def fit(
        cls,
        prior: FlexiblePrior,
        observations: LinearObservations,
        share: float,
        last: "Candidate | None" = None,
    ) -> "Candidate":
        """Fit with this `share` of the full number of monomials.

        The hyperparameters of the `last` round choose the monomials, and start the search.
        """
        known = last.theta if last else {}
        usual = zip(prior.names, prior.hyperprior([]).centre, strict=True)
        theta = np.array([known.get(name, centre) for name, centre in usual])
        monomials = min(16 * len(prior.joint) ** 2, 100 + 2 * int(observations.count))
        # θ alone can miss monomials that mattered, so those of a full set stay.
        also = last.determined if last and len(last.truncated.exponents) >= monomials else []
        truncated = TruncatedPrior.leading(prior, theta, int(share * monomials), also)
        blocks = observations.whitened_blocks(prior.basis(truncated.exponents), truncated.to_basis)
        R = qr_triangle(blocks, truncated.to_basis.shape[1] + 1)
        regression = maximise(R, observations.count, truncated.hyperprior, theta, iterations=25)
        return cls(prior, truncated, regression)

    @property
    def theta(self) -> dict[Hyperparameter, float]:
        """The fitted hyperparameters, by name."""
        return dict(zip(self.prior.names, self.regression.theta.tolist(), strict=True))

    @property
    def determined(self) -> list[tuple[int, ...]]:
        """The monomials whose weights owe more to the data than to the prior."""
        exponents = self.truncated.exponents
        gamma = (self.truncated.to_basis @ self.regression.determined[:-1])[-len(exponents) :]
        return list(map(tuple, exponents[gamma > 0.5].tolist()))

    @property
    def cost(self) -> float:
        """The cost of the regression, with a penalty for a kink at rest."""
        return self.regression.cost + _EXTRA_COST * self.prior.tension_only

    def predict(self, observations: LinearObservations) -> Array:
        """Return the values (n, r) that the posterior mean gives."""
        weights = self.truncated.to_basis @ self.regression.mean
        return observations.predict(self.prior.basis(self.truncated.exponents), weights)


@dataclass(frozen=True)
class Candidates:
    """The observations for one set of inputs, and a first fit for each way to use those inputs."""

    data: Data
    """The rows that say something about the energy, which those at rest do not."""
    observations: StressObservations
    """The observations of those rows, divided by `unit`."""
    unit: float
    """The RMS of the observed stresses."""
    remainder: Array
    """`StressObservations.remainder`, summed over all the rows and not divided by `unit`."""
    tuning: Indices
    """The rows for the early rounds: a random choice, in which crowded states are less likely."""
    fits: list[Candidate]

    @classmethod
    def of(cls, data: Data, inputs: Inputs, incompressible: bool, share: float) -> "Candidates":
        """Fit with isochoric and with plain inputs, and then try fibres that act in tension only.

        `share` is as for `Candidate.fit`.
        """
        everything = StressObservations.of(data, inputs, incompressible)
        everything.require_information()
        loaded = everything.used.any(axis=1)
        observed = everything[loaded]
        unit = observed.rms
        observed = replace(observed, values=observed.values / unit)
        keys = np.random.default_rng(0).exponential(size=len(observed)) / observed.weight
        tuning = np.sort(np.argsort(keys)[:_TUNING_STATES])

        choices = [inputs.independent[1:]] if incompressible else [inputs.independent, inputs.plain]
        priors = [FlexiblePrior.around(inputs, observed, incompressible, own) for own in choices]
        if not incompressible:  # Isochoric inputs diverge as J → 0: a foam may do better without.
            plain = [j for j in priors[1].active if j not in inputs.isochoric]
            priors.append(replace(priors[1], active=plain))
        if inputs.families:
            priors = [replace(prior, tension_only=True) for prior in priors]
        fits = [Candidate.fit(prior, observed[tuning], share) for prior in priors]
        best = min(fits, key=lambda fit: fit.cost)
        if best.prior.fibre_inputs and not inputs.families:
            kinked = Candidate.fit(replace(best.prior, tension_only=True), observed[tuning], share)
            if kinked.cost < best.cost:
                fits.append(kinked)
        return cls(data[loaded], observed, unit, everything.remainder.sum(axis=0), tuning, fits)

    @property
    def best(self) -> Candidate:
        """The fit with the lowest cost."""
        return min(self.fits, key=lambda fit: fit.cost)


def with_extra_inputs(
    data: Data, inputs: Inputs, incompressible: bool, share: float
) -> tuple[Candidates, FibrePair | None]:
    """Return the candidates for the best set of inputs, and the fibre pair in it, if any.

    To the symmetry's own `inputs` it adds ridges for large stretches, and then a pair of fibre
    families, each only if that raises the marginal likelihood clearly.
    """

    def candidates_with(extras: Extras) -> Candidates:
        return Candidates.of(data, Inputs(inputs.symmetry, extras), incompressible, share)

    found, ridges = Candidates.of(data, inputs, incompressible, share), []
    largest = found.observations.y[:, [I1_BAR, I2_BAR]].max()
    if largest > _LARGE and found.best.regression.noise > _EXACT:
        wanted = [blends.ridge(s) for s in (1 / 16, 1 / 3, 2, 12)]
        other = candidates_with(Extras.of([], wanted))
        if other.best.cost + _EXTRA_COST < found.best.cost:
            found, ridges = other, wanted
    if not inputs.symmetry.family_planes or found.best.regression.noise < _EXACT:
        return found, None

    cost = _cost_of_fibre_pair(found, incompressible)
    pair = best_fibre_pair(inputs.symmetry, cost, spacing=10)
    if pair is None or cost(pair) > -3 * _EXTRA_COST:
        return found, None
    # The kink is sharp, so the angle is refined again once the rest of the fit need not mimic it.
    other = found
    for step in (0.5, 0.05):
        pair = pair.refined(_cost_of_fibre_pair(other, incompressible), step, 1e-7, 45)
        other = candidates_with(Extras.of(pair.tensors, ridges))
        if other.best.cost + _EXTRA_COST > found.best.cost:
            return found, None
    return other, pair


def _cost_of_fibre_pair(found: Candidates, incompressible: bool) -> Callable[[FibrePair], float]:
    """Return a cheap score for a fibre pair: the χ² left by a least-squares fit of its functions.

    The best fit's other functions are marginalised, with its hyperparameters, so they act as
    correlated noise. If that fit has no fibre pair yet, the χ² without one is subtracted.
    """
    best, some = found.best, found.tuning[:: 1 + len(found.tuning) // _ANGLE_STATES]
    prior, regression = best.prior, best.regression
    observed, data = found.observations[some], found.data[some]
    of_pair = FUNCTIONS * np.array(prior.inputs.families, dtype=int)[:, None] + np.arange(FUNCTIONS)
    others = best.truncated.to_basis @ np.eye(len(regression.mean))
    others = (others * regression.deviations)[:, ~others[of_pair.ravel()].any(axis=0)]
    design = observed.design_matrix(prior.basis(best.truncated.exponents)) @ others
    U, singular, _ = np.linalg.svd(design / regression.noise, full_matrices=False)
    explained = 1 - 1 / np.hypot(1, singular)

    def whitened(columns: Array) -> Array:
        return (columns - U @ (explained[:, None] * (U.T @ columns))) / regression.noise

    values = whitened(observed.vector[:, None])[:, 0]
    before = 0.0 if prior.inputs.families else values @ values

    def cost(pair: FibrePair) -> float:
        inputs = Inputs(prior.inputs.symmetry, Extras.of(pair.tensors))
        own, columns = StressObservations.of(data, inputs, incompressible), []
        plain, isochoric = inputs.families[::2], inputs.families[1::2]
        for both in [isochoric] if incompressible else [plain, isochoric]:
            y = own.y[:, both, None] / np.abs(own.y[:, both]).max()
            slopes = [np.maximum(y, 0) ** _ANGLE_POWERS, np.minimum(y, 0) ** _ANGLE_POWERS]
            columns.append((own.directions[..., both] @ np.concatenate(slopes, 2))[observed.used])
        A = whitened(np.hstack(columns))
        return float(np.sum((A @ np.linalg.lstsq(A, values)[0] - values) ** 2) - before)

    return cost
