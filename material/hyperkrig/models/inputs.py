"""The inputs of the energy: ln J, J, each other invariant, plain and isochoric, and blends of them."""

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
"""The inputs that every symmetry starts with."""

_MIRRORS = (np.eye(3), np.diag([-1.0, 1, 1]), np.diag([1, -1.0, 1]))


@dataclass(frozen=True)
class Extras:
    """The inputs that training adds to a symmetry's own, as plain tables."""

    families: Array = field(default_factory=lambda: np.empty((0, 3, 3)))
    """A structure tensor H for each fibre family, in material axes. Its invariant is H : C."""
    powers: Indices = field(default_factory=lambda: np.empty((0, 0), dtype=np.int64))
    """(monomials, inputs)."""
    coefficients: Array = field(default_factory=lambda: np.empty((0, 0)))
    """(blends, monomials). A blend is a polynomial of the other inputs."""

    @classmethod
    def of(cls, families: Sequence[Array] = (), blends: Sequence[Polynomial] = ()) -> "Extras":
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
        """Whether tables from a file are fit for the kernel, for a symmetry with so many inputs."""
        return bool(
            len(self.families) <= 8
            and self.powers.shape[1] <= inputs
            and np.isin(self.powers, range(64)).all()
            and all(blend.variables for blend in self.blends)
        )

    @cached_property
    def blends(self) -> list[Polynomial]:
        return [Polynomial.from_powers(self.powers, row) for row in self.coefficients]


class Inputs:
    """y_0 = ln J, and y_j = I_a J^(−b/3) less its value at rest, for each row (a, b) of `table`.

    The blends of `extras` follow those.
    """

    def __init__(self, symmetry: Symmetry, extras: Extras | None = None) -> None:
        self.symmetry, self.extras = symmetry, extras or Extras()
        families = (Invariant("H : C", np.sum(C * H)) for H in self.extras.families)
        self.invariants = (*symmetry.invariants, *families)
        rows = [(2, 0), (2, 3)]
        for a, invariant in enumerate(self.invariants):
            if a != 2:
                rows += [(a, 0), (a, 2 * invariant.polynomial.degree)][: 1 + invariant.split]
        self.table: Indices = np.array(rows)
        own, root = self.table.T
        identity = to_voigt(np.eye(3))
        self.rest: Array = np.array([self.invariants[a].polynomial(identity) for a in own])
        self.blends = list(range(len(rows), len(rows) + len(self.extras.blends)))
        barred = np.flatnonzero((own != 2) & (root > 0)).tolist()
        self.isochoric: Indices = np.array(
            barred + [j for j in self.blends if set(self.blend(j).variables) <= set(barred)]
        )
        self.independent = [LOG_J, *(j for j in barred if own[j] in symmetry.isochoric)]
        """ln J and the isochoric inputs that fix a state with it."""
        self.plain = [LOG_J, *(rows.index((a, 0)) for a in symmetry.plain)]
        """ln J and the plain inputs that do."""
        self.fibres: list[int] = np.flatnonzero((own >= len(ISOTROPIC)) & (self.rest > 0)).tolist()
        """The squared stretches of material lines."""
        self.shears: list[int] = np.flatnonzero((own >= len(ISOTROPIC)) & (self.rest == 0)).tolist()
        self.families: list[int] = np.flatnonzero(own >= len(symmetry.invariants)).tolist()
        # Where each invariant goes under the group shows in its value at any one general state.
        general = from_voigt(np.sqrt([2, 3, 5, 0.07, 0.11, 0.13]))
        group = _MIRRORS if len(self.extras.families) > 1 else symmetry.group
        values = np.array(
            [[i.polynomial(to_voigt(R @ general @ R.T)) for i in self.invariants] for R in group]
        )
        orders = np.abs(values[:, :, None] - values[0]).argmin(axis=2).tolist()
        self.permutations: Indices = np.array(
            [[rows.index((order[a], b)) for a, b in rows] + self.blends for order in orders]
        )

    def blend(self, j: int) -> Polynomial:
        return self.extras.blends[j - len(self.table)]

    def orbit(self, j: int) -> list[int]:
        """The inputs that the symmetry exchanges with input j."""
        return sorted(set(self.permutations[:, j].tolist()))

    def exchanges(self, columns: list[int] | Indices) -> Indices:
        """The permutations that differ on these inputs, the identity first."""
        return self.permutations[
            np.sort(np.unique(self.permutations[:, columns], axis=0, return_index=True)[1])
        ]

    def __len__(self) -> int:
        return len(self.table) + len(self.blends)

    @cached_property
    def _compiled(self) -> blocks.Invariants:
        return blocks.differentiate([invariant.polynomial for invariant in self.invariants])

    def of(self, c: list[Jet[Array]]) -> list[Jet[Array]]:
        """The inputs, from the six components of C in material axes."""
        I = [invariant.polynomial(c) for invariant in self.invariants]
        roots = {b: ARRAY_JETS.power(I[2], -b / 6) for b in set(self.table[:, 1])}
        others = (
            I[a] * roots[b] - rest
            for (a, b), rest in zip(self.table[1:], self.rest[1:], strict=True)
        )
        y = [0.5 * ARRAY_JETS.log(I[2]), *others]
        return y + [blend(y) for blend in self.extras.blends]

    def values(self, states: States) -> Array:
        """The inputs, (inputs, n)."""
        return self._values(blocks.invariant_values(self._compiled, states.C, states.frames))

    def gradients(self, states: States) -> tuple[Array, Array]:
        """The inputs, and their derivatives (inputs, 6, n) by the strain in material axes."""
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
        y = I[self.table[:, 0]] * I[2] ** (-self.table[:, 1, None] / 6) - self.rest[:, None]
        y[LOG_J] = 0.5 * np.log(I[2])
        return np.vstack([y, *(blend(y) for blend in self.extras.blends)])
