"""The flexible process beside the forms, measured everywhere against the forms' own stress.

The slope by each input is a row of bumps. Each bump is scaled so that, in the mode where it
matters most, it just gives the forms' stress. Their weights are a Gaussian process, expanded in
cosines. Beyond the bumps the process ends, so that only the stable forms go on.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.basis import Basis
from hyperkrig.models.inputs import I1, I1_BAR, I2_BAR, LOG_J, Inputs, J
from hyperkrig.models.stability import check_states
from hyperkrig.training.blends import ridge
from hyperkrig.training.flexible.prior import Name
from hyperkrig.training.observations import Rows
from hyperkrig.training.parametric import shapes
from hyperkrig.training.parametric.energy_terms import Form, Parts
from hyperkrig.training.parametric.materials.fibres import WALLS
from hyperkrig.training.parametric.prior import Sizes, stresses_at

_BUMPS, _WAVES = 16, 12
_INNER, _OUTER = 72, 28
"""The knots on each side of rest: among the probes, and far beyond them."""
_FURTHER = 1.3
_DOUBT_FURTHER = 0.12
"""The relative doubt about how each input goes on, at strains `_FURTHER` times the data's."""


@dataclass(frozen=True)
class Process:
    sizes: Sizes
    low: Array
    high: Array
    """The range of each input over all modes."""

    @classmethod
    def around(cls, sizes: Sizes) -> "Process":
        y = np.concatenate(sizes.probes.y.T[sizes.scope.inputs.permutations], axis=1)
        extents = np.maximum(np.abs(y).max(axis=1), 1e-6 * y[I1_BAR].max())
        if sizes.scope.incompressible:  # A bulk modulus is added on these knots.
            y[[LOG_J, J], :2], extents[[LOG_J, J]] = [-0.5, 0.5], 0.5
        low = np.minimum(y.min(axis=1), -0.01 * np.minimum(extents, 1))
        return cls(sizes, low, np.maximum(y.max(axis=1), 0.01 * extents))

    @property
    def inputs(self) -> Inputs:
        return self.sizes.scope.inputs

    @cached_property
    def names(self) -> list[Name]:
        return sorted({name for factors in self._factors for name in factors})

    @property
    def factors(self) -> Array:
        """The log variances of the free weights, for each of the hyperparameters `names`."""
        return np.array([[own.get(name, 0) for name in self.names] for own in self._factors])

    def relative_to(self, stress: Array) -> tuple[Array, Array]:
        """The weights of the process's functions from its free weights, and from those of its tails.

        `stress` is the size of the forms' stress at each probe. No reading sees the tails.
        """
        stress = np.maximum(stress, 1e-6 * stress.max())[:, None]
        peaks = (self._at_probes / stress).max(axis=0)
        scales = np.where(peaks > 1e-9, 1 / np.maximum(peaks, 1e-9), 0)
        bumps = np.cos(np.pi * np.arange(_WAVES) * np.linspace(0, 1, _BUMPS)[:, None]) / 1.5
        areas = np.hstack([0.6 * bumps, bumps[:, :2]])
        blocks = [areas if j == I2_BAR else bumps for j in self._active]
        tails = np.diag(_DOUBT_FURTHER * scales)[:, -len(self._tails) :]
        free = np.pad(block_diag(*blocks), [(0, len(self._tails)), (0, 0)])
        return scales[:, None] * free, tails

    @cached_property
    def design(self) -> Array:
        """(readings, functions)."""
        return self.sizes.rows.design(*self._alone)

    def loose(self, tie: Array, only: int | None) -> Array:
        """The columns of `tie` for the slopes by all inputs or by one, falling as their waves shorten."""
        owners, waves = np.array(self._waves).T
        return (tie / np.sqrt(1 + waves))[:, (waves < _WAVES) & ((owners == only) | (only is None))]

    def with_forms(self, *groups: list[Form]) -> tuple[Basis, list[Array]]:
        """The basis, and its weights from those of each group of forms and of the process's functions."""
        energies = [*(form.parts for forms in groups for form in forms), *self._bumps, *self._tails]
        tables: list[dict[int, Array]] = [{} for _ in self._knots]
        for k, parts in enumerate(energies):
            for j, shape, factor in parts:
                tables[j][k] = tables[j].get(k, 0) + factor * shapes.tabulate(shape, self._knots[j])
        width = max(map(len, tables))
        splines = np.zeros((*self._knots.shape, 3, width))
        tie = np.zeros((len(tables) * width, len(energies)))
        for j, own in enumerate(tables):
            for slot, (k, table) in enumerate(own.items()):
                splines[j, :, :, slot], tie[j * width + slot, k] = table, 1
        basis = Basis(self._knots, splines)
        return basis, np.split(tie, np.cumsum([len(group) for group in groups], dtype=int), axis=1)

    @cached_property
    def _alone(self) -> tuple[Basis, Array]:
        basis, [tie] = self.with_forms()
        return basis, tie

    @cached_property
    def _active(self) -> list[int]:
        """One of each orbit of the inputs that the process has."""
        scope = self.sizes.scope
        if scope.porous:
            return scope.own + [scope.blend(wall) for wall in WALLS[:2] if self.inputs.fibres]
        return [*scope.own, scope.blend(ridge(1.0))]

    def _knee(self, j: int) -> float:
        """Knots and bumps are even in asinh(y / knee)."""
        return min(0.02 * max(self.high[j], -self.low[j]), 0.05)

    @cached_property
    def _knots(self) -> Array:
        def side(end: float, knee: float) -> Array:
            inner = knee * np.sinh(np.linspace(0, np.arcsinh(end / knee), _INNER)[1:])
            steps = np.cumsum(np.linspace(0.08, 0.6, _OUTER))
            return np.concatenate([inner[:1] / 256, inner[:1] / 16, inner, end * np.exp(steps)])

        ends = enumerate(zip(self.low, self.high, strict=True))
        return np.array(
            [[*side(a, self._knee(j))[::-1], 0, *side(b, self._knee(j))] for j, (a, b) in ends]
        )

    @cached_property
    def _bumps(self) -> list[Parts]:
        inputs, found = self.inputs, []
        for j in self._active:
            # A slope at rest is a stress at rest, unless the input itself is flat there.
            flat = j in inputs.shears or (j in inputs.isochoric and j not in inputs.fibres)
            ends = np.arcsinh(np.array([0 if flat else self.low[j], self.high[j]]) / self._knee(j))
            centres, width = np.linspace(ends[0], ends[1], _BUMPS, retstep=True)
            for centre in centres:
                shape = shapes.bump(self._knee(j), centre, 0.8 * float(width), flat)
                found.append(self.sizes.scope.each(j, shape))
        return found

    @cached_property
    def _tails(self) -> list[Parts]:
        """For the inputs that lock: chains, and fibres."""
        locking = [j for j in self._active if j in (I1, I1_BAR, *self.inputs.fibres)]
        shifted = {j: shapes.beyond(self.high[j]) for j in locking}
        return [
            tuple((i, shape, 1.0) for i in self.inputs.orbit(j)) for j, shape in shifted.items()
        ]

    @cached_property
    def _waves(self) -> list[tuple[int, int]]:
        """The input and the number of each free weight. Ī2 has two more, of their own size."""
        return [(j, m) for j in self._active for m in range(_WAVES + 2 * (j == I2_BAR))]

    @cached_property
    def _factors(self) -> list[dict[Name, float]]:
        # One curve cannot tell which invariant a wiggle belongs to, so the isotropic ones share a size.
        own = self.inputs.fibres + self.inputs.shears + [LOG_J]
        found: list[dict[Name, float]] = []
        for j, m in self._waves:
            size, decay = (
                (("input", j), ("decay", j)) if j in own else (("matrix", -1), ("decay", -1))
            )
            found.append({size: 1, decay: np.log(1 + m)} if m < _WAVES else {("areas", -1): 1})
        return found

    @cached_property
    def _at_probes(self) -> Array:
        """The size of each function's stress at the probes; of a tail's further out, scaled back."""
        near, count = self.sizes.probes, len(self._tails)
        C = check_states.scaled(near.C, _FURTHER)
        further = stresses_at(C, self.inputs, self.sizes.scope.incompressible)
        basis, tie = self._alone

        def sizes(rows: Rows, tie: Array) -> Array:
            slopes = basis.slopes(rows.y.T, rows.directions)
            stress = slopes.reshape(-1, len(basis)) @ tie
            return np.linalg.norm(stress.reshape(*slopes.shape[:2], -1), axis=1)

        growth = np.divide(*(np.linalg.norm(c - np.eye(3), axis=(1, 2)) for c in (C, near.C)))
        return np.hstack(
            [sizes(near, tie[:, :-count]), sizes(further, tie[:, -count:]) / growth[:, None]]
        )
