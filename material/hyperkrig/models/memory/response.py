"""Measured stresses along histories, and their derivatives by the energy and by the memory's parameters.

    value = operator · (Φ′ S_distortional + S_volumetric + Σ μ_k S_k)

The states are given, so all is linear in the moduli, and nearly so in the energy's weights.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hyperkrig.kernels.memory import scalar
from hyperkrig.kernels.memory.loops import lagged, network_history
from hyperkrig.kernels.memory.step import MemoryLaw
from hyperkrig.mechanics.tensors import (
    Array,
    Indices,
    Mask,
    cauchy_green,
    stress_rotation,
    to_voigt,
)
from hyperkrig.models.basis import Basis
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States, chunks
from hyperkrig.models.memory.parameters import Memory, Shapes
from hyperkrig.models.memory.paths import LoadPath

_NUDGE = 1e-6
"""The relative step of the finite differences by the `Shapes`."""
_OF_NETWORKS = ("q", "c", "p", "shift")
_OF_FACTOR = ("s", "onset", "depth", "m", "beta", "shift")


@dataclass(frozen=True)
class Gauges:
    """m numbers that are measured along a path, each linear in the stress at one state."""

    path: LoadPath
    state: Indices
    """(m,): the number of each one's state."""
    operator: Array
    """(m, 6): takes S to it."""
    omega: Array | None = None
    """(m,): for a modulus from a small oscillation, the angular frequency, and otherwise 0. Its state is
    a small strain that was reached at once. A loss modulus has the frequency with a minus sign."""

    def networks(self, law: MemoryLaw) -> Array:
        """Return what each network gives for a modulus of one, (m, networks)."""
        path, times = self.path, law.network_times
        S = network_history(law, self._C, path.dt, path.starts)
        values = np.einsum("mv,mvk->mk", self.operator, S[self.state])
        if self.omega is not None:
            values *= oscillating_shares(self.omega, times)
        return values

    @cached_property
    def _C(self) -> Array:
        return np.ascontiguousarray(to_voigt(cauchy_green(self.path.F)))


@dataclass(frozen=True)
class EnergyColumns:
    """What each of some energies gives along a path. The equilibrium energy is a sum of these columns."""

    energy: Array
    """(states, columns): the distortional energy."""
    reference: Array
    """(columns,): that at the memory's reference state."""
    distortional: Array
    volumetric: Array
    """(m, columns): what the gauges read of the two parts of the stress."""

    @classmethod
    def of(
        cls, gauges: Gauges, memory: Memory, inputs: Inputs, basis: Basis, weights: Array
    ) -> "EnergyColumns":
        """Evaluate the energies that have the columns of `weights` (functions, columns) in a basis."""
        C = np.concatenate([cauchy_green(gauges.path.F), [memory.reference, np.eye(3)]])
        states, mask = States.of(inputs.symmetry, C), memory.distortional(basis)[:, None]
        y, gradients = inputs.gradients(states)
        both, operator = np.hstack([weights * mask, weights * ~mask]), gauges.operator
        own = both[:, : weights.shape[1]]
        energy = np.vstack([basis.values(y[:, part]) @ own for part in chunks(len(C), 512)])
        energy -= energy[-1]
        if len(states.frames):
            operator = operator @ stress_rotation(states.frames[0].T)
        if gauges.omega is not None:
            operator = operator * (gauges.omega >= 0)[:, None]
        along = np.einsum("mv,jvm->mj", operator, gradients[..., gauges.state])[:, None]
        at, parts = y[:, gauges.state], chunks(len(along), 512)
        stress = np.vstack([basis.slopes(at[:, part], along[part])[:, 0] @ both for part in parts])
        return cls(energy[:-2], energy[-2], *np.hsplit(stress, 2))


