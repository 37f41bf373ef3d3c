"""Bayesian model averaging over the material families, and fits of one family without its prior."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from hyperkrig.mechanics.tensors import Array
from hyperkrig.training.parametric.energy_terms import EnergyTerm, MaterialFamily
from hyperkrig.training.parametric.prior import WeightPrior
from hyperkrig.training.parametric.weight_posterior import WeightPosterior

_MEMBERS = 256
"""About how many members a mixture has. With fibres there are more terms, and half as many members."""
_LEAST_PROBABILITY = 0.02
"""A family whose posterior probability is below this is left out of the mixture."""

type Weights = dict[EnergyTerm, float]


@dataclass(frozen=True)
class RankedFamily:
    """A material family, fitted to the observations."""

    family: MaterialFamily
    posterior: WeightPosterior
    cost: float
    """−2 log of its posterior probability, up to a constant."""


def rank(prior: WeightPrior, families: list[MaterialFamily], whitener: Array) -> list[RankedFamily]:
    """Fit each family, and return them with the most probable first.

    `whitener` (m, m) makes the observations' residuals about the terms standard normal.
    """
    values, posteriors = whitener @ prior.observed.vector, []
    for family in families:
        design = whitener @ prior.responses(family)[prior.observed.used]
        posteriors.append(WeightPosterior.of(design, values, family.covariance))
    costs = np.array([posterior.cost for posterior in posteriors])
    costs -= 2 * np.log([family.prior_probability for family in families])
    return sorted(map(RankedFamily, families, posteriors, costs), key=lambda ranked: ranked.cost)


@dataclass(frozen=True)
class Mixture:
    """The model average, as a discrete distribution over materials, which are its members."""

    families: dict[str, float]
    """The posterior probability of each family in it, rounded for `info["forms"]`."""
    terms: list[EnergyTerm]
    """The terms of all those families, each once."""
    members: Array
    """(members, terms): the weights, which are zero for the terms that a member's family lacks."""
    probabilities: Array
    """(members,)."""

    @classmethod
    def of(cls, prior: WeightPrior, ranking: list[RankedFamily]) -> "Mixture":
        """Sample each probable family, about in proportion to its probability and 16 times at least."""
        relative = np.exp(-0.5 * (np.array([own.cost for own in ranking]) - ranking[0].cost))
        relative = relative[relative >= min(_LEAST_PROBABILITY * relative.sum(), 1)]
        likely = list(zip(ranking, (relative / relative.sum()).tolist(), strict=False))
        terms = list(dict.fromkeys(term for own, _ in likely for term in own.family.terms))
        members, probabilities = [], []
        total = _MEMBERS // 2 if prior.inputs.fibres else _MEMBERS
        for own, probability in likely:
            count = max(2 ** round(np.log2(total * probability)), 16)
            columns = [terms.index(term) for term in own.family.terms]
            members.append(np.zeros((count, len(terms))))
            members[-1][:, columns] = own.posterior.samples(count) * prior.medians(own.family)
            probabilities += [probability / count] * count
        families = {own.family.name: round(probability, 3) for own, probability in likely}
        return cls(families, terms, np.concatenate(members), np.array(probabilities))

    @property
    def mean(self) -> Array:
        """The mean weight of each term."""
        return self.probabilities @ self.members

    @property
    def factor(self) -> Array:
        """L (terms, members), where L Lᵀ is the covariance of the weights."""
        return (self.members - self.mean).T * np.sqrt(self.probabilities)


def closest_fit(prior: WeightPrior, family: MaterialFamily, scale: Array) -> tuple[Weights, float]:
    """Fit a family by non-negative least squares, with each residual taken over its `scale` (m,).

    Return the weights that are not negligible, and the RMS residual for each degree of freedom.
    """
    design = prior.responses(family)[prior.observed.used] / scale[:, None]
    values = prior.observed.vector / scale
    norms = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    weights, misfit = nnls(design / norms, values, maxiter=200 * len(norms))
    needed = np.flatnonzero(weights > 1e-8 * np.linalg.norm(values))
    weights *= prior.medians(family) / norms
    freedom = max(len(values) - len(needed), 1)
    return {family.terms[k]: float(weights[k]) for k in needed}, float(misfit / np.sqrt(freedom))


def exact_law(prior: WeightPrior, ranking: list[RankedFamily], scale: Array) -> Weights:
    """Return up to four terms that give the observations to rounding error, or none.

    Curves that were computed from a simple law have such terms. There must be three observations for
    each term, and none may be replaceable: in pure shear Ī1 and Ī2 are equal, so either would do.
    """
    volumes = np.linalg.det(prior.observed.C)
    if not prior.tested.incompressible and np.abs(volumes - 1).max() < 1e-9:
        return {}  # Those terms would have no bulk stiffness.
    for family in (own.family for own in ranking):
        weights, misfit = closest_fit(prior, family, scale)
        if misfit < 1e-10 and len(weights) <= min(4, len(scale) / 3):
            for term in weights:
                without = replace(family, terms=tuple(t for t in family.terms if t != term))
                if not closest_fit(prior, without, scale)[1] > 1e-8:
                    return {}
            return weights
    return {}
