"""The basis functions, whose weighted sum is the learned energy.

The basis holds splines of each single input (see `inputs.py`), followed by monomials that couple
several inputs. A monomial's variables are "faded" inputs z, which equal y / extent within a range
and level off outside it, so that the coupling stays bounded.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from hyperkrig.kernels.blocks import differentiate
from hyperkrig.kernels.energy import Blends, Energy
from hyperkrig.kernels.splines import Splines, fade, hermite_pieces
from hyperkrig.mechanics.polynomials import Polynomial, tabulate
from hyperkrig.mechanics.tensors import Array, Indices
from hyperkrig.models.inputs import LOG_J, Inputs, J


@dataclass(frozen=True)
class Basis:
    """A basis as plain tables, so that a saved model does not depend on how training chose it."""

    knots: Array
    """The rising knots of each input's splines, (inputs, knots)."""
    splines: Array
    """Each spline's value, slope and curvature at the knots, (inputs, knots, 3, functions). It is
    quintic between the knots, and quadratic beyond them."""
    joint: Indices = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    """The indices of the inputs that the monomials couple."""
    fades: Array = field(default_factory=lambda: np.empty((0, 5)))
    """How each of those is faded, (joint, 5): see `Energy.fades`."""
    exponents: Indices = field(default_factory=lambda: np.empty((0, 0), dtype=np.int64))
    """The exponents of the monomials, (monomials, joint)."""

    @property
    def spline_count(self) -> int:
        return self.splines.shape[0] * self.splines.shape[3]

    def __len__(self) -> int:
        return self.spline_count + len(self.exponents)

    def values(self, y: Array) -> Array:
        """Return each spline's value, (n, splines), at the inputs y (inputs, n)."""
        return self._splines(y, 0).reshape(y.shape[1], -1)

    def slopes(self, y: Array, dy: Array) -> Array:
        """Return each function's directional derivatives, (n, r, functions).

        They are taken at the inputs y (inputs, n), along r directions dy (n, r, inputs).
        """
        single = (dy[..., None] * self._splines(y, 1)[:, None]).reshape(*dy.shape[:2], -1)
        if not len(self.joint):
            return single
        z, z_slope, _ = self._faded(y)
        joint = (dy[..., self.joint] * z_slope[:, None]) @ self._partials(self._monomials(z))
        return np.concatenate([single, joint[..., self._closure[0]]], axis=2)

    def summed_slopes(self, y: Array, dy: Array) -> Array:
        """Return the sum of `slopes` over the points, (r, functions), for dy (inputs, r, n).

        It sums powers of the inputs, and so never forms each function at each point.
        """
        from scipy.sparse import csc_array

        columns, count = [], y.shape[1]
        for x, dx, knots, (origins, coefficients) in zip(
            y, dy, self.knots, self._pieces, strict=True
        ):
            piece, size = np.searchsorted(knots, x, side="right"), len(knots) + 1
            powers = np.vander(x - origins[piece, 0], 5, increasing=True)
            rows = piece[:, None] + size * np.arange(5)
            table = csc_array(
                (powers.ravel(), rows.ravel(), 5 * np.arange(count + 1)), (5 * size, count)
            )
            columns.append((table @ dx.T).T @ polyder(coefficients).reshape(5 * size, -1))
        if len(self.joint):
            own, powers, lower = self._closure
            z, z_slope, _ = self._faded(y)
            moments = (dy[self.joint] * z_slope.T[:, None]).reshape(-1, count) @ self._monomials(z)
            moments = moments.reshape(len(self.joint), dy.shape[1], -1)
            lowered = np.take_along_axis(moments, lower[:, None], axis=2)
            columns.append((lowered * powers[:, None]).sum(axis=0)[:, own])
        return np.concatenate(columns, axis=1)

    def curvatures(self, y: Array, dy: Array, ddy: Array) -> Array:
        """Return each function's second derivative along a curve through each point, (n, functions).

        The curves pass through y (inputs, n) with the derivatives dy and ddy (n, inputs).
        """
        single = dy[..., None] ** 2 * self._splines(y, 2) + ddy[..., None] * self._splines(y, 1)
        if not len(self.joint):
            return single.reshape(len(dy), -1)
        z, z_slope, z_curvature = self._faded(y)
        dz = (z_slope * dy[:, self.joint])[:, None]
        ddz = (z_slope * ddy[:, self.joint] + z_curvature * dy[:, self.joint] ** 2)[:, None]
        partials = self._partials(self._monomials(z))
        joint = dz @ self._partials((dz @ partials)[:, 0]) + ddz @ partials
        return np.concatenate([single.reshape(len(dy), -1), joint[:, 0, self._closure[0]]], axis=1)

    def compile(self, inputs: Inputs, weights: Array, bulk_modulus: float) -> Energy:
        """Return the kernel's tables for the weighted sum of the functions plus κ/4 (J² − 1 − 2 ln J)."""
        count = self.spline_count
        total = np.einsum("jkdf,jf->jkd", self.splines, weights[:count].reshape(len(inputs), -1))
        knots, one = self.knots.copy(), np.ones(self.knots.shape[1])
        if bulk_modulus and not total[[LOG_J, J]].any():
            # Data at constant volume can leave knots a rounding error apart, which spoil a curvature.
            knots[[LOG_J, J]] = (np.arange(len(one)) - len(one) // 2) / 8
        t, x = knots[LOG_J], knots[J]
        total[LOG_J] -= bulk_modulus / 2 * np.stack([t, one, 0 * one], axis=1)
        total[J] += bulk_modulus / 2 * np.stack([x + x * x / 2, 1 + x, one], axis=1)

        varied = self.exponents[weights[count:] != 0].any(axis=0)
        g = Polynomial.from_powers(self.exponents[:, varied], weights[count:])

        # The kernel gets only the inputs, and the invariants, on which the sum depends.
        needed = np.flatnonzero(total.any(axis=(1, 2))).tolist()
        blends = [j for j in needed if j in inputs.blends]
        blended = sorted({i for j in blends for i in inputs.blend(j).variables})
        used = sorted({LOG_J, *needed, *self.joint[varied], *blended} - set(blends))
        own = list(dict.fromkeys(inputs.table[used, 0]))
        rows = [
            p for j in blends for p in inputs.blend(j).renamed(blended).derivatives(len(blended))
        ]
        return Energy(
            invariants=differentiate([inputs.invariants[a].polynomial for a in own]),
            inputs=np.array([(own.index(a), b) for a, b in inputs.table[used]]),
            rest=inputs.rest[used],
            splines=Splines.through(knots[used + blends], total[used + blends]),
            joint=np.searchsorted(used, self.joint[varied]),
            fades=self.fades[varied],
            series=tabulate(g.derivatives(varied.sum())),
            blends=Blends(np.searchsorted(used, blended), tabulate(rows)) if blends else None,
        )

    @cached_property
    def _pieces(self) -> list[tuple[Array, Array]]:
        """The origins and coefficients of each input's splines, as from `hermite_pieces`."""
        return [
            hermite_pieces(k[:, None], data)
            for k, data in zip(self.knots, self.splines, strict=True)
        ]

    def _splines(self, y: Array, order: int) -> Array:
        """Return the splines' derivatives of one order, (n, inputs, functions)."""
        columns = []
        for x, knots, (origins, coefficients) in zip(y, self.knots, self._pieces, strict=True):
            piece = np.searchsorted(knots, x, side="right")
            derivative = polyder(coefficients, order)[:, piece]
            columns.append(polyval(x[:, None] - origins[piece], derivative, tensor=False))
        return np.stack(columns, axis=1)

    def _faded(self, y: Array) -> tuple[Array, ...]:
        """Return the faded inputs z with their first and second derivatives by y, each (n, joint)."""
        *ends, extent = self.fades.T
        return tuple(part / extent for part in fade(y[self.joint].T, *ends))

    @cached_property
    def _closure(self) -> tuple[Indices, Indices, Indices]:
        """The set of all monomials that divide one of the basis's, which is closed under derivatives.

        The three tables are the positions in that set of the basis's own monomials; the set's
        exponents (joint, set); and the position of each member once a variable's exponent is
        lowered by one (joint, set).
        """
        units = np.eye(len(self.joint), dtype=np.int64)
        powers = np.concatenate([0 * units[:1], self.exponents])
        for unit in units:
            lowered = [np.maximum(powers - k * unit, 0) for k in range(powers.max() + 1)]
            powers = np.unique(np.concatenate(lowered), axis=0)
        position = {row.tobytes(): i for i, row in enumerate(powers)}
        own, *lower = (
            np.array([position[row.tobytes()] for row in rows], dtype=np.int64)
            for rows in (self.exponents, *(np.maximum(powers - unit, 0) for unit in units))
        )
        return own, powers.T.copy(), np.array(lower)

    def _monomials(self, z: Array) -> Array:
        """Return the value at z (n, joint) of each monomial of `_closure`, (n, monomials)."""
        _, powers, lower = self._closure
        values = np.ones((powers.shape[1], len(z)))
        for m, i in enumerate(powers.argmax(axis=0)[1:], start=1):
            values[m] = values[lower[i, m]] * z[:, i]
        return values.T.copy()

    def _partials(self, monomials: Array) -> Array:
        """Return the derivatives (n, joint, monomials) by z, from the values (n, monomials)."""
        _, powers, lower = self._closure
        return np.take(monomials, lower, axis=1) * powers
