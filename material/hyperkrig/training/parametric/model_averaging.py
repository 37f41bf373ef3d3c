"""Weighing the families against each other, and drawing an ensemble of materials from them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from hyperkrig.mechanics.tensors import Array
from hyperkrig.training.parametric.energy_terms import Family, Form
from hyperkrig.training.parametric.prior import Sizes
from hyperkrig.training.parametric.weight_posterior import Problem

_MEMBERS = 256
_LEAST_CHANCE = 0.02
_LUCK = 3.0
_TRUST = 0.5
"""The power to which evidence is raised. No family is the true one, so a better fit is weak proof."""


@dataclass(frozen=True)
class Candidate:
    family: Family
    problem: Problem
    cost: float
    """−2 log of its chance, up to a constant."""


def ranked(sizes: Sizes, families: list[Family], whitener: Array) -> list[Candidate]:
    """The likeliest first, for readings whose errors `whitener` makes white."""
    problems = [sizes.problem(family, whitener) for family in families]
    costs = _TRUST * np.array([problem.cost for problem in problems])
    leaning = np.array([family.leaning for family in families])
    if leaning.any() and sizes.scope.one_mode:
        # Some function of Ī1 fits any one curve. If another family fits it better, that is its luck.
        costs[leaning] = np.maximum(costs[leaning], costs[~leaning].min() - _LUCK)
    costs -= 2 * np.log([family.odds for family in families])
    return sorted(map(Candidate, families, problems, costs), key=lambda candidate: candidate.cost)


@dataclass(frozen=True)
class Ensemble:
    families: dict[str, float]
    """The chance of each family that has a part in it."""
    forms: list[Form]
    members: Array
    """(members, forms): positive weights."""
    chances: Array

    @classmethod
    def of(cls, sizes: Sizes, candidates: list[Candidate]) -> "Ensemble":
        odds = np.exp(-0.5 * (np.array([c.cost for c in candidates]) - candidates[0].cost))
        odds = odds[odds >= min(_LEAST_CHANCE * odds.sum(), 1)]
        likely = list(zip(candidates, (odds / odds.sum()).tolist(), strict=False))
        forms = list(dict.fromkeys(form for c, _ in likely for form in c.family.forms))
        members, chances, most = [], [], _MEMBERS // (1 + bool(sizes.inputs.fibres))
        for candidate, chance in likely:
            count = max(2 ** round(np.log2(most * chance)), 16)
            own = [forms.index(form) for form in candidate.family.forms]
            members.append(np.zeros((count, len(forms))))
            members[-1][:, own] = candidate.problem.members(count) * sizes.medians(candidate.family)
            chances += [chance / count] * count
        families = {c.family.name: round(chance, 3) for c, chance in likely}
        return cls(families, forms, np.concatenate(members), np.array(chances))

    @property
    def mean(self) -> Array:
        return self.chances @ self.members

    @property
    def factor(self) -> Array:
        """L (forms, members), where L Lᵀ is the covariance."""
        return (self.members - self.mean).T * np.sqrt(self.chances)


def closest(sizes: Sizes, family: Family, scale: Array) -> tuple[dict[Form, float], float]:
    """The forms and weights that fit the readings best with no prior, and the misfit over `scale`."""
    used = sizes.rows.used
    design, values = sizes.design(family)[used] / scale[:, None], sizes.rows.values[used] / scale
    norms = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    weights, misfit = nnls(design / norms, values, maxiter=200 * len(norms))
    needed = np.flatnonzero(weights > 1e-8 * np.linalg.norm(values))
    weights *= sizes.medians(family) / norms
    freedom = max(len(values) - len(needed), 1)
    return {family.forms[k]: float(weights[k]) for k in needed}, float(misfit / np.sqrt(freedom))


def exact(sizes: Sizes, families: list[Family], scale: Array) -> dict[Form, float]:
    """A few forms that give the readings to rounding error, as those of a computed law may; or none."""
    volumes = np.linalg.det(sizes.readings.data.C)
    if not sizes.scope.incompressible and np.abs(volumes - 1).max() < 1e-9:
        return {}  # Those forms would have no bulk stiffness.
    for family in families:
        weights, misfit = closest(sizes, family, scale)
        if misfit < 1e-10 and len(weights) <= min(4, len(scale) / 3):
            # In pure shear, for one, Ī1 and Ī2 are equal, and either would do.
            fewer = (
                replace(family, forms=tuple(f for f in family.forms if f != form))
                for form in weights
            )
            return weights if all(closest(sizes, f, scale)[1] > 1e-8 for f in fewer) else {}
    return {}