class HistoryResponse:
    """The gauges' values for one memory, and for the energy that has the `amounts` of the columns."""

    def __init__(
        self, gauges: Gauges, columns: EnergyColumns, amounts: Array, memory: Memory
    ) -> None:
        self._gauges, self._columns, self._memory = gauges, columns, memory
        self._law = law = memory.law(float(columns.reference @ amounts))
        self._u = np.maximum(columns.energy @ amounts, 0) / law.reference
        self._peak = _peaks(self._u, gauges.path.starts)
        self._stress = columns.distortional @ amounts
        self._networks = gauges.networks(law)
        self.factor = self._factor(law)
        """Φ′ at each gauge."""
        self.equilibrium = self._stress + columns.volumetric @ amounts
        """What the gauges would read of the virgin, relaxed material."""
        self.values = self.equilibrium + (self.factor - 1) * self._stress
        self.values += self._networks @ law.network_moduli

    def by_memory(self, shapes: tuple[str, ...] = Shapes._fields) -> Array:
        """Return the derivatives (m, parameters) by the memory's. Those by other `shapes` are left zero."""
        law, by_shape = self._law, np.zeros((len(self.values), len(Shapes._fields)))
        for name in shapes:
            k, values = Shapes._fields.index(name), self._memory.mean.copy()
            values[self._memory.branches + k] += (
                h := _NUDGE * (abs(self._memory.shapes[k]) + 1e-2)
            )
            other = replace(self._memory, mean=values).law(law.reference)
            idle = (name in ("c", "p") and not law.c) or (name == "q" and law.maxwell)
            if name in _OF_NETWORKS and not idle:
                by_shape[:, k] = (
                    self._gauges.networks(other) - self._networks
                ) @ law.network_moduli
            if name in _OF_FACTOR:
                by_shape[:, k] += (self._factor(other) - self.factor) * self._stress
            by_shape[:, k] /= h
        by_strength = self._by_shares * self._stress[:, None] / law.reference
        return np.hstack([self._networks, by_strength, by_shape])

    def by_times(self) -> Array:
        """Return the derivatives (m, networks) by the logarithms of the networks' relaxation times."""
        law = self._law
        later = self._gauges.networks(law._replace(network_times=law.network_times * (1 + _NUDGE)))
        return (later - self._networks) * law.network_moduli / _NUDGE

    def by_energy(self) -> Array:
        """Return the derivatives (m, columns) by the amounts, which also act through the history of Φ′."""
        law, columns, u, path = self._law, self._columns, self._u, self._gauges.path
        growth = columns.reference / law.reference
        du = columns.energy / law.reference - u[:, None] * growth
        most = u[self._peak]
        slope = scalar.softening(u, most, law.depth, law.m, law.beta)[1][:, None]
        by_most = -slope * ((law.m + law.beta * u) / (law.m + law.beta * most))[:, None]
        change = slope * du + by_most * du[self._peak]
        y = scalar.measure(u, law.s, law.onset)
        dy = (law.s * y / (u + law.onset))[:, None] * du
        for time, share in zip(law.energy_times, law.energy_shares, strict=True):
            v = self._lagging(y, law, time)
            by_log = share * scalar.energy_branch(u + law.onset, y / v, law.s, law.a)[1]
            change += (by_log / y)[:, None] * dy
            change -= (by_log / v)[:, None] * lagged(dy, 0.0, path.dt, path.starts, time)
        change = change[self._gauges.state] - np.outer(self._by_shares @ law.energy_shares, growth)
        own = self.factor[:, None] * columns.distortional + columns.volumetric
        return own + self._stress[:, None] * change

    @cached_property
    def _by_shares(self) -> Array:
        """The derivatives (m, energy branches) of Φ′ by the shares, which also set the law's a."""
        law = self._law
        F = self._branches(law)
        tilted = self._branches(law._replace(a=law.a * (1 + _NUDGE)))
        total = law.energy_shares.sum()
        sets_a = total > 0 and np.isclose(law.a * (1 - law.depth), total)
        return F + ((tilted - F) @ law.energy_shares / (_NUDGE * total))[:, None] if sets_a else F

    def _factor(self, law: MemoryLaw) -> Array:
        u, most = self._u[self._gauges.state], self._u[self._peak[self._gauges.state]]
        eta = scalar.softening(u, most, law.depth, law.m, law.beta)[0]
        return eta + self._branches(law) @ law.energy_shares

    def _branches(self, law: MemoryLaw) -> Array:
        """Return the F of each energy branch, (m, energy branches)."""
        y, at = scalar.measure(self._u, law.s, law.onset), self._gauges.state
        ratios = np.reshape(
            [(y / self._lagging(y, law, t))[at] for t in law.energy_times], (-1, len(at))
        )
        return scalar.energy_branch(self._u[at] + law.onset, ratios, law.s, law.a)[0].T

    def _lagging(self, y: Array, law: MemoryLaw, time: float) -> Array:
        path = self._gauges.path
        return lagged(y[:, None].copy(), law.onset**law.s, path.dt, path.starts, time)[:, 0]


def oscillating_shares(omega: Array, times: Array) -> Array:
    """Return the share of each branch's sudden stress that a gauge reads, for `Gauges.omega`: (m, times)."""
    x = omega[:, None] * times
    return np.where(x == 0, 1, np.where(x > 0, x * x, -x) / (1 + x * x))


def _peaks(u: Array, starts: Mask) -> Indices:
    """Return, for each state, the number of the one with the largest u so far in its specimen."""
    ranked = np.argsort(np.argsort(u, kind="stable")) + len(u) * np.cumsum(starts)
    is_peak = ranked == np.maximum.accumulate(ranked)
    return np.maximum.accumulate(np.where(is_peak, np.arange(len(u)), 0))
