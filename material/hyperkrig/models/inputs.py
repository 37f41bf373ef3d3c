"""The inputs y of the learned energy, which are functions of the invariants and vanish at rest.

They are ln J, J − 1, each other invariant both of C ("plain") and of J^(−2/3) C ("isochoric"), and
any "blends": polynomials of those inputs that training adds, such as a combination of Ī1 and Ī2.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hyperkrig.kernels import blocks
from hyperkrig.mechanics.polynomials import Polynomial
from hyperkrig.mechanics.symmetry import ISOTROPIC, C, Invariant, Symmetry
from hyperkrig.mechanics.tensors import Array, Indices, from_voigt, to_voigt
from hyperkrig.models.material import States
from hyperkrig.symbolic.jets import ARRAY_JETS, Jet

LOG_J, J, I1, I1_BAR, I2, I2_BAR = range(6)
"""The indices of the inputs that every symmetry starts with."""

_MIRRORS = (np.eye(3), np.diag([-1.0, 1, 1]), np.diag([1, -1.0, 1]))
"""The identity, and the reflections that exchange two fibre families."""


@dataclass(frozen=True)
class Extras:
    """The inputs that training adds to a symmetry's own, as plain tables."""

    families: Array = field(default_factory=lambda: np.empty((0, 3, 3)))
    """A structure tensor H for each fibre family, in material axes. Its invariant is H : C."""
    powers: Indices = field(default_factory=lambda: np.empty((0, 0), dtype=np.int64))
    """The exponents of the monomials that the blends share, (monomials, inputs)."""
    coefficients: Array = field(default_factory=lambda: np.empty((0, 0)))
    """The coefficients of each blend, (blends, monomials)."""

    @classmethod
    def of(cls, families: Sequence[Array] = (), blends: Sequence[Polynomial] = ()) -> "Extras":
        """Return the tables for these structure tensors and blends."""
        monomials = sorted({m for blend in blends for m in blend.terms})
        width = 1 + max(map(max, monomials), default=-1)
        powers = np.array([np.bincount(m, minlength=width) for m in monomials], dtype=np.int64)
        coefficients = np.array([[blend.terms.get(m, 0.0) for m in monomials] for blend in blends])
        return cls(
            np.reshape(families, (-1, 3, 3)),
            powers.reshape(len(monomials), width),
            coefficients.reshape(len(blends), len(monomials)),
        )

    def is_consistent(self, inputs: int) -> bool:
        """Return whether tables from a file are safe for the kernel, given the number of inputs."""
        return bool(
            len(self.families) <= 10
            and self.powers.shape[1] <= inputs
            and np.isin(self.powers, range(64)).all()
            and all(blend.variables for blend in self.blends)
        )

    @cached_property
    def blends(self) -> list[Polynomial]:
        return [Polynomial.from_powers(self.powers, row) for row in self.coefficients]


