"""The fused kernel: the element residual and tangent stiffness of a material, for DOLFINx's assembler.

FFCx's code contracts the tangent anew for every pair of basis functions. This kernel contracts it
with each trial function once, and leaves the pairs to one matrix product. It serves 3D, plane and
axisymmetric solids. The pressure of the mixed formulation is already in the material's state.
"""

from functools import cache

import numba
import numpy as np
from ffcx.codegeneration.utils import numba_ufcx_kernel_signature
from numba.core.ccallback import CFunc

from hyperkrig_fem.assembly.intrinsics import Pointer, combine, contract, pointer_to, stack
from hyperkrig_fem.runtime.compiled import cached_cfunc


@cache
def kernel(
    rank: int,
    d: int,
    points: int,
    n: int,
    corners: int,
    width: int,
    columns: tuple[int, ...],
    axisymmetric: bool = False,
) -> CFunc:
    """Compile the kernel for one element and one quadrature rule, with the UFCx signature.

    Args:
        rank: 1 for the residual ∫ P : grad v, and 2 for its derivative by u.
        d: The dimension.
        points: The number of quadrature points in a cell.
        n: The number of the displacement's nodes in a cell.
        corners: The number of the geometry's nodes in a cell.
        width: The length of a point's row in the material's state.
        columns: The columns of S_IJ and of D_IJKL in that row. If axisymmetric, those of S_θθ,
            D_θθθθ, D_θθKL and D_IJθθ follow.
        axisymmetric: Whether F has the hoop stretch 1 + u_r / r, and the measure a factor 2 π r.

    `InternalWork.call` prepares what the kernel reads. `w` has the nodal displacements, (n, d), then
    the address of the cell's state. `x` has the geometry's nodes, (corners, 3). `c` has rows of
    `points` numbers: the quadrature weights; the reference gradients of the basis, (n, d), and of the
    geometry's basis, (corners, d); and if axisymmetric the values of the two bases.

    The work arrays are flat, with the quadrature point as the fastest index, so that each component of a
    tensor is one SIMD row. `out` is overwritten.
    """
    column, dd, nd = np.array(columns), d * d, n * d
    # The rows of `c` at which its tables start, and the place of S_θθ in `columns`.
    basis, shape, values = 1, 1 + nd, 1 + nd + corners * d
    hoop = dd + dd * dd
    K_size, h_size = nd**2, points * (n if axisymmetric else 1)
    F_size, A_size, g_size, T_size = (points * rows for rows in (dd, dd * dd, n * d, n * d * dd))

    signature = numba_ufcx_kernel_signature(np.float64, np.float64)

    @cached_cfunc(signature, fastmath={"contract", "reassoc", "nsz"})
    def tabulate(
        out: Pointer, w: Pointer, c: Pointer, x: Pointer, entity: Pointer, perm: Pointer, _: Pointer
    ) -> None:
        dX, inverse, F, S = stack(F_size), stack(F_size), stack(F_size), stack(F_size)
        volume, g, state = stack(points), stack(g_size), pointer_to(w[d * n])
        h, F_hoop = stack(h_size), stack(points)
        # The Jacobian dX of the cell's map, its inverse, and each point's share of the volume.
        # S, and later D, are loaded already multiplied by that volume.
        for i in range(d):
            for r in range(d):
                combine(points, corners, dX, i * d + r, x, i, 3, c, shape + r, d)
        for q in range(points):
            for i in range(d):
                for r in range(d):
                    j, k = (i + 1) % d * d * points + q, (i + 2) % d * d * points + q
                    s, t = (r + 1) % d * points, (r + 2) % d * points
                    if d == 3:
                        minor = dX[j + s] * dX[k + t] - dX[j + t] * dX[k + s]
                    else:
                        minor = dX[j + s] * (1 if i == r else -1)
                    inverse[(r * d + i) * points + q] = minor
            det = 0.0
            for r in range(d):
                det += dX[r * points + q] * inverse[r * d * points + q]
            volume[q] = abs(det) * c[q]
            if axisymmetric:  # h is the derivative of F_θθ by each node's radial displacement.
                radius, F_hoop[q] = 0.0, 1.0
                for a in range(corners):
                    radius += x[3 * a] * c[(values + n + a) * points + q]
                for a in range(n):
                    h[a * points + q] = c[(values + a) * points + q] / radius
                    F_hoop[q] += w[d * a] * h[a * points + q]
                volume[q] *= 2 * np.pi * radius
            for m in range(dd):
                inverse[m * points + q] *= 1 / det
                S[m * points + q] = volume[q] * state[q * width + column[m]]

        # g_aJ is the gradient of node a's basis function, and F = I + Σ u_a ⊗ g_a.
        for a in range(n):
            for J in range(d):
                contract(points, d, g, a * d + J, c, basis + a * d, 1, inverse, J, d)
        for i in range(d):
            for J in range(d):
                combine(points, n, F, i * d + J, w, i, d, g, J, d)
            for q in range(points):
                F[(i * d + i) * points + q] += 1
        tests = numba.carray(g, (n, d * points))
        if rank == 1:  # out_ai = Σ g_aJ P_iJ over J and the points, with P = F S.
            P = stack(F_size)
            for i in range(d):
                for J in range(d):
                    contract(points, d, P, i * d + J, F, i * d, 1, S, J, d)
            np.dot(tests, numba.carray(P, (d, d * points)).T, numba.carray(out, (n, d)))
            for q in range(points if axisymmetric else 0):
                P_hoop = volume[q] * F_hoop[q] * state[q * width + column[hoop]]
                for a in range(n):
                    out[a * d] += P_hoop * h[a * points + q]
            return

        # The first elasticity tensor: A_JikL = F_iI F_kK D_IJKL + δ_ik S_JL.
        D, FD, A = stack(A_size), stack(A_size), stack(A_size)
        for m in range(dd * dd):
            for q in range(points):
                D[m * points + q] = volume[q] * state[q * width + column[dd + m]]
        for IJ in range(dd):
            for k in range(d):
                for L in range(d):
                    contract(points, d, FD, IJ * dd + k * d + L, F, k * d, 1, D, IJ * dd + L, d)
        for J in range(d):
            for i in range(d):
                Ji = (J * d + i) * dd
                for kL in range(dd):
                    contract(points, d, A, Ji + kL, F, i * d, 1, FD, J * dd + kL, d * dd)
                for Lq in range(d * points):
                    A[(Ji + i * d) * points + Lq] += S[J * d * points + Lq]

        # T_Jqikb = A_JikL g_bL at each point q. Then K_aikb = Σ g_aJ T_Jqikb is one BLAS product.
        trials, T, K = stack(g_size), stack(T_size), stack(K_size)
        for Lq in range(d * points):
            for b in range(n):
                trials[Lq * n + b] = g[b * d * points + Lq]
        for J in range(d):
            for q in range(points):
                for ik in range(dd):
                    Jqik, first = (J * points + q) * dd + ik, (J * dd + ik) * d * points + q
                    combine(n, d, T, Jqik, A, first, points, trials, q, points)
        np.dot(tests, numba.carray(T, (d * points, dd * n)), numba.carray(K, (n, dd * n)))
        for ai in range(n * d):
            for b in range(n):
                for k in range(d):
                    out[(ai * n + b) * d + k] = K[(ai * d + k) * n + b]

        # If axisymmetric, add the terms in which the test or the trial function varies F_θθ.
        hoop_row, hoop_column = stack(nd), stack(nd)
        for q in range(points if axisymmetric else 0):
            at, scale = q * width, volume[q] * F_hoop[q]
            for ai in range(nd):
                hoop_row[ai] = hoop_column[ai] = 0.0
                for IJ in range(dd):
                    iI, aJ = ai % d * d + IJ // d, ai // d * d + IJ % d
                    strain = F[iI * points + q] * g[aJ * points + q]
                    hoop_row[ai] += scale * strain * state[at + column[hoop + 2 + IJ]]
                    hoop_column[ai] += scale * strain * state[at + column[hoop + 2 + dd + IJ]]
            S_hoop, D_hoop = state[at + column[hoop]], state[at + column[hoop + 1]]
            hoop_hoop = volume[q] * S_hoop + scale * F_hoop[q] * D_hoop
            for a in range(n):
                hoop_row[a * d] += hoop_hoop * h[a * points + q]
            for a in range(n):
                for bk in range(nd):
                    out[a * d * nd + bk] += h[a * points + q] * hoop_row[bk]
                    out[bk * nd + a * d] += h[a * points + q] * hoop_column[bk]

    return tabulate
