"""Numba kernels for the work on each quadrature point that NumPy would do too slowly.

S and D are in Voigt form, in the order of `PAIRS`, and D acts on engineering shear strains.
"""

import numpy as np
from numpy.typing import NDArray

from hyperkrig_fem.runtime.arrays import PAIRS, VOIGT, Array, Indices
from hyperkrig_fem.runtime.compiled import cached_njit

_ROW, _COLUMN = np.array(PAIRS).T.copy()
"""The tensor indices of each Voigt component."""


@cached_njit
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


@cached_njit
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


@cached_njit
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


@cached_njit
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


@cached_njit
def eliminate_volume(
    C: Array,
    C_model: Array,
    theta: Array,
    p: Array,
    growth: float,
    relief: float,
    kappa: float,
    own: bool,
    S: Array,
    D: Array,
    change: Array,
    defect: Array,
) -> None:
    """Turn a model's S̃ (n, 6) and D̃ (n, 6, 6) at C̃ = r C into those of `mixed/energy.py`'s Ψ, in place.

    It takes one Newton step for θ, which is exact unless the response to volume is the model's `own`.
    That step goes to `change`, and g, dg/dE and dg/dp after it to `defect` (n, 8). With B = C⁻¹,
    t = S̃ : C̃ / 3 and the whole pressure π = p − κa g, at a fixed θ,

        S = r S̃ − (t + π J) B
        D = r² D̃ − right ⊗ B − B ⊗ left + (C̃ : D̃ : C̃ / 9 + 2 t / 3 − π J + κa J²) B ⊗ B
            + (t + π J) (B_ik B_jl + B_il B_jk)

    where right = r (D̃ : C̃ + 2 S̃) / 3 and left = r (C̃ : D̃ + 2 S̃) / 3. These two differ for a model
    without an energy. To these come the derivatives of κa = `growth` x² − `relief`, with x = Ī1 / 3, whose
    first is x′ = 2/3 (J^(−2/3) I − x B). Eliminating θ then takes m ⊗ m / k from D, with m = dS/dθ
    and k = d²Ψ/dθ².
    """
    B, c, right, left = np.empty(6), np.empty(6), np.empty(6), np.empty(6)
    m_right, m_left, dx = np.empty(6), np.empty(6), np.empty(6)
    for n in range(len(C)):
        for v in range(6):
            i, j = _ROW[v], _COLUMN[v]
            k, l, m, o = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
            B[v] = C[n, k, m] * C[n, l, o] - C[n, k, o] * C[n, l, m]
            c[v] = C_model[n, i, j] * (1 if v < 3 else 2)
        det = C[n, 0, 0] * B[0] + C[n, 0, 1] * B[5] + C[n, 0, 2] * B[4]
        r, J, t, CDC = C_model[n, 0, 0] / C[n, 0, 0], np.sqrt(det), 0.0, 0.0
        q = 1 / np.cbrt(det)
        x = q * (C[n, 0, 0] + C[n, 1, 1] + C[n, 2, 2]) / 3
        kappa_a = growth * x * x - relief
        for v in range(6):
            B[v] *= 1 / det
            dx[v] = 2 / 3 * (q * (v < 3) - x * B[v])
            t += S[n, v] * c[v] / 3
            a, b = 0.0, 0.0
            for w in range(6):
                a += D[n, v, w] * c[w]
                b += D[n, w, v] * c[w]
            CDC += a * c[v]
            right[v], left[v] = r * (a + 2 * S[n, v]) / 3, r * (b + 2 * S[n, v]) / 3

        by_model = 1 / theta[n] if own else 0.0
        softness = 1 / (kappa_a + ((CDC / 9 - t / 3) * by_model**2 if own else kappa))  # 1 / k
        change[n] = step = -softness * (t * by_model + p[n] - kappa_a * (J - theta[n]))
        g, mean = J - theta[n] - step, CDC / 9 + 2 * t / 3
        piJ = (p[n] - kappa_a * g) * J
        defect[n, 0], defect[n, 7] = g, softness
        by_x, by_x_and_g = growth * x * g * g, 2 * growth * x * g  # Of κa/2 g²
        for v in range(6):
            from_model = (right[v] - mean * B[v]) * by_model
            from_augmentation = kappa_a * J * B[v] + by_x_and_g * dx[v]
            m_right[v] = from_model - from_augmentation
            m_left[v] = (left[v] - mean * B[v]) * by_model - from_augmentation
            defect[n, 1 + v] = J * B[v] + softness * m_left[v]
            S[n, v] = r * S[n, v] - (t + piJ) * B[v] + from_model * step + by_x * dx[v]
            # The terms of x″, and of the product of x′ and g′, that have a factor B.
            right[v] += 4 / 9 * by_x * q * (v < 3) - by_x_and_g * J * dx[v]
            left[v] += (2 / 3 * by_x - by_x_and_g * J) * dx[v]
        BB_factor, crossed_factor = mean - piJ + kappa_a * det, t + piJ + 2 / 3 * by_x * x
        for v in range(6):
            i, j = _ROW[v], _COLUMN[v]
            for w in range(6):
                k, l = _ROW[w], _COLUMN[w]
                crossed = B[VOIGT[i, k]] * B[VOIGT[j, l]] + B[VOIGT[i, l]] * B[VOIGT[j, k]]
                fixed = r * r * D[n, v, w] - right[v] * B[w] - B[v] * left[w]
                fixed += BB_factor * B[v] * B[w] + crossed_factor * crossed
                fixed += growth * g * g * dx[v] * dx[w]
                D[n, v, w] = fixed - softness * m_right[v] * m_left[w]
