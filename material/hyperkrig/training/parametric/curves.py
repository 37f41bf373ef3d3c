"""The data of a few tests, prepared for the parametric prior: grouped by specimen, and averaged."""

from dataclasses import dataclass, replace

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.specimens import Specimens
from hyperkrig.mechanics.tensors import Array, Indices, cauchy_green
from hyperkrig.models.inputs import Inputs
from hyperkrig.training.observations import NOTHING_TO_LEARN, StressObservations

_MOST_VALUES = 450
"""The most observations in all. Their covariance is dense, so its cost grows with their cube."""
_MOST_OF_A_RUN = 80
"""The most rows that one run may have without any being averaged."""
NOTABLE = 0.05
"""The least difference in stiffness between two tests that is reported."""


@dataclass(frozen=True)
class LabCurves:
    """The deformed states of a few tests, with each specimen's stress scaled to its test's mean.

    Tensors along a few paths are treated as curves too.
    """

    data: Data
    run: Indices
    """For each row, the number of its run, which is one specimen taken along one path."""
    specimens: Specimens
    """The runs and tests of the original data, with the scatter that the scaling has removed."""

    @classmethod
    def of(cls, data: Data) -> "LabCurves":
        """Scale the specimens, drop the rows at rest, and average the others if there are many."""
        specimens = Specimens.of(data)
        data, run = data[:], specimens.run
        data.stress = data.stress / specimens.factor[run, None, None]
        loaded = np.abs(data.C - np.eye(3)).max(axis=(1, 2)) > 1e-9
        if loaded.sum() < 2 or not np.nan_to_num(data.stress[loaded]).any():
            raise InputError(NOTHING_TO_LEARN)
        return cls(*_averaged(data[loaded], run[loaded]), specimens)

    def observations(self, inputs: Inputs, incompressible: bool) -> StressObservations:
        """Return the rows as observations of an energy of these inputs, with their runs and tests."""
        observed = StressObservations.of(self.data, inputs, incompressible)
        observed.require_information()
        return replace(observed, run=self.run, specimens=self.specimens.shares[self.run])

    @property
    def repeats(self) -> dict[str, float]:
        """How much stiffer each run is than the mean of its test, as a share, by its name."""
        pairs = zip(self.data.name, self.specimens.factor[self.run], strict=True)
        return {str(name): float(factor - 1) for name, factor in pairs if factor != 1}

    def disagreement(self, observed: StressObservations, fitted: Array) -> dict[str, float]:
        """Return how much stiffer each test is than the `fitted` values (m,), as a share, by its name.

        The result is empty unless some two lab tests differ by more than `NOTABLE`.
        """
        at, found = observed.measurement, dict[str, float]()
        test = np.where(observed.is_curve, self.specimens.test[self.run], -1)[at]
        for own in (test == number for number in np.unique(test[test >= 0])):
            names = list(dict.fromkeys(self.data.name[at[own]]))
            name = names[0] + (" with its repeats" if len(names) > 1 else "")
            name += f" ({len(found) + 1})" if name in found else ""
            found[name] = float(
                observed.vector[own] @ fitted[own] / (fitted[own] @ fitted[own] + 1e-300) - 1
            )
        return found if found and np.ptp([*found.values()]) > NOTABLE else {}


def _averaged(data: Data, run: Indices) -> tuple[Data, Indices]:
    """Average neighbouring rows within each run, if there are more than the fit needs.

    The rows in each cell of a grid of deformations become one. The cells grow by 15 % at a time,
    until few enough observations are left. Return the new rows and their runs.
    """
    known = ~np.isnan(data.stress.reshape(-1, 9))
    values = np.minimum(known.sum(axis=1), 3)  # An isotropic energy has three slopes to observe.
    if values.sum() <= _MOST_VALUES and np.bincount(run).max(initial=0) <= _MOST_OF_A_RUN:
        return data, run
    strain = data.F.reshape(-1, 9) - np.eye(3).ravel()
    largest = np.zeros(run.max() + 1)
    np.maximum.at(largest, run, np.linalg.norm(strain, axis=1))
    size = np.linalg.norm(strain, axis=1, keepdims=True) / largest[run, None]
    # The power below one makes the cells finer near rest, where the modulus shows.
    position = strain / np.linalg.norm(strain, axis=1, keepdims=True) * size**0.7
    kind = np.column_stack([run, known, np.unique(data.measure, return_inverse=True)[1]])
    for cell in 1.15 ** np.arange(40) / _MOST_OF_A_RUN:
        keys = np.column_stack([kind, np.floor(position / cell + 0.5)])
        _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        if values[first].sum() <= _MOST_VALUES:
            break

    def mean(tensors: Array) -> Array:
        sums = np.zeros((len(first), 3, 3))
        np.add.at(sums, which, tensors)
        return sums / np.bincount(which)[:, None, None]

    averaged = data[first]
    averaged.stress, averaged.F = mean(data.stress), mean(data.F)
    # The mean of several F does not have their mean volume, so it is rescaled to that.
    volume = np.bincount(which, np.linalg.det(data.F)) / np.bincount(which)
    averaged.F *= np.cbrt(volume / np.linalg.det(averaged.F))[:, None, None]
    averaged.C = cauchy_green(averaged.F)
    return averaged, run[first]
