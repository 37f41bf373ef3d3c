"""The model discrepancy: a Gaussian process for the part of the energy that the terms cannot give.

It is a sum over the inputs, and its slope by each input is a row of Gaussian bumps. Each bump is
scaled so that its stress just reaches that of the fitted terms, at the check state where the ratio
is largest. So the discrepancy is everywhere a share of the terms' own stress. The heights of the
bumps are a cosine series, whose coefficients are the independent, normal "free weights". Each has
the variance of a broad part, which is fixed, plus that of a fine part, which is fitted to the data.

The bumps end with the check states, so that only the stable terms go on beyond them. There, a tail
for each input that can lock adds uncertainty, but no mean.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.basis import Basis
from hyperkrig.models.inputs import I1, I1_BAR, LOG_J, J
from hyperkrig.models.stability import check_states
from hyperkrig.training import constants
from hyperkrig.training.blends import power_sum, ridge
from hyperkrig.training.energy_fit import Hyperparameter
from hyperkrig.training.observations import StressObservations
from hyperkrig.training.parametric import shapes
from hyperkrig.training.parametric.energy_terms import EnergyTerm, Parts
from hyperkrig.training.parametric.materials.fibres import WALLS
from hyperkrig.training.parametric.materials.foams import HILL
from hyperkrig.training.parametric.materials.rubbers import exponents
from hyperkrig.training.parametric.prior import WeightPrior, cauchy_stress_at

_BUMPS, _COSINES = 16, 12
"""For each input: the number of bumps, and of the cosines that give their heights."""
_INNER, _OUTER = 72, 28
"""The number of knots on each side of rest: among the check states, and far beyond them."""
_FURTHER = 1.3
"""The multiple of the data's strains at which a tail's size is stated."""


@dataclass(frozen=True)
class Discrepancy:
    """The functions of the discrepancy, which are its bumps and then its tails, and their prior."""

    prior: WeightPrior
    low: Array
    high: Array
    """The range of each input over the check states."""

    @classmethod
    def around(cls, prior: WeightPrior) -> "Discrepancy":
        """Span the prior's check states, and a little to both sides of rest for every input."""
        y = np.concatenate(prior.checks.y.T[prior.inputs.permutations], axis=1)
        extents = np.maximum(np.abs(y).max(axis=1), 1e-6 * y[I1_BAR].max())
        if prior.tested.incompressible:  # A bulk modulus may be added, on the knots of these two.
            y[[LOG_J, J], :2], extents[[LOG_J, J]] = [-0.5, 0.5], 0.5
        low = np.minimum(y.min(axis=1), -0.01 * np.minimum(extents, 1))
        return cls(prior, low, np.maximum(y.max(axis=1), 0.01 * extents))

    @cached_property
    def names(self) -> list[Hyperparameter]:
        """The hyperparameters of the discrepancy."""
        return sorted({name for law in self._log_variances for name in law})

    @cached_property
    def broad_variances(self) -> Array:
        """The variance of each free weight's broad part, which stays however well the terms fit."""
        tested, (j, k) = self.prior.tested, np.transpose(self._free_weights)
        size = np.where(j == I1_BAR, constants.BROAD_I1, constants.BROAD_MODES)
        if tested.porous or tested.inputs.fibres:
            size[:] = constants.BROAD_LATTICE if tested.is_lattice else constants.BROAD_DIRECTED
        return size**2 * (1.0 + k) ** -constants.BROAD_DECAY

    @cached_property
    def log_variances(self) -> Array:
        """The matrix (free weights, names) from the hyperparameters to the fine part's log variances."""
        return np.array([[law.get(name, 0) for name in self.names] for law in self._log_variances])

    def relative_to(self, stress: Array) -> tuple[Array, Array]:
        """Scale the functions to the terms' stress, whose norm at each check state is `stress`.

        Return two matrices that give the functions' weights: (functions, free weights) from the free
        weights, and (functions, tails) from a standard normal weight for each tail.
        """
        stress = np.maximum(stress, 1e-6 * stress.max())[:, None]
        peaks = (self._stress_at_checks / stress).max(axis=0)
        scales = np.where(peaks > 1e-9, 1 / np.maximum(peaks, 1e-9), 0)
        # Neighbouring bumps overlap, which the division by 1.5 roughly undoes.
        cosines = np.cos(np.pi * np.arange(_COSINES) * np.linspace(0, 1, _BUMPS)[:, None]) / 1.5
        blocks = [cosines] * len(self._active)
        tails = np.diag(constants.TAILS * scales)[:, -len(self._tails) :]
        free = np.pad(block_diag(*blocks), [(0, len(self._tails)), (0, 0)])
        return scales[:, None] * free, tails

    @cached_property
    def design_matrix(self) -> Array:
        """What each function gives for the observations, (m, functions). No observation sees a tail."""
        basis, to_basis = self._alone
        return self.prior.observed.design_matrix(basis) @ to_basis

    def at_small_strain(self, from_free: Array) -> Array:
        """Return the functions' weights for a slope by Ī1 that doubles the stress at rest, and then fades.

        They are zero for a porous material. `from_free` is the first matrix of `relative_to`.
        """
        return from_free @ np.array([j == I1_BAR and k < 2 for j, k in self._free_weights]) / 2

    def basis_with(self, *groups: list[EnergyTerm]) -> tuple[Basis, list[Array]]:
        """Tabulate groups of terms, and the discrepancy's functions, as one basis of splines.

        Also return the matrices that take weights to those of the basis: one for each group, and a
        last one for the discrepancy. A term has one spline for each input that it depends on.
        """
        energies = [*(term.parts for terms in groups for term in terms), *self._bumps, *self._tails]
        tables: list[dict[int, Array]] = [{} for _ in self._knots]  # By input, then by energy.
        for k, parts in enumerate(energies):
            for j, shape, factor in parts:
                tables[j][k] = tables[j].get(k, 0) + factor * shapes.tabulate(shape, self._knots[j])
        width = max(map(len, tables))
        splines = np.zeros((*self._knots.shape, 3, width))
        to_basis = np.zeros((len(tables) * width, len(energies)))
        for j, own in enumerate(tables):
            for slot, (k, table) in enumerate(own.items()):
                splines[j, :, :, slot], to_basis[j * width + slot, k] = table, 1
        ends = np.cumsum([len(group) for group in groups], dtype=int)
        return Basis(self._knots, splines), np.split(to_basis, ends, axis=1)

    @cached_property
    def _alone(self) -> tuple[Basis, Array]:
        """The basis of the discrepancy without any terms, and the matrix to its weights."""
        basis, [to_basis] = self.basis_with()
        return basis, to_basis

    @cached_property
    def _active(self) -> list[int]:
        """The inputs that have bumps: the main ones, and some blends that couple them."""
        tested = self.prior.tested
        if tested.porous:  # A lattice's bent diagonals are too like its straight ones to need any.
            own = [
                j
                for j in tested.main_inputs
                if not (tested.is_lattice and j in tested.inputs.families)
            ]
            return [*own, *map(tested.input_of, WALLS[:2] if tested.inputs.fibres else HILL[1:])]
        # At small strain Ī1 and Ī2 are nearly equal, and only high powers tell the modes apart.
        alpha = min(exponents(tested.strain), key=lambda alpha: abs(alpha * tested.strain - 2))
        powers = [] if tested.inputs.fibres or alpha == 4 else [power_sum(alpha), power_sum(-alpha)]
        return [*tested.main_inputs, *map(tested.input_of, [ridge(1.0), *powers])]

    def _knee(self, j: int) -> float:
        """Return the scale c for which the knots and bumps of input j are even in asinh(y / c)."""
        return min(0.02 * max(self.high[j], -self.low[j]), 0.05)

    @cached_property
    def _knots(self) -> Array:
        """The knots of every input, (inputs, knots).

        Two on each side lie very near rest, to follow a fibre that switches on. The outer ones
        spread out to some 14,000 times the range.
        """

        def side(end: float, knee: float) -> Array:
            inner = knee * np.sinh(np.linspace(0, np.arcsinh(end / knee), _INNER)[1:])
            steps = np.cumsum(np.linspace(0.08, 0.6, _OUTER))
            return np.concatenate([inner[:1] / 256, inner[:1] / 16, inner, end * np.exp(steps)])

        ends = zip(self.low, self.high, map(self._knee, range(len(self.low))), strict=True)
        return np.array([[*side(a, knee)[::-1], 0, *side(b, knee)] for a, b, knee in ends])

    @cached_property
    def _bumps(self) -> list[Parts]:
        """The bumps of each active input in turn. Their width is 0.8 of their spacing."""
        inputs, found = self.prior.inputs, []
        for j in self._active:
            # A slope at rest is a stress at rest, unless the input itself has its minimum there.
            flat = j in inputs.shears or (j in inputs.isochoric and j not in inputs.fibres)
            flat |= j in inputs.blends and inputs.blend(j) in HILL
            ends = np.arcsinh(np.array([0 if flat else self.low[j], self.high[j]]) / self._knee(j))
            centres, spacing = np.linspace(ends[0], ends[1], _BUMPS, retstep=True)
            for centre in centres:
                shape = shapes.bump(self._knee(j), centre, 0.8 * float(spacing), flat)
                found.append(self.prior.tested.parts(j, shape))
        return found

    @cached_property
    def _tails(self) -> list[Parts]:
        """The energies that start beyond the check states, for the inputs that lock: I1 and fibres."""
        locking = [j for j in self._active if j in (I1, I1_BAR, *self.prior.inputs.fibres)]
        return [self.prior.tested.parts(j, shapes.beyond(self.high[j])) for j in locking]

    @cached_property
    def _free_weights(self) -> list[tuple[int, int]]:
        """The input and the number of the cosine, for each free weight."""
        return [(j, k) for j in self._active for k in range(_COSINES)]

    @cached_property
    def _log_variances(self) -> list[dict[Hyperparameter, float]]:
        """Each free weight's fine log variance, size + decay · ln(1 + k), as factors on those two.

        One curve cannot tell which isotropic invariant a wiggle belongs to, so those share their
        size and decay. Fibres, shears and the volume each have their own.
        """
        separate = [*self.prior.inputs.fibres, *self.prior.inputs.shears, LOG_J]
        found: list[dict[Hyperparameter, float]] = []
        for j, k in self._free_weights:
            kind, owner = ("input", j) if j in separate else ("matrix", -1)
            found.append({(kind, owner): 1, ("decay", owner): np.log(1 + k)})
        return found

    @cached_property
    def _stress_at_checks(self) -> Array:
        """The norm of each function's stress at the check states, (checks, functions).

        The tails are zero there. Theirs is taken further out, and divided by the growth in strain.
        """
        near, count = self.prior.checks, len(self._tails)
        C = check_states.scaled(near.C, _FURTHER)
        further = cauchy_stress_at(C, self.prior.inputs, self.prior.tested.incompressible)
        basis, to_basis = self._alone

        def norms(at: StressObservations, columns: Array) -> Array:
            stress = at.response(basis).reshape(-1, len(basis)) @ columns
            return np.linalg.norm(stress.reshape(*at.values.shape, -1), axis=1)

        growth = np.divide(*(np.linalg.norm(c - np.eye(3), axis=(1, 2)) for c in (C, near.C)))
        of_tails = norms(further, to_basis[:, -count:]) / growth[:, None]
        return np.hstack([norms(near, to_basis[:, :-count]), of_tails])
