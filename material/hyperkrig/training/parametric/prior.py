"""The prior on the weights of the energy terms, scaled to the data.

A term's median weight makes its stress a set share of a reference stress, at the check state where
that ratio is largest. The check states cover all modes, out to the strains of the data. The reference
is the stress of a neo-Hookean solid with the secant modulus that the tests show at that strain.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hyperkrig.experiments.data import Data
from hyperkrig.mechanics.tensors import Array, spectral
from hyperkrig.models.inputs import I1, I1_BAR, I2_BAR, LOG_J, Inputs
from hyperkrig.training.observations import StressObservations
from hyperkrig.training.parametric.curves import LabCurves
from hyperkrig.training.parametric.energy_terms import EnergyTerm, MaterialFamily, TestedRange
from hyperkrig.training.parametric.materials import catalogue, rubbers
from hyperkrig.training.parametric.shapes import line

_BIAXIAL_EXCESS = 0.4
"""How much stiffer than in tension the prior expects a material to be in equibiaxial tension."""
_ENOUGH = 8
"""The rows that one run needs in one mode, for its smooth errors to be told from noise."""


def cauchy_stress_at(C: Array, inputs: Inputs, incompressible: bool) -> StressObservations:
    """Return observations of the whole Cauchy stress at these states. Only their operator is of use."""
    data = Data(F=spectral(np.sqrt, C), cauchy=0 * C)
    return StressObservations.of(data, inputs, incompressible)


def _modes(C: Array) -> Array:
    """Return each state's mode: −1 in uniaxial tension, 0 in shear, and 1 in equibiaxial tension."""
    logs = np.log(np.linalg.eigvalsh(C))
    logs -= logs.mean(axis=1, keepdims=True)
    return 2 * logs[:, 1] / (1e-9 + np.abs(logs).max(axis=1))


@dataclass
class WeightPrior:
    """The material families for some curves, with the median weight of each of their terms."""

    curves: LabCurves
    observed: StressObservations
    """The observations of `curves`."""
    checks: StressObservations
    """The Cauchy stress at the check states: first states in all modes, and last those of `observed`."""
    tested: TestedRange
    _cache: dict[str, tuple[Array, Array]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, curves: LabCurves, others: Array, inputs: Inputs, incompressible: bool, porous: bool
    ) -> "WeightPrior":
        """Find what the curves have tested. `others` holds C for the check states in all modes."""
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
        modes = _modes(observed.C)
        one_mode = bool(np.ptp(np.quantile(modes, [0.03, 0.97])) < 0.2)
        nearest = np.digitize(modes, [-0.5, 0.5])  # Of tension, shear and equibiaxial tension.
        fewest = min(np.bincount(observed.run[nearest == k]).max(initial=0) for k in range(3))
        checked = bool(fewest >= _ENOUGH and not (inputs.fibres or porous))
        tested = TestedRange(inputs, incompressible, porous, one_mode, checked, largest, low, high)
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
        if not self.tested.porous:  # Shares are of the stress in tension, whichever test was run.
            products /= 1 + _BIAXIAL_EXCESS * np.maximum(_modes(observed.C), 0)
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
        self._neo_hooke = np.maximum(np.linalg.norm(checks.directions @ slopes, axis=1), 1e-300)
        self._reference = np.maximum([soft, stiff], 1e-4 * stiff.max()) * self._neo_hooke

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

    def mode_dependence(self, stress: Array) -> tuple[dict[EnergyTerm, float], float]:
        """Return terms that stiffen some modes and not others, for the uncertainty in untested ones.

        Each comes with the standard deviation of its weight, whose mean is zero. Second comes the
        share of `stress`, the fit's at the check states, that one standard deviation gives at most.
        Materials with fibres or pores get none.

        A material whose modulus changes within small strains is no network of chains, and nothing
        then says that it stiffens alike in every mode. So that share is 1.5 times the range of the
        log secant modulus, at most 0.8, and it fades as the tests go beyond Ī1 − 3 = 0.7.
        """
        if self.inputs.fibres or self.tested.porous:
            return {}, 0.0
        data = slice(-len(self.observed), None)
        moduli = np.log(np.maximum(stress[data], 1e-300) / self._neo_hooke[data])
        reach = self.tested.high[I1_BAR]
        share = min(1.5 * np.ptp(moduli), 0.8) / (1 + reach / 0.7)
        alpha = 16 if reach < 0.2 else 8  # Modes differ at small strain only under a high power.
        shares = {rubbers.ogden(self.tested, sign * alpha, 0.3): share for sign in (1, -1)}
        if (
            self.tested.one_mode
        ):  # One curve hardly shows a slope by Ī2 that lasts to large stretch.
            mooney = EnergyTerm("I2", self.tested.parts(I2_BAR, line), 0.0, 0.0)
            shares[mooney] = 0.15 * reach / (reach + 10)
        peaks = {t: np.max(self._response(t)[1] / np.maximum(stress, 1e-300)) for t in shares}
        return {term: shares[term] / peaks[term] for term in shares}, share

    def _response(self, term: EnergyTerm) -> tuple[Array, Array]:
        """Return a term's observed values (n, r) and the norm of its stress at the checks, for w = 1."""
        if term.name not in self._cache:
            values, stress = (x.from_slopes(term.slopes(x.y)) for x in (self.observed, self.checks))
            norms, j = np.linalg.norm(stress, axis=1), term.parts[0][0]
            # A fibre responds to its own stretch in any mode. So if a test has loaded it fully,
            # only the states of the data set its size.
            directed = j in self.inputs.fibres + self.inputs.shears + self.tested.couplings
            loaded = self.observed.y[:, self.inputs.orbit(j)].max() >= self.tested.high[j]
            if directed and term.of_stiffest and loaded:
                norms[: -len(self.observed)] = 0
            self._cache[term.name] = values, norms
        return self._cache[term.name]
