"""Fitting a built-in law, a Prony series and the Mullins effect together, to a model's histories."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares, nnls

from hyperkrig.exporting.built_in.fitting import WORTHWHILE, FitTarget, is_stable
from hyperkrig.exporting.built_in.hereditary import BuiltInMemory
from hyperkrig.exporting.built_in.histories import Target
from hyperkrig.exporting.built_in.laws import FAMILIES, BuiltIn, HyperfoamFamily
from hyperkrig.exporting.built_in.modes import Mode
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.memory.model import MemoryModel

CANDIDATES = (HyperfoamFamily(1), *FAMILIES)
"""These cards are for Abaqus alone, which takes a one-term Hyperfoam too."""
_OF_MODEL = 0.05
"""The weight of each of the model's own targets, where the measured histories have 1."""
_TOLERATED = 1.05, 1e-3
"""Terms are dropped while the error stays below this multiple of the full series's, plus this."""
_MOST_TERMS = 13
"""The most that Abaqus's own calibration gives. Its cards may hold more."""
_MULLINS_BOUNDS = [(1e-3, 0.99), (1e-4, 1e3), (0.0, 1e3)]
"""For 1/r, for m in units of the model's reference energy, and for β. Abaqus needs r > 1."""


@dataclass(frozen=True)
class MemoryFitting:
    """The least-squares problem. The terms' moduli are linear in it, and found by variable projection."""

    model: MemoryModel
    targets: Sequence[Target]
    """The measured histories, and then the model's own."""
    bulk_modulus: float | None
    """The bulk modulus if it is given, or None if it is to be fitted."""

    def best(self, modes: Sequence[Mode]) -> BuiltInMemory | None:
        """Return the card that fits best among those with a stable law, or None if there is none.

        Each family starts from its fit to the relaxed material in the `modes`.
        """
        model, own = self.model, self.model.law
        mullins = (own.depth, own.m * own.reference, own.beta) if model.mullins else None
        relaxed, best, least = FitTarget.of(modes, self.bulk_modulus), None, np.inf
        # Abaqus/Standard does not take the Mullins effect in a viscoelastic Hyperfoam.
        foams = self.bulk_modulus is None and not (model.mullins and model.viscoelastic)
        for family in CANDIDATES:
            if family.has_bulk or foams:
                law, times = relaxed.fits(family)[0], model.relaxation_times
                card = self._refined(BuiltInMemory(law, times, 0 * times, mullins), law=True)
                if (error := self._error(card)) < WORTHWHILE * least and self._is_stable(card.law):
                    best, least = card, error
        return best and self._shortened(best)

    def _shortened(self, card: BuiltInMemory) -> BuiltInMemory:
        """Return the card with as few terms as fit about as well, at the times that suit them."""
        limit = _TOLERATED[0] * self._error(card) + _TOLERATED[1]
        card = _without_idle_terms(card)
        while len(card.times) > 1:
            fewer = (replace(card, times=np.delete(card.times, k)) for k in range(len(card.times)))
            trial = self._refined(min(fewer, key=self._error), times=True)
            if self._error(trial) > limit and len(card.times) <= _MOST_TERMS:
                break
            card = _without_idle_terms(trial)
        final = self._refined(card, law=True, times=True)
        return _without_idle_terms(final) if self._is_stable(final.law) else card

    def _is_stable(self, law: BuiltIn) -> bool:
        return is_stable(law, self.model.data.C, self.bulk_modulus is not None)

    def _projected(self, card: BuiltInMemory) -> tuple[BuiltInMemory, Array]:
        """Return the card with the best moduli for its terms, and its weighted errors."""
        rows = []
        for k, target in enumerate(self.targets):
            long_term, terms = target.gauges.parts(card)
            weights = target.weights * (_OF_MODEL if k else 1)
            rows.append(np.column_stack([target.values - long_term, terms]) * weights[:, None])
        table = np.clip(np.nan_to_num(np.vstack(rows), nan=1e3), -1e3, 1e3)
        gap, matrix = table[:, 0], table[:, 1:]
        ratios = nnls(matrix, gap, maxiter=1000)[0] if len(card.times) else card.times
        return replace(card, ratios=ratios), matrix @ ratios - gap

    def _error(self, card: BuiltInMemory) -> float:
        return float(np.linalg.norm(self._projected(card)[1]))

    def _refined(
        self, card: BuiltInMemory, *, law: bool = False, times: bool = False
    ) -> BuiltInMemory:
        """Return the nonlinear fit of the `law` with its softening, of the terms' `times`, or of both."""
        family, given = card.law.family, self.bulk_modulus is not None
        count = len(card.law.moduli) - given
        # A modulus is in units of that which gives about the whole energy at the reference state.
        e = np.log(np.linalg.eigvalsh(self.model.memory.reference))[None] / 2
        energy = self.model.law.reference
        work = np.abs(np.einsum("nak,na->k", family.terms(card.law.shape, e), e))
        units = np.minimum(energy / work, np.abs(card.law.moduli).max())[:count]
        scales, span = np.array([1, energy, 1]), np.log(self.model.relaxation_times)
        mullins = np.divide(card.mullins, scales) if card.mullins else np.empty(0)
        parts = card.law.moduli[:count] / units, card.law.shape, mullins, np.log(card.times)
        bounds = [(-np.inf if i in family.signed else 1e-9, np.inf) for i in range(count)]
        bounds += family.bounds(card.law.shape) + _MULLINS_BOUNDS[: len(mullins)]
        bounds += [(span[0] - 1, span[-1] + 1) for _ in card.times]
        low, high = np.transpose(bounds)
        start, cuts = np.concatenate(parts).clip(low, high), np.cumsum([*map(len, parts)])[:-1]
        free = np.where(np.arange(len(start)) < cuts[-1], law, times)

        def fitted(x: Array) -> tuple[BuiltInMemory, Array]:
            values = start.copy()
            values[free] = x
            moduli, shape, softens, logs = np.split(values, cuts)
            own = BuiltIn(family, np.append(moduli * units, card.law.moduli[count:]), shape)
            constants = tuple(softens * scales) if card.mullins else None
            return self._projected(BuiltInMemory(own, np.exp(logs), logs, constants))

        result = least_squares(
            lambda x: fitted(x)[1],
            start[free],
            bounds=(low[free], high[free]),
            ftol=3e-3,
            max_nfev=25,
        )
        return fitted(result.x)[0]


def _without_idle_terms(card: BuiltInMemory) -> BuiltInMemory:
    """Return the card with only the terms that have a modulus, by rising time."""
    kept = [k for k in np.argsort(card.times) if card.ratios[k] > 0]
    return replace(card, times=card.times[kept], ratios=card.ratios[kept])
