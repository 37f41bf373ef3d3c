"""The prior on the weights of the energy terms, scaled to the data.

A term's median weight makes its stress a set share of a reference stress, at the check state where
that ratio is largest. The check states cover all modes, out to the strains of the data. The reference
is the stress of a neo-Hookean solid with the secant modulus that the tests show at that strain.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hyperkrig.experiments.data import Data
from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import Array, spectral
from hyperkrig.models.inputs import I1, LOG_J, Inputs
from hyperkrig.training.observations import StressObservations
from hyperkrig.training.parametric.curves import LabCurves
from hyperkrig.training.parametric.energy_terms import EnergyTerm, MaterialFamily, TestedRange
from hyperkrig.training.parametric.materials import catalogue


def cauchy_stress_at(C: Array, inputs: Inputs, incompressible: bool) -> StressObservations:
    """Return observations of the whole Cauchy stress at these states. Only their operator is of use."""
    data = Data(F=spectral(np.sqrt, C), cauchy=0 * C)
    return StressObservations.of(data, inputs, incompressible)


@dataclass
class WeightPrior:
    """The material families for some curves, with the median weight of each of their terms."""

    curves: LabCurves
    observed: StressObservations
    """The observations of `curves`."""
    checks: StressObservations
    """The Cauchy stress at the check states: first states in all modes, and last those of `observed`."""
    tested: TestedRange
    _cache: dict[EnergyTerm, tuple[Array, Array]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        curves: LabCurves,
        others: Array,
        symmetry: Symmetry,
        incompressible: bool,
        porous: bool,
        pair: list[Array],
    ) -> "WeightPrior":
        """Find what the curves have tested. `others` holds C for the check states in all modes."""
        strain = float(np.abs(np.log(np.linalg.eigvalsh(curves.data.C))).max() / 2)
        inputs = catalogue.inputs_for(symmetry, porous, strain, pair)
        observed = curves.observations(inputs, incompressible)
        checks = cauchy_stress_at(np.concatenate([others, observed.C]), inputs, incompressible)
        seen, around = (np.hstack([*x.y.T[inputs.permutations]]) for x in (observed, checks))
        extent = np.maximum(np.abs(around).max(axis=1), 1e-12)
        low = np.minimum(seen.min(axis=1), np.minimum(0.1 * around.min(axis=1), -1e-9 * extent))
        # An input that the tests took to less than 30 % of its extent in all modes, or 10 % for a
        # fibre, is presumed to stiffen on the scale of that extent.
        largest = seen.max(axis=1)
        enough = np.where(np.isin(range(len(largest)), inputs.fibres), 0.1, 0.3)
        high = np.where(largest > enough * extent, largest, extent)
        tested = TestedRange(inputs, incompressible, porous, strain, largest, low, high)
        return cls(curves, observed, checks, tested)

    def __post_init__(self) -> None:
        """Find the reference stresses (2, checks), by the softest and by the stiffest run.

        The logarithm of the neo-Hookean energy, the `level`, compares strains across modes. A run's
        secant modulus at a level is a locally weighted least-squares fit of the neo-Hookean stress
        to its own. It counts only at levels that the run reaches.
        """
        observed, checks = self.observed, self.checks
        slopes = np.zeros(observed.y.shape[1])
        slopes[[I1, LOG_J]] = 0.5, -1  # The neo-Hookean solid with a shear modulus of one.
        level, wanted = (np.log(np.maximum(x.y @ slopes, 1e-20)) for x in (observed, checks))
        unit = np.linalg.norm(observed.directions @ slopes, axis=1)
        products = unit * np.linalg.norm(observed.values, axis=1)
        wanted, moduli = np.minimum(wanted, level.max()), []
        for run in np.unique(observed.run):
            own = observed.run == run
            # The first eighth of a run is mostly a machine's offset, so later rows stand in for it.
            start = np.sort(level[own])[min(max(own.sum() // 8, 2), own.sum() - 1)]
            gaps = np.maximum(wanted[:, None], start) - level[own]
            near = 1 / (1 + (gaps / 0.2) ** 4) ** 2
            secant = near @ products[own] / np.maximum(near @ unit[own] ** 2, 1e-300)
            # Even in a soft toe it is at least 2 % of the modulus of the whole run.
            secant = np.maximum(secant, 0.02 * products[own].sum() / np.sum(unit[own] ** 2))
            moduli.append(np.where(wanted <= level[own].max() + 0.1, secant, np.nan))
        soft, stiff = np.nanmin(moduli, axis=0), np.nanmax(moduli, axis=0)
        neo_hooke = np.maximum(np.linalg.norm(checks.directions @ slopes, axis=1), 1e-300)
        self._reference = np.maximum([soft, stiff], 1e-4 * stiff.max()) * neo_hooke

    @property
    def inputs(self) -> Inputs:
        return self.tested.inputs

    @cached_property
    def families(self) -> list[MaterialFamily]:
        """The families that the material may belong to."""
        return catalogue.families(self.tested)

    def medians(self, family: MaterialFamily) -> Array:
        """Return the prior median of each term's weight. It is 0 for a term that gives no stress."""
        stresses = np.array([self._response(term)[1] for term in family.terms])
        references = self._reference[[int(term.of_stiffest) for term in family.terms]]
        ratios = (stresses / references).max(axis=1)
        shares = np.array([term.share for term in family.terms])
        return np.divide(shares, ratios, out=0 * shares, where=ratios > 0)

    def responses(self, family: MaterialFamily) -> Array:
        """Return the observed values that each term gives at its median weight, (n, r, terms)."""
        at_one = np.stack([self._response(term)[0] for term in family.terms], axis=2)
        return at_one * self.medians(family)

    def stress_at_checks(self, family: MaterialFamily, weights: Array) -> Array:
        """Return the norm of a family's stress at each check state, for weights over their medians."""
        pairs = zip(weights * self.medians(family), family.terms, strict=True)
        slopes = np.sum([w * term.slopes(self.checks.y) for w, term in pairs], axis=0)
        return np.linalg.norm(self.checks.from_slopes(slopes), axis=1)

    def _response(self, term: EnergyTerm) -> tuple[Array, Array]:
        """Return a term's observed values (n, r) and the norm of its stress at the checks, for w = 1."""
        if term not in self._cache:
            values, stress = (x.from_slopes(term.slopes(x.y)) for x in (self.observed, self.checks))
            norms, j = np.linalg.norm(stress, axis=1), term.parts[0][0]
            # A fibre responds to its own stretch in any mode. So if a test has loaded it fully,
            # only the states of the data set its size.
            directed = j in self.inputs.fibres + self.inputs.shears or (
                bool(self.inputs.fibres) and not self.tested.porous and j in self.inputs.blends
            )
            loaded = self.observed.y[:, self.inputs.orbit(j)].max() >= self.tested.high[j]
            if directed and term.of_stiffest and loaded:
                norms[: -len(self.observed)] = 0
            self._cache[term] = values, norms
        return self._cache[term]
