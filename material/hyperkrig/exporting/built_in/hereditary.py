"""Abaqus's Prony series and Mullins effect on a built-in law, evaluated along histories.

The series is Simo's (1987), as in "Finite-strain viscoelasticity" of the Abaqus Theory Guide. With the
long-term Kirchhoff stress τ = τ_D + τ_H I, the isochoric F̄, and γ = g / (1 − Σ g), each term adds

    γ dev[F̄ h F̄ᵀ],    h = ∫ exp(−(t − s)/time) d(F̄⁻¹ τ_D F̄⁻ᵀ)(s)

In Hyperfoam, τ_H relaxes with the same terms. Ogden & Roxburgh's η multiplies τ_D, or all of τ in Hyperfoam.
"""

from dataclasses import dataclass

import numpy as np

from hyperkrig.exporting.built_in.laws import BuiltIn
from hyperkrig.kernels.memory.loops import lagged
from hyperkrig.kernels.memory.scalar import softening
from hyperkrig.mechanics.tensors import COLUMN, ROW, Array, cauchy_green, to_voigt
from hyperkrig.models.memory.response import Gauges, oscillating_shares

_TWICE_SHEARS = np.array([1, 1, 1, 2, 2, 2])


@dataclass(frozen=True)
class BuiltInMemory:
    """A long-term law with a Prony series, the Mullins effect, or both."""

    law: BuiltIn
    times: Array
    ratios: Array
    """The γ of each term: its modulus over the long-term one."""
    mullins: tuple[float, float, float] | None
    """1/r, m and β."""
    softens_terms: bool = True
    """Whether the series relaxes the softened stress, and not the virgin one."""

    @property
    def prony(self) -> Array:
        """The rows g, k and time of the card."""
        g = self.ratios / (1 + self.ratios.sum())
        return np.column_stack([g, g * (not self.law.family.has_bulk), self.times])


class PrincipalGauges:
    """Gauges, with the principal stretches and axes of the states along their path."""

    def __init__(self, gauges: Gauges) -> None:
        self.gauges, C = gauges, cauchy_green(gauges.path.F)
        squares, axes = np.linalg.eigh(C)
        self._e = np.log(squares) / 2
        root = np.cbrt(squares.prod(axis=1, keepdims=True))
        self._pull_back = axes[:, ROW] * axes[:, COLUMN] * (root / squares)[:, None]
        # What each gauge reads of the six components of h, and of τ_H.
        at, operator = gauges.state, gauges.operator
        of_pressure = np.sum(operator * to_voigt(np.linalg.inv(C[at])), axis=1, keepdims=True)
        of_h = (operator - of_pressure * _TWICE_SHEARS * to_voigt(C[at]) / 3) / root[at]
        self._operator = np.hstack([of_h, of_pressure])

    def values(self, card: BuiltInMemory) -> Array:
        """Return what the gauges read of a card, (m,)."""
        long_term, terms = self.parts(card)
        return long_term + terms @ card.ratios

    def parts(self, card: BuiltInMemory) -> tuple[Array, Array]:
        """Return the long-term values (m,), and what each term adds for γ = 1, (m, terms)."""
        path, at, omega = self.gauges.path, self.gauges.state, self.gauges.omega
        tau = card.law.kirchhoff(self._e)
        mean = tau.mean(axis=1, keepdims=True)
        virgin = np.hstack([np.einsum("nva,na->nv", self._pull_back, tau - mean), mean])
        affected = np.append(np.ones(6), not card.law.family.has_bulk)
        stress = virgin
        if card.mullins:
            U = card.law.energy(self._e)
            specimens = np.split(U, np.flatnonzero(path.starts)[1:])
            most = np.concatenate([np.maximum.accumulate(own) for own in specimens])
            stress = virgin * (1 + np.outer(softening(U, most, *card.mullins)[0] - 1, affected))
        y = (stress if card.softens_terms else virgin) * affected
        terms = np.empty((len(at), len(card.times)))
        for k, time in enumerate(card.times.tolist()):
            h = y - lagged(y, 0.0, path.dt, path.starts, time)
            terms[:, k] = np.einsum("mv,mv->m", self._operator, h[at])
        long_term = np.einsum("mv,mv->m", self._operator, stress[at])
        if omega is None:
            return long_term, terms
        return long_term * (omega >= 0), terms * oscillating_shares(omega, card.times)
