"""Splitting data into histories. A history is all that one specimen went through, in order.

Each curve, as it was read or made, is cut where another specimen starts in it. Then the pieces of one
specimen are joined. docs/memory.md gives the rules.
"""

from dataclasses import dataclass

import numpy as np

from hyperkrig.experiments.data import Data
from hyperkrig.mechanics.tensors import Array, Indices, Mask

_AT_REST = 0.05
"""A strain or a stress below this share of the largest is that of a specimen at rest."""
_SMALLEST_JUMP = 0.1
"""A jump back to rest spans at least this share of the largest strain."""
_SAME_STRAIN, _SAME_STRESS = 0.01, 0.1
"""One piece goes on from another within these shares of the largest values, and two of their steps."""
_RETRACED = 0.25
"""A loading is a reloading if it lies this share of the way from the first loading to the unloading."""


def histories(data: Data) -> list[Indices]:
    """Return the row numbers of each history, which starts from a virgin specimen at rest.

    The rows of DMA tables belong to none. A history's clock may restart, until cleaning has mended it.
    """
    curves = np.flatnonzero(np.isnan(data.frequency))
    labels = data.name, data.mode, data.measure, data.specimen, data.segment
    codes = np.column_stack([np.unique(own[curves], return_inverse=True)[1] for own in labels])
    _, firsts, curve = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    strain, stress = (np.nan_to_num(x).reshape(-1, 9) for x in (data.F - np.eye(3), data.stress))
    record = _Record(strain, stress, data.time)
    pieces = [own for k in np.argsort(firsts) for own in record.specimens(curves[curve == k])]
    return _joined(data, record, pieces)


def _joined(data: Data, record: "_Record", pieces: list[Indices]) -> list[Indices]:
    """Append each piece to the history with its specimen's label, or else to the one that it goes on from."""

    def kind(rows: Indices) -> tuple[str, str, str, bool]:
        timed = bool(np.isfinite(data.time[rows]).any())
        return data.mode[rows[0]], data.measure[rows[0]], data.specimen[rows[0]], timed

    found = dict(enumerate(pieces))
    for k in range(len(pieces)):
        own, piece = kind(found[k]), found[k]
        alike = [i for i in found if i != k and kind(found[i]) == own]
        if own[2]:
            before = [i for i in alike if i < k]
        else:
            before = [i for i in alike if record.continues(found[i], piece)]
            # A stable sort: of histories that end alike, the one given first comes first.
            before.sort(key=lambda i: record.distance(found[i], piece))
        if before:
            found[before[0]] = np.concatenate([found[before[0]], found.pop(k)])
    return list(found.values())


def _size(x: Array) -> Array:
    return np.abs(x).max(axis=-1)


