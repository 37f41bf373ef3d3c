"""Numba kernels for the work on each quadrature point that NumPy would do too slowly.

S and D are in Voigt form, in the order of `PAIRS`, and D acts on engineering shear strains.
"""

import numba
import numpy as np
from numpy.typing import NDArray

from hyperkrig_fem.runtime.arrays import PAIRS, VOIGT, Array, Indices
from hyperkrig_fem.runtime.compiled import cached

_ROW, _COLUMN = np.array(PAIRS).T.copy()
"""The tensor indices of each Voigt component."""


@cached(numba.njit)
def cauchy_green(F: Array, C: Array) -> int:
    """Write Fᵀ F to C, both (cells, points, 3, 3). Return the first inadmissible cell, or −1.

    It stops at a cell that is inverted, crushed flat, stretched about 10⁴ times, or NaN. The test is
    made here because C alone cannot show an inversion.
    """
    for c in range(F.shape[0]):
        for q in range(F.shape[1]):
            J = 0.0
            for i in range(3):
                j, k = (i + 1) % 3, (i + 2) % 3
                J += F[c, q, 0, i] * (F[c, q, 1, j] * F[c, q, 2, k] - F[c, q, 1, k] * F[c, q, 2, j])
                for m in range(3):
                    C[c, q, i, m] = (
                        F[c, q, 0, i] * F[c, q, 0, m]
                        + F[c, q, 1, i] * F[c, q, 1, m]
                        + F[c, q, 2, i] * F[c, q, 2, m]
                    )
            trace = C[c, q, 0, 0] + C[c, q, 1, 1] + C[c, q, 2, 2]
            # A cell so flat that C is singular counts too.
            if not (J > 1e-7 * trace * np.sqrt(trace) and trace < 1e8):
                return c
    return -1


@cached(numba.njit)
def pack(
    C: Array,
    psi: Array,
    S: Array,
    D: Array,
    layout: tuple[NDArray[np.uint64], ...],
    rows: Indices,
    state: Array,
) -> None:
    """Write E, S, D and ψ of each point to its row of a `QuadratureState`.

    Args:
        C: (points, 9).
        psi: (points,). The NaN of a model without an energy is stored as zero.
        S: (points, 6).
        D: (points, 36).
        layout: The columns of C, of S and of D to store.
        rows: The row of `state` for each point.
        state: The table to write to, (rows, width).
    """
    from_C, from_S, from_D = layout
    count = len(from_S)
    for p in range(len(rows)):
        row, strain = state[rows[p]], 0.0
        for m in range(count):
            row[m] = (C[p, from_C[m]] - 1) / 2 if from_S[m] < 3 else C[p, from_C[m]]
            row[count + m] = S[p, from_S[m]]
            strain += abs(row[m])
        # At rest, round the stress to exactly zero. Otherwise the residual of an unloaded step is
        # rounding noise, which Newton cannot reduce by any relative tolerance.
        if strain == 0:
            for m in range(count, 2 * count):
                row[m] *= abs(row[m]) > 1e-10 * abs(D[p, 0])
        tangent = row[2 * count :]  # Spares Numba a test for a negative index in the loop.
        for m in range(len(from_D)):
            tangent[m] = D[p, from_D[m]]
        row[-1] = 0.0 if np.isnan(psi[p]) else psi[p]


@cached(numba.njit)
def push_forward(F: Array, S: Array) -> Array:
    """Return the Cauchy stress F S Fᵀ / J, (n, 3, 3), from F (n, 3, 3) and S (n, 6)."""
    sigma, P = np.empty_like(F), np.empty((3, 3))
    for n in range(len(F)):
        J = 0.0
        for i in range(3):
            j, k = (i + 1) % 3, (i + 2) % 3
            J += F[n, 0, i] * (F[n, 1, j] * F[n, 2, k] - F[n, 1, k] * F[n, 2, j])
            for m in range(3):
                P[i, m] = F[n, i, m] * S[n, m]
                for other in ((m + 1) % 3, (m + 2) % 3):
                    P[i, m] += F[n, i, other] * S[n, 6 - m - other]
        for i in range(3):
            for m in range(3):
                kirchhoff = P[i, 0] * F[n, m, 0] + P[i, 1] * F[n, m, 1] + P[i, 2] * F[n, m, 2]
                sigma[n, i, m] = kirchhoff / J
    return sigma


@cached(numba.njit)
def isochoric_part(C: Array) -> Array:
    """Return C̄ = J^(−2/3) C, (n, 3, 3)."""
    C_bar = np.empty_like(C)
    for n in range(len(C)):
        a, b, c, d, e, f = C[n, 0, 0], C[n, 1, 1], C[n, 2, 2], C[n, 1, 2], C[n, 0, 2], C[n, 0, 1]
        scale = 1 / np.cbrt(a * (b * c - d * d) + f * (d * e - f * c) + e * (f * d - b * e))
        for i in range(3):
            for j in range(3):
                C_bar[n, i, j] = scale * C[n, i, j]
    return C_bar


@cached(numba.njit)
def isochoric_to_total(C: Array, C_bar: Array, p: Array, S: Array, D: Array) -> None:
    """Turn a model's S̄ (n, 6) and D̄ (n, 6, 6) at C̄ into S and D of ψ(C̄) − p (J − 1), in place.

    This is the isochoric–volumetric split of the mixed formulation, with p (n,) held fixed. With
    r = J^(−2/3), B = C⁻¹ and t = S̄ : C̄ / 3,

        S = r S̄ − (t + p J) B
        D = r² D̄ − right ⊗ B − B ⊗ left + (C̄ : D̄ : C̄ / 9 + 2 t / 3 − p J) B ⊗ B
            + (t + p J) (B_ik B_jl + B_il B_jk)

    where right = r (D̄ : C̄ + 2 S̄) / 3 and left = r (C̄ : D̄ + 2 S̄) / 3. These two differ for a model
    without an energy.
    """
    B, c, right, left = np.empty(6), np.empty(6), np.empty(6), np.empty(6)
    for n in range(len(C)):
        for v in range(6):
            i, j = _ROW[v], _COLUMN[v]
            k, l, m, o = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
            B[v] = C_bar[n, k, m] * C_bar[n, l, o] - C_bar[n, k, o] * C_bar[n, l, m]
            c[v] = C_bar[n, i, j] * (1 if v < 3 else 2)
        r = C_bar[n, 0, 0] / C[n, 0, 0]
        pJ, t, CDC = p[n] / (r * np.sqrt(r)), 0.0, 0.0
        for v in range(6):
            B[v] *= r
            t += S[n, v] * c[v] / 3
            a, b = 0.0, 0.0
            for w in range(6):
                a += D[n, v, w] * c[w]
                b += D[n, w, v] * c[w]
            CDC += a * c[v]
            right[v], left[v] = r * (a + 2 * S[n, v]) / 3, r * (b + 2 * S[n, v]) / 3
        BB_factor = CDC / 9 + 2 * t / 3 - pJ
        for v in range(6):
            i, j = _ROW[v], _COLUMN[v]
            for w in range(6):
                k, l = _ROW[w], _COLUMN[w]
                crossed = B[VOIGT[i, k]] * B[VOIGT[j, l]] + B[VOIGT[i, l]] * B[VOIGT[j, k]]
                from_model = r * r * D[n, v, w] - right[v] * B[w] - B[v] * left[w]
                D[n, v, w] = from_model + BB_factor * B[v] * B[w] + (t + pJ) * crossed
            S[n, v] = r * S[n, v] - (t + pJ) * B[v]
