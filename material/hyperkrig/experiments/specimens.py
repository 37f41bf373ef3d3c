"""Grouping data into runs and repeated tests, and estimating the scatter between specimens.

A run is one specimen taken along one path. A test is a path, with all the runs that follow it.
"""

from dataclasses import dataclass

import numpy as np

from hyperkrig.experiments.data import Data
from hyperkrig.mechanics.tensors import Array, Indices, spectral

_FEWEST_ROWS = 3
"""A curve is not cut into runs if any of them would have fewer rows than this."""
_SAME_PATH = 0.03
"""Two runs follow one path if their log strains differ by at most this share of the largest.
For tensors it is a tenth of that: they are mostly computed, and nearby paths are then meant to differ."""


def log_strain(C: Array) -> Array:
    """Return the logarithmic strain ln U of C (n, 3, 3), flattened to (n, 9)."""
    return spectral(np.log, C).reshape(-1, 9) / 2


def runs(data: Data) -> list[Indices]:
    """Return the row numbers of each run.

    Rows that have the same name, mode, specimen and weight are cut where the strain jumps: where a
    step is about twice both its neighbours and 30 % of the strain itself, and the strain falls back
    or changes direction. Rows that are in no order stay together.
    """
    strain, found = log_strain(data.C), []
    labels = np.column_stack([data.name, data.mode, data.specimen, data.weight.astype(str)])
    for label in dict.fromkeys(map(tuple, labels)):
        rows = np.flatnonzero((labels == label).all(axis=1))
        steps = np.diff(strain[rows], axis=0)
        length, size = np.linalg.norm(steps, axis=1), np.linalg.norm(strain[rows], axis=1)
        padded = np.pad(length, 1)
        jumps = length > 1.9 * np.maximum(padded[:-2], padded[2:])
        jumps &= length > 0.3 * np.maximum(size[:-1], size[1:])
        if len(rows) > 3:  # Near rest, the jitter of a strain gauge is large beside the strain.
            jitter = np.median(np.linalg.norm(np.diff(steps, 2, axis=0), axis=1))
            jumps &= length > min(4 * jitter, 0.05 * size.max())
        # A gap along one ray is no new run: the strain must also fall back, or turn.
        ahead = np.sum(strain[rows[:-1]] * strain[rows[1:]], axis=1)
        jumps &= (size[1:] < 0.6 * size[:-1]) | (ahead < 0.99 * size[:-1] * size[1:])
        pieces = np.split(rows, np.flatnonzero(jumps) + 1)
        onward = np.sum(steps[1:] * steps[:-1], axis=1) > 0
        ordered = len(rows) > 2 and (onward.mean() > 0.5 or np.median(length) < 0.05 * size.max())
        found += pieces if ordered and min(map(len, pieces)) >= _FEWEST_ROWS else [rows]
    return found


@dataclass(frozen=True)
class Specimens:
    """The runs of some data, grouped into tests."""

    runs: list[Indices]
    """The row numbers of each run."""
    test: Indices
    """For each run, the number of the test that it is a specimen of."""
    factor: Array
    """For each run, its stress relative to the weighted mean of that test's runs."""
    shares: Array
    """(runs, specimens): the share of each specimen in that mean. A run with no label counts as one."""
    weight: Array
    """For each run, its weight over the mean weight of its test's runs."""

    @classmethod
    def of(cls, data: Data) -> "Specimens":
        """Group the runs. Each, from the furthest-reaching down, collects the others that follow its path."""
        found, strain = runs(data), log_strain(data.C)
        stress = data.stress.reshape(-1, 9).copy()
        true = (data.measure == "cauchy") & (data.mode != "")  # As nominal, to compare the two.
        nominal = np.nan_to_num(data.stress[true]) @ np.linalg.inv(data.F[true]).mT
        stress[true] = np.where(np.isnan(stress[true]), np.nan, nominal.reshape(-1, 9))
        kinds = np.where(data.mode != "", data.mode, data.measure)
        test, factor = np.arange(len(found)), np.ones(len(found))
        for i in sorted(test.tolist(), key=lambda i: -np.abs(strain[found[i]]).max()):
            longest = found[i]
            for j, rows in enumerate(found):
                alone = j != i and test[i] == i and (test == test[j]).sum() == 1
                if alone and kinds[rows[0]] == kinds[longest[0]]:
                    own, other = (strain[rows], stress[rows]), (strain[longest], stress[longest])
                    ratio = _ratio(*own, *other, _SAME_PATH * (1 if data.mode[rows[0]] else 0.1))
                    if ratio > 0:
                        test[j], factor[j] = i, ratio
        test = np.unique(test, return_inverse=True)[1]
        first = [rows[0] for rows in found]
        in_mean = (test[:, None] == test) * data.weight[first]
        in_mean /= in_mean.sum(axis=1, keepdims=True)
        labels = np.array(
            [f"{own}" if own else f"\n{i}" for i, own in enumerate(data.specimen[first])]
        )
        shares = in_mean @ (labels[:, None] == np.unique(labels))
        return cls(
            found,
            test,
            factor / (in_mean @ factor),
            shares,
            in_mean.diagonal() * np.bincount(test)[test],
        )

    @property
    def run(self) -> Indices:
        """For each row, the number of its run."""
        numbers = np.repeat(range(len(self.runs)), list(map(len, self.runs)))
        return numbers[np.argsort(np.concatenate(self.runs))]

    @property
    def tests(self) -> list[Indices]:
        """The rows of each test, from all its specimens."""
        members = (np.flatnonzero(self.test == test) for test in range(self.test.max() + 1))
        return [np.concatenate([self.runs[i] for i in run_numbers]) for run_numbers in members]

    @property
    def repeats(self) -> int:
        """The number of runs beyond one for each test: the degrees of freedom of `scatter`."""
        return len(self.runs) - int(self.test.max()) - 1

    @property
    def scatter(self) -> float:
        """The pooled standard deviation of the specimens' `factor`. It is zero without repeats."""
        return float(np.sqrt(self.weight @ (self.factor - 1) ** 2 / max(self.repeats, 1)))


def _ratio(
    strain: Array, stress: Array, other_strain: Array, other_stress: Array, near: float
) -> float:
    """Return the least-squares ratio of one run's stress to another's, interpolated to the same states.

    The result is 0 unless at least half of the run lies within the other's range, and on its path.
    The arrays are (rows, 9), and `near` is as `_SAME_PATH`.
    """
    size = np.linalg.norm(strain, axis=1)
    direction = other_strain[np.linalg.norm(other_strain, axis=1).argmax()]
    order = np.argsort(other_strain @ direction)
    along, other = strain @ direction, other_strain[order] @ direction
    common = (other[0] <= along) & (along <= other[-1]) & (size > 0)
    path, other_there = (
        np.column_stack([np.interp(along[common], other, column) for column in values[order].T])
        for values in (other_strain, other_stress)
    )
    off = np.linalg.norm(strain[common] - path, axis=1)
    if 2 * common.sum() < len(strain) or off.max(initial=0) > near * size.max():
        return 0.0
    products = stress[common] * other_there
    return float(np.nansum(products) / max(np.sum(other_there[~np.isnan(products)] ** 2), 1e-300))
