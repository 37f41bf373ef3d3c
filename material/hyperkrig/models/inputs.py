"""The inputs of the energy: ln J, J, and each other invariant, plain and isochoric."""

from functools import cached_property

import numpy as np

from hyperkrig.jets import Jet, log
from hyperkrig.kernels import blocks
from hyperkrig.models.material import States
from hyperkrig.symmetry import Symmetry
from hyperkrig.tensors import Array, Indices, from_voigt, to_voigt

LOG_J, J = 0, 1


class Inputs:
    """y_0 = ln J, and y_j = I_a J^(−b/3) less its value at rest, for each row (a, b) of `table`."""

    def __init__(self, symmetry: Symmetry) -> None:
        self.symmetry = symmetry
        rows = [(2, 0), (2, 3)]
        for a, invariant in enumerate(symmetry.invariants):
            if a != 2:
                rows += [(a, 0), (a, 2 * invariant.polynomial.degree)][: 1 + invariant.split]
        self.table: Indices = np.array(rows)
        own, root = self.table.T
        identity = to_voigt(np.eye(3))
        self.rest: Array = np.array([symmetry.invariants[a].polynomial(identity) for a in own])
        self.isochoric: Indices = np.flatnonzero((own != 2) & (root > 0))
        self.independent = [
            LOG_J,
            *(j for j in self.isochoric.tolist() if own[j] in symmetry.isochoric),
        ]
        """ln J and the isochoric inputs that fix a state with it."""
        self.plain = [LOG_J, *(rows.index((a, 0)) for a in symmetry.plain)]
        """ln J and the plain inputs that do."""
        # Where each invariant goes under the group shows in its value at any one general state.
        C = from_voigt(np.sqrt([2, 3, 5, 0.07, 0.11, 0.13]))
        values = np.array(
            [
                [i.polynomial(to_voigt(R @ C @ R.T)) for i in symmetry.invariants]
                for R in symmetry.group
            ]
        )
        orders = np.abs(values[:, :, None] - values[0]).argmin(axis=2).tolist()
        self.permutations: Indices = np.array(
            [[rows.index((order[a], b)) for a, b in rows] for order in orders]
        )

    def exchanges(self, columns: list[int] | Indices) -> Indices:
        """The permutations that differ on these inputs, the identity first."""
        return self.permutations[
            np.sort(np.unique(self.permutations[:, columns], axis=0, return_index=True)[1])
        ]

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def invariants(self) -> blocks.Invariants:
        return blocks.differentiate(
            [invariant.polynomial for invariant in self.symmetry.invariants]
        )

    def of(self, c: list[Jet]) -> list[Jet]:
        """The inputs, from the six components of C in material axes."""
        I = [invariant.polynomial(c) for invariant in self.symmetry.invariants]
        roots = {b: I[2] ** (-b / 6) for b in set(self.table[:, 1])}
        others = (
            I[a] * roots[b] - rest
            for (a, b), rest in zip(self.table[1:], self.rest[1:], strict=True)
        )
        return [0.5 * log(I[2]), *others]

    def values(self, states: States) -> Array:
        """The inputs, (inputs, n)."""
        return self._values(blocks.invariant_values(self.invariants, states.C, states.frames))

    def gradients(self, states: States) -> tuple[Array, Array]:
        """The inputs, and their derivatives (inputs, 6, n) by the strain in material axes."""
        k = self.invariants.k
        rows = blocks.invariant_values(self.invariants, states.C, states.frames, 7 * k)
        I, dI = rows[:k, None], rows[k:].reshape(k, 6, -1)
        own, power = self.table[:, 0], -self.table[:, 1, None, None] / 6
        gradients = I[2] ** power * (dI[own] + power * I[own] * dI[2] / I[2])
        gradients[LOG_J] = dI[2] / (2 * I[2])
        return self._values(rows[:k]), gradients

    def _values(self, I: Array) -> Array:
        y = I[self.table[:, 0]] * I[2] ** (-self.table[:, 1, None] / 6) - self.rest[:, None]
        y[LOG_J] = 0.5 * np.log(I[2])
        return y
