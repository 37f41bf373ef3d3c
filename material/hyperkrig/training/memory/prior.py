"""The relaxation times that training offers the data, and the prior on the memory's parameters.

The times start on a grid, two to a decade, which reaches two decades beyond what the tests show. The moduli are
a spectrum. Each is positive with a log-normal prior, and neighbours are correlated, which carries the
spectrum on, with a growing uncertainty, into the times that no test saw.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from hyperkrig.experiments.data import DMA_AMPLITUDE, Data
from hyperkrig.mechanics.tensors import Array, Mask
from hyperkrig.models.memory.parameters import LEAST, MOST, Memory, Shapes
from hyperkrig.training import constants
from hyperkrig.training.memory.observations import is_table

_LEAST, _MOST = Shapes(*LEAST), Shapes(*MOST)
_MOST_TESTED = 20
"""The most relaxation times within the tested range."""
_TIME_SPREAD = 0.6
"""The standard deviation of the logarithm of a time about its place on the grid, once it is free to move."""
_SHAPES = {
    "q": (1.0, 1.0),
    "c": (10.0, 3.0),
    "p": (0.7, 1.0),
    "s": (1.2, 0.7),
    "onset": (0.02, 2.0),
    "depth": (0.8, 1.2),
    "m": (0.1, 1.5),
    "beta": (0.2, 1.5),
}
"""The median, and the standard deviation of the logarithm, of the positive number that stands for each of
the `Shapes` in a fit. `MemoryPrior.memory` converts them."""


def tested_times(tests: Sequence[Data]) -> Array:
    """Return the shortest and the longest time scale of the tests, or zeros if none has times.

    The shortest is the time that a test takes for a twentieth of its strain at its fastest, or that from a
    sudden strain to the next rows. The longest is a test's duration. For an oscillation both are 1 / ω.
    """
    scales = []
    for test in tests:
        if is_table(test):
            scales += list(1 / (2 * np.pi * test.frequency))
        elif np.isfinite(test.time).all() and (duration := _duration(test)):
            strain = (test.F - np.eye(3)).reshape(-1, 9)
            travel = np.cumsum(np.abs(np.diff(strain, axis=0, prepend=0)).max(axis=1))
            size, ticks = np.abs(strain).max(), np.unique(test.time)
            quickest = np.interp(travel + size / 5, travel, test.time, right=np.inf) - test.time
            shortest = quickest.min() / 4 if travel[0] < size / 5 else 0
            scales += [duration, min(max(shortest, np.diff(ticks).min()), duration / 20)]
    return np.array([min(scales), max(scales)]) if scales else np.zeros(2)


def _duration(test: Data) -> float:
    """Return the longest time that a history was watched. Between its segments it rested unwatched."""
    return float(max(np.ptp(test.time[test.segment == k]) for k in np.unique(test.segment)))


@dataclass(frozen=True)
class MemoryPrior:
    """The parameters that a fit is free to move, each a positive number with a log-normal prior.

    They are the `free` ones among the networks' moduli, the energy branches' strengths, the networks'
    relaxation times and the `_SHAPES`.
    """

    times: Array
    medians: Array
    covariance: Array
    """That of the logarithms."""
    free: Mask
    template: Memory
    """The memory's facts that no fit changes."""
    reach: float
    """ln(Ī1/3) at the largest strain of the tests."""

    @classmethod
    def of(
        cls, tests: Sequence[Data], template: Memory, energy: float, modulus: float
    ) -> "MemoryPrior":
        """Scale the prior to the equilibrium's `energy` at the reference state, and its secant `modulus`.

        No parameter is free yet.
        """
        times = _times(*template.tested) if template.tested.all() else np.empty(0)
        networks = np.full(len(times), constants.NETWORK * modulus)
        for table in filter(is_table, tests):
            # Its moduli may span decades, and the loss modulus is about the spectrum.
            loss = table.loss / DMA_AMPLITUDE / (3 if table.mode[0].startswith("uniaxial") else 1)
            at_times = np.interp(1 / times, 2 * np.pi * table.frequency, loss)
            networks = np.maximum(networks, at_times / 2)
        medians, spreads = np.transpose(list(_SHAPES.values()))
        decades = np.abs(np.log10(times[:, None] / times))
        spectrum = constants.SPECTRUM_SPREAD**2 * np.exp(-decades / constants.SPECTRUM_LENGTH)
        spectrum += constants.BRANCH_SPREAD**2 * np.eye(len(times))
        strengths = np.full(len(times), constants.ENERGY_BRANCH * energy)
        C = np.concatenate([test.C for test in tests])
        reach = np.log(np.max(np.trace(C, 0, 1, 2) / np.cbrt(np.linalg.det(C))) / 3)
        spreads = np.append(np.full(len(times), _TIME_SPREAD), spreads)
        covariance = block_diag(spectrum, spectrum, np.diag(spreads**2))
        medians = np.concatenate([networks, strengths, times, medians])
        # A material may stop relaxing where its tests end, so the slower branches may well all be absent.
        slow = np.flatnonzero(np.tile(times > 1.01 * template.tested[1], 2))
        medians[slow] *= constants.SLOW
        covariance[np.ix_(slow, slow)] += constants.SLOW_SPREAD**2
        parts = medians, covariance
        return cls(
            times, *parts, np.zeros(len(covariance), bool), template, max(float(reach), 0.02)
        )

    @property
    def names(self) -> Array:
        """The kind of each parameter: "network", "energy", "time", or the name of one of the `Shapes`."""
        return np.append(np.repeat(["network", "energy", "time"], len(self.times)), list(_SHAPES))

    @property
    def decades_outside(self) -> Array:
        """The decades by which each parameter's time lies above the tested ones; negative below them."""
        logs = np.log10(self.times / self.times.clip(*self.template.tested)).round(6)
        return self._by_branch(logs)

    def including(self, *names: str) -> "MemoryPrior":
        """Return the prior in which these kinds of parameter are free too.

        Branches that are slower than the tests stay out. The data cannot tell them from the equilibrium, so
        a fit would use them only to imitate what the model lacks. That holds for energy branches already
        at the tests' duration, since they have the equilibrium's shape.
        """
        outside, is_energy = self.decades_outside, self.names == "energy"
        brief = self._by_branch(self.times) < self.template.tested[1] / 2
        seen = np.where(is_energy, (outside == 0) & brief, outside <= 0)
        seen &= (self.names != "time") | (outside == 0) & (
            self._by_branch(self.free[: len(self.times)]) > 0
        )
        return replace(self, free=self.free | np.isin(self.names, names) & seen)

    def with_slow_branches(self) -> "MemoryPrior":
        """Return the prior with the branches that are slower than the tests, of each kind that it has."""
        kinds = [name for name in ("network", "energy") if self.has(name)]
        return replace(
            self, free=self.free | np.isin(self.names, kinds) & (self.decades_outside > 0)
        )

    def has(self, name: str) -> bool:
        return bool(self.free[self.names == name].any())

    def without(self, fixed: Mask) -> "MemoryPrior":
        """Return the prior with these parameters switched off, and with any shape that is then idle."""
        free, names = self.free & ~fixed, self.names
        free[names == "time"] &= free[names == "network"]
        for owner, shapes in (
            ("network", "q c"),
            ("c", "p"),
            ("energy", "s onset"),
            ("depth", "m beta"),
        ):
            if not free[names == owner].any():
                free &= ~np.isin(names, shapes.split())
        return replace(self, free=free)

    def memory(self, x: Array) -> Memory:
        """Return the memory whose parameters, free or not, are x times their medians."""
        cuts = np.arange(1, 4) * len(self.times)
        networks, energies, times, (q, c, p, s, onset, depth, m, beta) = np.split(
            x * self.medians, cuts
        )
        is_network, is_energy, _, is_shape = np.split(self.free, cuts)
        s, depth = _MOST.s * s / (1 + s), _MOST.depth * depth / (1 + depth)
        own = Shapes(
            np.log(q) / self.reach, c, _LEAST.p + p, s, _LEAST.onset + onset, depth, m, beta
        )
        memory = replace(
            self.template, network_times=times[is_network], energy_times=self.times[is_energy]
        )
        shapes = np.where([*is_shape, False], own, Shapes())
        return memory.at(np.concatenate([networks[is_network], energies[is_energy], shapes]))

    def chain(self, x: Array) -> Array:
        """Return the derivatives by the free x of the memory's parameters, and then of its networks' log times."""

        def values(x: Array) -> Array:
            memory = self.memory(x)
            return np.append(memory.mean, np.log(memory.network_times))

        here, steps = values(x), np.diag(1e-6 * x)[self.free]
        return np.reshape([(values(x + h) - here) / h.sum() for h in steps], (-1, len(here))).T

    def _by_branch(self, values: Array | Mask) -> Array:
        """Spread a number for each of `times` over the parameters. The shapes get zero."""
        return np.append(np.tile(values, 3), np.zeros(len(_SHAPES)))


def _times(shortest: float, longest: float) -> Array:
    """Return times that span the tested range, and two more on each side of it, a decade apart."""
    low, high = np.log10([shortest, longest])
    count = int(np.clip(round(2 * (high - low)) + 1, 2 - (high < low + 0.25), _MOST_TESTED))
    return 10.0 ** np.array([low - 2, low - 1, *np.linspace(low, high, count), high + 1, high + 2])
