"""A cell kernel for the stiffness matrix, which DOLFINx's own assembler calls.

Generated code contracts the tangent anew for every pair of basis functions. This kernel contracts
it with each trial function once, and leaves the pairs to one matrix product. It serves
displacement-only solids in 3D and in the plane; the UFL form serves everything else.
"""

from functools import cache
from typing import Any

import numba
import numpy as np
from dolfinx import fem
from ffcx.codegeneration.utils import numba_ufcx_kernel_signature

from hyperkrig_fem.arrays import VOIGT, Indices
from hyperkrig_fem.collective import on_root
from hyperkrig_fem.compiled import cached
from hyperkrig_fem.quadrature import QuadratureMaterial


def stiffness(
    u: fem.Function, material: QuadratureMaterial, cells: Indices, thickness: float
) -> Any:
    """The bilinear form of a material whose F is I + grad u, on these cells. Collective."""
    V, points = u.function_space, material._points
    mesh, d = V.mesh, V.mesh.geometry.dim
    geometry = mesh.ufl_domain().ufl_coordinate_element().basix_element
    tables = [
        e.tabulate(1, points.reference)[1:, :, :, 0].swapaxes(0, 1)
        for e in (V.element.basix_element, geometry)
    ]
    pairs = VOIGT[:d, :d].ravel()
    S_columns, D_columns = material._columns(pairs)
    sizes = [
        len(points.weights),
        tables[0].shape[2],
        tables[1].shape[2],
        material._state.ufl_shape[0],
    ]
    parts: list[Any] = [sizes, S_columns, D_columns, thickness * points.weights, *tables]
    constants = fem.Constant(mesh, np.concatenate([np.ravel(part) for part in parts], dtype=float))
    on_root(mesh.comm, lambda: _kernel(d).address)  # Rank 0 compiles, and the rest find it cached.
    integral = (0, _kernel(d).address, cells, np.arange(2, dtype=np.int8))
    form = fem.form_cpp_class(np.float64)(
        [V._cpp_object] * 2,
        {fem.IntegralType.cell: [integral]},
        [u._cpp_object, material._state._cpp_object],
        [constants._cpp_object],
        False,
        [],
        mesh._cpp_object,
    )
    return fem.Form(form)


@cache
def _kernel(d: int) -> Any:
    dd = d * d

    @cached(
        numba.cfunc,
        numba_ufcx_kernel_signature(np.float64, np.float64),
        fastmath={"contract", "reassoc", "nsz"},
    )
    def tabulate(K_: Any, w: Any, c: Any, x: Any, entity: Any, permutation: Any, data: Any) -> None:
        points, n, corners, width = int(c[0]), int(c[1]), int(c[2]), int(c[3])
        weights = 4 + dd + dd * dd
        basis = weights + points
        shape = basis + points * d * n
        g, T = np.empty((points * d, n)), np.empty((points * d, d * n * d))
        small, A, half = np.empty((3, d, d)), np.empty((d, d, d, d)), np.empty((d, d, d, d))
        for q in range(points):
            # small holds dX/dξ, its inverse, and F.
            for i in range(d):
                for r in range(d):
                    total = 0.0
                    for a in range(corners):
                        total += x[3 * a + i] * c[shape + (q * d + r) * corners + a]
                    small[0, i, r] = total
            for i in range(d):
                for r in range(d):
                    j, k, s, t = (i + 1) % d, (i + 2) % d, (r + 1) % d, (r + 2) % d
                    if d == 3:
                        small[1, r, i] = (
                            small[0, j, s] * small[0, k, t] - small[0, j, t] * small[0, k, s]
                        )
                    else:
                        small[1, r, i] = small[0, j, s] * (1 if i == r else -1)
            det = 0.0
            for r in range(d):
                det += small[0, 0, r] * small[1, r, 0]
            for J in range(d):
                for a in range(n):
                    total = 0.0
                    for r in range(d):
                        total += c[basis + (q * d + r) * n + a] * small[1, r, J]
                    g[q * d + J, a] = total * (1 / det)
                for i in range(d):
                    total = 1.0 if i == J else 0.0
                    for a in range(n):
                        total += w[d * a + i] * g[q * d + J, a]
                    small[2, i, J] = total

            # A_iJkL = F_iI D_IJKL F_kK + δ_ik S_JL, times the weight.
            state, volume = d * n + q * width, abs(det) * c[weights + q]
            for IJ in range(dd):
                for L in range(d):
                    for k in range(d):
                        total = 0.0
                        for K in range(d):
                            total += (
                                w[state + int(c[4 + dd + IJ * dd + K * d + L])] * small[2, k, K]
                            )
                        half[IJ // d, IJ % d, L, k] = total
            for J in range(d):
                for L in range(d):
                    stress = w[state + int(c[4 + J * d + L])]
                    for i in range(d):
                        for k in range(d):
                            total = stress if i == k else 0.0
                            for I in range(d):
                                total += small[2, i, I] * half[I, J, L, k]
                            A[J, i, L, k] = volume * total
            for J in range(d):
                for i in range(d):
                    for b in range(n):
                        for k in range(d):
                            total = 0.0
                            for L in range(d):
                                total += A[J, i, L, k] * g[q * d + L, b]
                            T[q * d + J, (i * n + b) * d + k] = total
        np.dot(g.T, T, numba.carray(K_, (n, d * n * d)))

    return tabulate
