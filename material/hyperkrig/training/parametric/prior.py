"""How large each form is over all modes, against the stress that the data show at that strain."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hyperkrig.experiments.data import Data
from hyperkrig.mechanics.tensors import Array, spectral
from hyperkrig.models.inputs import I1, I1_BAR, I2_BAR, LOG_J, Inputs
from hyperkrig.training.observations import Rows
from hyperkrig.training.parametric.curves import Readings
from hyperkrig.training.parametric.energy_terms import Family, Form, Scope
from hyperkrig.training.parametric.materials import catalogue, rubbers
from hyperkrig.training.parametric.shapes import line
from hyperkrig.training.parametric.weight_posterior import Problem

_BIAXIAL_EXCESS = 0.4
"""How much stiffer than in tension the prior expects a material to be in equibiaxial tension."""
_ENOUGH = 8
"""The readings of one run in one mode, from which its smooth errors can be told from noise."""


def stresses_at(C: Array, inputs: Inputs, incompressible: bool) -> Rows:
    """Rows that observe the whole true stress at these states."""
    return Rows.of(Data(F=spectral(np.sqrt, C), cauchy=0 * C), inputs, incompressible)


def response(rows: Rows, slopes: Array) -> Array:
    """What the rows (n, r) observe of an energy with these slopes (n, inputs)."""
    return (rows.directions @ slopes[..., None])[..., 0]


def _modes(C: Array) -> Array:
    """−1 in uniaxial tension, 0 in shear, and 1 in equibiaxial tension."""
    logs = np.log(np.linalg.eigvalsh(C))
    logs -= logs.mean(axis=1, keepdims=True)
    return 2 * logs[:, 1] / (1e-9 + np.abs(logs).max(axis=1))


@dataclass
class Sizes:
    readings: Readings
    rows: Rows
    """The readings."""
    probes: Rows
    """States in all modes, and those of the readings."""
    scope: Scope
    _known: dict[str, tuple[Array, Array]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, readings: Readings, C: Array, inputs: Inputs, incompressible: bool, porous: bool
    ) -> "Sizes":
        rows = Rows.of(readings.data, inputs, incompressible)
        rows.require_stress()
        probes = stresses_at(C, inputs, incompressible)
        tested, around = (
            np.concatenate(r.y.T[inputs.permutations], axis=1) for r in (rows, probes)
        )
        extent = np.maximum(np.abs(around).max(axis=1), 1e-12)
        low = np.minimum(tested.min(axis=1), np.minimum(0.1 * around.min(axis=1), -1e-9 * extent))
        high = tested.max(axis=1)
        # What no test stretched is presumed to stiffen on the scale of the strains that were tested.
        enough = np.where(np.isin(range(len(high)), inputs.fibres), 0.1, 0.3)
        high = np.where(high > enough * extent, high, extent)
        modes = _modes(rows.C)
        one_mode = bool(np.ptp(np.quantile(modes, [0.03, 0.97])) < 0.2)
        kinds = np.digitize(modes, [-0.5, 0.5])
        fewest = min(np.bincount(readings.run[kinds == k]).max(initial=0) for k in range(3))
        checked = bool(fewest >= _ENOUGH and not (inputs.fibres or porous))
        scope = Scope(
            inputs, incompressible, porous, one_mode, checked, tested.max(axis=1), low, high
        )
        return cls(readings, rows, probes, scope)

    def __post_init__(self) -> None:
        """Find the stress of the softest and of the stiffest test at each probe's strain."""
        rows, probes = self.rows, self.probes
        slopes = np.zeros(rows.y.shape[1])
        slopes[[I1, LOG_J]] = 0.5, -1  # A neo-Hookean solid, whose energy measures the strain.
        level, probed = (np.log(np.maximum(r.y @ slopes, 1e-20)) for r in (rows, probes))
        unit = np.linalg.norm(rows.directions @ slopes, axis=1)
        products = unit * np.linalg.norm(rows.values, axis=1)
        if not self.scope.porous:  # Shares are of the stress in tension, whichever test was run.
            products /= 1 + _BIAXIAL_EXCESS * np.maximum(_modes(rows.C), 0)
        probed, moduli = np.minimum(probed, level.max()), []
        for run in np.unique(self.readings.run):
            own = self.readings.run == run
            # The first readings are mostly a machine's offset, so later ones speak for them.
            start = np.sort(level[own])[min(max(own.sum() // 8, 2), own.sum() - 1)]
            gaps = np.maximum(probed[:, None], start) - level[own]
            near = 1 / (1 + (gaps / 0.2) ** 4) ** 2
            secant = near @ products[own] / np.maximum(near @ unit[own] ** 2, 1e-300)
            secant = np.maximum(secant, 0.02 * products[own].sum() / np.sum(unit[own] ** 2))
            moduli.append(np.where(probed <= level[own].max() + 0.1, secant, np.nan))
        soft, stiff = np.nanmin(moduli, axis=0), np.nanmax(moduli, axis=0)
        self._neo_hooke = np.maximum(np.linalg.norm(probes.directions @ slopes, axis=1), 1e-300)
        self._reference = np.maximum([soft, stiff], 1e-4 * stiff.max()) * self._neo_hooke

    @property
    def inputs(self) -> Inputs:
        return self.scope.inputs

    @cached_property
    def families(self) -> list[Family]:
        return catalogue.families(self.scope)

    def medians(self, family: Family) -> Array:
        """The prior median of each form's weight."""
        sizes = np.array([self._of(form)[1] for form in family.forms])
        sizes = (sizes / self._reference[[int(form.stiff) for form in family.forms]]).max(axis=1)
        shares = np.array([form.share for form in family.forms])
        return np.divide(shares, sizes, out=0 * shares, where=sizes > 0)

    def design(self, family: Family) -> Array:
        """What each form gives for the readings at its median weight, (n, r, forms)."""
        return np.stack([self._of(form)[0] for form in family.forms], axis=2) * self.medians(family)

    def problem(self, family: Family, whitener: Array) -> Problem:
        used, spread = self.rows.used, np.array([form.spread for form in family.forms])
        return Problem.of(
            whitener @ self.design(family)[used], whitener @ self.rows.values[used], spread
        )

    def at_probes(self, family: Family, weights: Array) -> Array:
        """The size of a family's stress at each probe, for weights relative to their medians."""
        pairs = zip(weights * self.medians(family), family.forms, strict=True)
        slopes = np.sum([w * form.slopes(self.probes.y) for w, form in pairs], axis=0)
        return np.linalg.norm(response(self.probes, slopes), axis=1)

    def leanings(self, stress: Array) -> tuple[dict[Form, float], float]:
        """Forms that favour tension or compression, with the doubt about each; and its size.

        A material whose modulus changes within small strains is no network of chains, and nothing
        then says that it stiffens alike in every mode. `stress` is the forms' at the probes.
        """
        if self.inputs.fibres or self.scope.porous:
            return {}, 0.0
        tested = slice(-len(self.rows), None)
        moduli = np.log(np.maximum(stress[tested], 1e-300) / self._neo_hooke[tested])
        reach = self.scope.high[I1_BAR]
        doubt = min(1.5 * np.ptp(moduli), 0.8) / (1 + reach / 0.7)
        forms = {
            rubbers.ogden(self.scope, sign * (16 if reach < 0.2 else 8), 0.3): doubt
            for sign in (1, -1)
        }
        if self.scope.one_mode:  # It hardly shows a slope by Ī2 that lasts to large stretch.
            forms[Form("I2", self.scope.each(I2_BAR, line), 0.0, 0.0)] = 0.15 * reach / (reach + 10)
        return {
            form: own / np.max(self._of(form)[1] / np.maximum(stress, 1e-300))
            for form, own in forms.items()
        }, doubt

    def _of(self, form: Form) -> tuple[Array, Array]:
        """What a form gives for the readings, and the size of its stress at the probes."""
        if form.name not in self._known:
            at_rows, at_probes = (response(r, form.slopes(r.y)) for r in (self.rows, self.probes))
            sizes, j = np.linalg.norm(at_probes, axis=1), form.parts[0][0]
            # A fibre answers to its own stretch in any mode, so a test that loads it shows its size.
            own = j in self.inputs.fibres + self.inputs.shears + self.scope.couplings
            if (
                own
                and form.stiff
                and self.rows.y[:, self.inputs.orbit(j)].max() >= self.scope.high[j]
            ):
                sizes[: -len(self.rows)] = 0
            self._known[form.name] = at_rows, sizes
        return self._known[form.name]