class Inputs:
    """The inputs of one symmetry, with lists of the indices of each kind.

    y_0 = ln J, and y_j = I_a J^(−b/3) − rest[j] for each further row (a, b) of `table`. Invariant 2
    is I3. The blends of `extras` follow those.
    """

    def __init__(self, symmetry: Symmetry, extras: Extras | None = None) -> None:
        self.symmetry, self.extras = symmetry, extras or Extras()
        families = (Invariant("H : C", np.sum(C * H)) for H in self.extras.families)
        """The inputs of the fibre families in `extras`."""
        self.invariants = (*symmetry.invariants, *families)
        rows = [(2, 0), (2, 3)]
        for a, invariant in enumerate(self.invariants):
            if a != 2:
                plain, isochoric = (a, 0), (a, 2 * invariant.polynomial.degree)
                rows += [plain, isochoric] if invariant.split else [plain]
        self.table: Indices = np.array(rows)
        own, root = self.table.T
        identity = to_voigt(np.eye(3))
        self.rest: Array = np.array([self.invariants[a].polynomial(identity) for a in own])
        self.blends = list(range(len(rows), len(rows) + len(self.extras.blends)))
        barred = np.flatnonzero((own != 2) & (root > 0)).tolist()
        self.isochoric: Indices = np.array(
            barred + [j for j in self.blends if set(self.blend(j).variables) <= set(barred)]
        )
        """The inputs that do not change with the volume."""
        self.independent = [LOG_J, *(j for j in barred if own[j] in symmetry.isochoric)]
        """ln J and the isochoric inputs that, with it, serve as coordinates of a state."""
        self.plain = [LOG_J, *(rows.index((a, 0)) for a in symmetry.plain)]
        """ln J and the plain inputs that, with it, serve as coordinates too."""
        self.fibres: list[int] = np.flatnonzero((own >= len(ISOTROPIC)) & (self.rest > 0)).tolist()
        """The inputs that are squared stretches of material lines."""
        self.shears: list[int] = np.flatnonzero((own >= len(ISOTROPIC)) & (self.rest == 0)).tolist()
        """The inputs that are squared shears between material axes."""
        self.families: list[int] = np.flatnonzero(own >= len(symmetry.invariants)).tolist()
        # To see how the group permutes the invariants, match their values at one generic state.
        general = from_voigt(np.sqrt([2, 3, 5, 0.07, 0.11, 0.13]))
        group = _MIRRORS if len(self.extras.families) == 2 else symmetry.group
        values = np.array(
            [[i.polynomial(to_voigt(R @ general @ R.T)) for i in self.invariants] for R in group]
        )
        orders = np.abs(values[:, :, None] - values[0]).argmin(axis=2).tolist()
        self.permutations: Indices = np.array(
            [[rows.index((order[a], b)) for a, b in rows] + self.blends for order in orders]
        )
        """How each element of the symmetry group permutes the inputs, (elements, inputs)."""

    def blend(self, j: int) -> Polynomial:
        """Return the polynomial of input j, which must be a blend."""
        return self.extras.blends[j - len(self.table)]

    def orbit(self, j: int) -> list[int]:
        """Return the inputs that the symmetry exchanges with input j, j included."""
        return sorted(set(self.permutations[:, j].tolist()))

    def exchanges(self, columns: list[int] | Indices) -> Indices:
        """Return the rows of `permutations` that differ on these inputs, the identity first."""
        return self.permutations[
            np.sort(np.unique(self.permutations[:, columns], axis=0, return_index=True)[1])
        ]

    def __len__(self) -> int:
        return len(self.table) + len(self.blends)

    @cached_property
    def _compiled(self) -> blocks.Invariants:
        return blocks.differentiate([invariant.polynomial for invariant in self.invariants])

    def of(self, c: list[Jet[Array]]) -> list[Jet[Array]]:
        """Return the inputs as jets, from the jets of the six components of C in material axes."""
        I = [invariant.polynomial(c) for invariant in self.invariants]
        roots = {b: ARRAY_JETS.power(I[2], -b / 6) for b in set(self.table[:, 1])}
        y = [0.5 * ARRAY_JETS.log(I[2])]
        for (a, b), rest in zip(self.table[1:], self.rest[1:], strict=True):
            y.append(I[a] * roots[b] - rest)
        return y + [blend(y) for blend in self.extras.blends]

    def values(self, states: States) -> Array:
        """Return the inputs at these states, (inputs, n)."""
        return self._values(blocks.invariant_values(self._compiled, states.C, states.frames))

    def gradients(self, states: States) -> tuple[Array, Array]:
        """Return the inputs, and their derivatives (inputs, 6, n) by the strain in material axes."""
        k = self._compiled.k
        rows = blocks.invariant_values(self._compiled, states.C, states.frames, 7 * k)
        I, dI = rows[:k, None], rows[k:].reshape(k, 6, -1)
        own, power = self.table[:, 0], -self.table[:, 1, None, None] / 6
        gradients = I[2] ** power * (dI[own] + power * I[own] * dI[2] / I[2])
        gradients[LOG_J] = dI[2] / (2 * I[2])
        y = self._values(rows[:k])
        blended = (
            [sum(blend.derivative(i)(y) * gradients[i] for i in blend.variables)]
            for blend in self.extras.blends
        )
        return y, np.concatenate([gradients, *blended])

    def _values(self, I: Array) -> Array:
        """Return the inputs from the values of the invariants, (invariants, n)."""
        y = I[self.table[:, 0]] * I[2] ** (-self.table[:, 1, None] / 6) - self.rest[:, None]
        y[LOG_J] = 0.5 * np.log(I[2])
        return np.vstack([y, *(blend(y) for blend in self.extras.blends)])