@dataclass(frozen=True)
class _Record:
    """The strain F − I and the stress of all rows, both (n, 9), and their times."""

    strain: Array
    stress: Array
    time: Array

    def specimens(self, rows: Indices) -> list[Indices]:
        """Cut one curve into its specimens. One may start where the clock or the strain jumps back."""
        restarts = np.diff(self.time[rows]) < 0
        first, *others = np.split(rows, np.flatnonzero(restarts | self._jumps(rows)) + 1)
        found = [first]
        for piece in others:
            if self._same_specimen(found[-1], piece):
                piece = np.concatenate([found.pop(), piece])
            found.append(piece)
        return found

    def continues(self, before: Indices, after: Indices) -> bool:
        """Say whether a piece starts from the deformed state in which another ends."""
        start, steps = _size(self.strain[after[0]]), self._steps(self.strain, after[:2])
        largest = _size(self.strain[before]).max()
        exact = _size(self.strain[after[0]] - self.strain[before[-1]]) <= _SAME_STRAIN * largest
        from_rest = start <= _AT_REST * largest or (start <= 1.5 * steps and not exact)
        repeated_hold = (
            self._is_held(before) and self._is_held(after) and self._rises(before, after)
        )
        return not from_rest and not repeated_hold and self._meets(before, after)

    def distance(self, before: Indices, after: Indices) -> float:
        """Return how far a piece starts from the end of another, relative to their strain and stress."""
        gaps = (
            _size(x[after[0]] - x[before[-1]]) / max(_size(x[after]).max(), 1e-300)
            for x in (self.strain, self.stress)
        )
        return float(sum(gaps))

    def _jumps(self, rows: Indices) -> Mask:
        """Mark the steps in which the strain falls towards rest, far faster than in the steps beside them."""
        size, length = _size(self.strain[rows]), _size(np.diff(self.strain[rows], axis=0))
        beside = np.pad(length, 1)
        sudden = length > np.maximum(
            1.9 * np.maximum(beside[:-2], beside[2:]), _SMALLEST_JUMP * size.max()
        )
        turned = np.sum(self.strain[rows[1:]] * self.strain[rows[:-1]], axis=1) <= 0
        inside = (np.arange(len(length)) > 1) & (np.arange(len(length)) < len(length) - 2)
        fallen = (size[1:] < 0.5 * size[:-1]) | (turned & (size[1:] < size[:-1]))
        return np.asarray(sudden & fallen & inside)

    def _same_specimen(self, before: Indices, after: Indices) -> bool:
        """Say whether the rows after a restart of the clock, or after a jump, are still of this specimen."""
        if self.continues(before, after):
            return True
        last, following = self.stress[before[-1]], self.stress[after[0]]
        peak = self.stress[before[_size(self.stress[before]).argmax()]]
        # A sudden unloading leaves the strain standing, or the stress reversed.
        released = self._is_held(after[:4], before) or following @ peak < -0.02 * peak @ peak
        if released and self.time[after[0]] >= self.time[before[-1]]:
            return True
        if self._meets(before, after):  # At rest. A viscous specimen still bears a stress there.
            residual = _size(last - self.stress[before[0]])
            stays = residual > max(0.02 * _size(peak), 2 * _size(following - last))
            if stays or self._is_held(after, before):
                return True
        return last @ peak < 2 * _AT_REST * peak @ peak and self._reloads(before, after)

    def _reloads(self, before: Indices, after: Indices) -> bool:
        """Say whether a loading is softer than the first one, towards the unloading, at about its rate."""
        top = before[_size(self.strain[before]).argmax()]
        x, y = self.strain @ self.strain[top], self.stress @ self.stress[top]
        first, again = (r[x[r] >= np.maximum.accumulate(x[r])] for r in (before, after))
        back = before[np.flatnonzero(before == top)[0] :]
        back = back[x[back] <= np.minimum.accumulate(x[back])][::-1]
        common = again[(x[again] > x[back[0]]) & (x[again] < x[top])]
        if len(common) < 2:
            return False
        with np.errstate(all="ignore"):
            rates = [np.median(np.diff(x[r]) / np.diff(self.time[r])) for r in (first, again)]
        upper, lower = (np.interp(x[common], x[r], y[r]).sum() for r in (first, back))
        softer = upper - y[common].sum() > _RETRACED * (upper - lower) > 0.005 * upper
        return bool(softer and not rates[1] < rates[0] / 1.5)

    def _meets(self, before: Indices, after: Indices) -> bool:
        """Say whether the strain and the stress go on from one piece to the next."""
        return all(
            _size(x[after[0]] - x[before[-1]])
            <= share * _size(x[before]).max()
            + 2 * max(self._steps(x, before[-2:]), self._steps(x, after[:2]))
            for x, share in ((self.strain, _SAME_STRAIN), (self.stress, _SAME_STRESS))
        )

    def _is_held(self, rows: Indices, among: Indices | None = None) -> bool:
        largest = _size(self.strain[rows if among is None else among]).max()
        return bool(np.ptp(self.strain[rows], axis=0).max() <= _SAME_STRAIN * largest)

    def _rises(self, before: Indices, after: Indices) -> bool:
        """Say whether a piece starts at a stress nearer to the start of the one before than to its end."""
        start, end = (_size(self.stress[after[0]] - self.stress[row]) for row in before[[0, -1]])
        return bool(start <= end)

    @staticmethod
    def _steps(x: Array, rows: Indices) -> float:
        return float(np.ptp(x[rows], axis=0).max())
