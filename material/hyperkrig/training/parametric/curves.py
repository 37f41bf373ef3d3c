"""A few tests as the fit sees them: thinned, with each specimen at its test's mean, and their errors."""

from dataclasses import dataclass

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.specimens import Specimens, log_strain
from hyperkrig.mechanics.tensors import Array, Indices, cauchy_green
from hyperkrig.training.observations import NOTHING_TO_LEARN, Rows

_MOST_VALUES = 450
_MOST_OF_A_RUN = 80
_WAVES = np.arange(7)


@dataclass(frozen=True)
class Readings:
    data: Data
    run: Indices
    """For each row."""
    specimens: Specimens

    @classmethod
    def of(cls, data: Data) -> "Readings":
        specimens = Specimens.of(data)
        data, run = data[:], specimens.run
        data.stress = data.stress / specimens.factor[run, None, None]
        loaded = np.abs(data.C - np.eye(3)).max(axis=(1, 2)) > 1e-9
        if loaded.sum() < 2 or not np.nan_to_num(data.stress[loaded]).any():
            raise InputError(NOTHING_TO_LEARN)
        return cls(*_pooled(data[loaded], run[loaded]), specimens)

    def errors(self, stress: Array, rows: Rows) -> dict[str, Array]:
        """The covariance of each kind of error at a relative size of one, for stresses (n, r).

        A smooth curve is wrong in a few smooth ways, by a gain and an offset, however many rows it
        has. So it counts as a few measurements, and its fine shape cannot decide what no test saw.
        """
        used = rows.used
        state, test = np.nonzero(used)[0], self.specimens.test
        run, size = self.run[state], np.linalg.norm(stress, axis=1)[state]
        strain = log_strain(self.data.C)[state]
        together = run[:, None] == run
        typical = np.sqrt(together @ size**2 / together.sum(axis=1))
        typical = np.maximum(typical, 1e-4 * typical.max())
        # A machine's errors follow its load. Tensors are mostly computed, and err alike throughout.
        tensors, overall = self.data.mode[state] == "", np.sqrt(np.mean(size**2))
        typical, size = (np.where(tensors, overall, own) for own in (typical, size))
        along = np.sum(
            strain * strain[(together * np.sum(strain**2, axis=1)).argmax(axis=1)], axis=1
        )
        start = (together * along).min(axis=1, initial=0)
        place = (along - start) / ((together * along).max(axis=1) - start)
        waves = np.cos(np.pi * _WAVES * place[:, None]) / np.maximum(_WAVES, 1)
        along, values = together * (waves @ waves.T), stress[used] * ~tensors
        axes = rows.axes[used]
        along *= axes @ axes.T
        alike = (test[run, None] == test[run]) / np.bincount(test)[test[run]]
        # The first part of a run is where a specimen settles in its grips.
        length = np.linalg.norm(strain, axis=1)
        early = ~tensors * typical * np.exp(-length / min(0.1 * length.max(), 0.1))
        toe = together * np.exp(-np.abs(place[:, None] - place) / 0.05) * np.outer(early, early)
        return {
            "toe": toe * (axes @ axes.T),
            "specimen": alike * np.outer(values, values),
            "gain": along * np.outer(size, size),
            "offset": along * np.outer(typical, typical),
            "relative noise": np.diag(size**2),
            "absolute noise": np.diag(typical**2),
        }


def _pooled(data: Data, run: Indices) -> tuple[Data, Indices]:
    """Average the neighbours within each run, if there are more rows than the fit needs."""
    known = ~np.isnan(data.stress.reshape(-1, 9))
    values = np.minimum(known.sum(axis=1), 3)
    if values.sum() <= _MOST_VALUES and np.bincount(run).max(initial=0) <= _MOST_OF_A_RUN:
        return data, run
    strain = data.F.reshape(-1, 9) - np.eye(3).ravel()
    reach = np.zeros(run.max() + 1)
    np.maximum.at(reach, run, np.linalg.norm(strain, axis=1))
    size = np.linalg.norm(strain, axis=1, keepdims=True) / reach[run, None]
    # Cells are finer near rest, where the modulus shows.
    place = strain / np.linalg.norm(strain, axis=1, keepdims=True) * size**0.7
    kind = np.column_stack([run, known, np.unique(data.measure, return_inverse=True)[1]])
    for cell in 1.15 ** np.arange(40) / _MOST_OF_A_RUN:
        keys = np.column_stack([kind, np.floor(place / cell + 0.5)])
        _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        if values[first].sum() <= _MOST_VALUES:
            break

    def mean(tensors: Array) -> Array:
        sums = np.zeros((len(first), 3, 3))
        np.add.at(sums, which, tensors)
        return sums / np.bincount(which)[:, None, None]

    pooled = data[first]
    pooled.stress, pooled.F = mean(data.stress), mean(data.F)
    volume = np.bincount(which, np.linalg.det(data.F)) / np.bincount(which)
    pooled.F *= np.cbrt(volume / np.linalg.det(pooled.F))[:, None, None]
    pooled.C = cauchy_green(pooled.F)
    return pooled, run[first]
