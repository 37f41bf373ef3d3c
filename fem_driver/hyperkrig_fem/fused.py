"""A cell kernel for the stiffness matrix, which DOLFINx's own assembler calls.

Generated code contracts the tangent anew for every pair of basis functions. This kernel contracts
it with each trial function once, and leaves the pairs to one matrix product. It serves
displacement-only solids in 3D and in the plane; the UFL form serves everything else.
"""

from functools import cache
from typing import TYPE_CHECKING, Any

from petsc4py import PETSc

import numba
import numpy as np
from dolfinx import cpp, fem
from ffcx.codegeneration.utils import numba_ufcx_kernel_signature

from hyperkrig_fem.arrays import VOIGT
from hyperkrig_fem.collective import warm_up
from hyperkrig_fem.compiled import cached, stack

if TYPE_CHECKING:
    from hyperkrig_fem.quadrature import QuadratureMaterial


def stiffness(u: fem.Function, material: "QuadratureMaterial", thickness: float = 1.0) -> Any:
    """The bilinear form of a material whose F is I + grad u. Collective."""
    V, points = u.function_space, material._points
    mesh, d = V.mesh, V.mesh.geometry.dim
    geometry = mesh.ufl_domain().ufl_coordinate_element().basix_element
    tables = [
        e.tabulate(1, points.reference)[1:, :, :, 0].swapaxes(0, 1)
        for e in (V.element.basix_element, geometry)
    ]
    S, D = material._columns(VOIGT[:d, :d].ravel())
    sizes = d, len(points.weights), *(t.shape[2] for t in tables), material._state.ufl_shape[0]
    layout = *sizes, tuple(S), tuple(column for row in D for column in row)
    warm_up(mesh.comm, lambda: _kernel(*layout))
    integral = (0, _kernel(*layout).address, points.cells, np.arange(2, dtype=np.int8))
    constants = np.concatenate([thickness * points.weights, *(t.ravel() for t in tables)])
    form = fem.form_cpp_class(np.float64)(
        [V._cpp_object] * 2,
        {fem.IntegralType.cell: [integral]},
        [u._cpp_object, material._state._cpp_object],
        [fem.Constant(mesh, constants)._cpp_object],
        False,
        [],
        mesh._cpp_object,
    )
    return fem.Form(form)


def assemble_sum(A: Any, forms: list[Any], bcs: Any) -> None:
    """Make A the sum of these forms, with the identity where `bcs` hold. Collective."""
    held = [bc._cpp_object for bc in bcs or []]
    A.zeroEntries()
    for form in forms:
        packed = fem.pack_constants(form), fem.pack_coefficients(form)
        cpp.fem.petsc.assemble_matrix(A, form._cpp_object, *packed, held)
    A.assemble(PETSc.Mat.AssemblyType.FLUSH)
    cpp.fem.petsc.insert_diagonal(A, forms[0].function_spaces[0], held, 1.0)
    A.assemble()


@cache
def _kernel(
    d: int, points: int, n: int, corners: int, width: int, S: tuple[int, ...], D: tuple[int, ...]
) -> Any:
    """Compiled for one element and rule, so that the small loops unroll."""
    S_column, D_column = np.array(S), np.array(D)
    dd, basis, shape = d * d, points, points + points * d * n
    g_size, T_size, K_size, A_size = points * d * n, points * d**3 * n, (n * d) ** 2, d**4

    @cached(
        numba.cfunc,
        numba_ufcx_kernel_signature(np.float64, np.float64),
        fastmath={"contract", "reassoc", "nsz"},
    )
    def tabulate(K: Any, w: Any, c: Any, x: Any, entity: Any, permutation: Any, data: Any) -> None:
        # g holds the gradients of the basis, and T the tangent contracted with them.
        g, T, product = stack(g_size), stack(T_size), stack(K_size)
        dX, adjugate, F = stack(dd), stack(dd), stack(dd)
        moduli, half, A = stack(A_size), stack(A_size), stack(A_size)
        for q in range(points):
            for i in range(d):
                for r in range(d):
                    total = 0.0
                    for a in range(corners):
                        total += x[3 * a + i] * c[shape + (q * d + r) * corners + a]
                    dX[i * d + r] = total
            for i in range(d):
                for r in range(d):
                    j, k, s, t = (i + 1) % d * d, (i + 2) % d * d, (r + 1) % d, (r + 2) % d
                    if d == 3:
                        adjugate[r * d + i] = dX[j + s] * dX[k + t] - dX[j + t] * dX[k + s]
                    else:
                        adjugate[r * d + i] = dX[j + s] * (1 if i == r else -1)
            det = 0.0
            for r in range(d):
                det += dX[r] * adjugate[r * d]
            for J in range(d):
                for a in range(n):
                    total = 0.0
                    for r in range(d):
                        total += c[basis + (q * d + r) * n + a] * adjugate[r * d + J]
                    g[(q * d + J) * n + a] = total * (1 / det)
                for i in range(d):
                    total = 1.0 if i == J else 0.0
                    for a in range(n):
                        total += w[d * a + i] * g[(q * d + J) * n + a]
                    F[i * d + J] = total

            # A_JikL = F_iI F_kK D_IJKL + δ_ik S_JL, times the weight.
            state, volume = d * n + q * width, abs(det) * c[q]
            for m in range(A_size):
                moduli[m] = volume * w[state + D_column[m]]
            for IJ in range(dd):
                for k in range(d):
                    for L in range(d):
                        total = 0.0
                        for m in range(d):
                            total += F[k * d + m] * moduli[IJ * dd + m * d + L]
                        half[IJ * dd + k * d + L] = total
            for J in range(d):
                for i in range(d):
                    for kL in range(dd):
                        total = 0.0
                        for I in range(d):
                            total += F[i * d + I] * half[(I * d + J) * dd + kL]
                        A[(J * d + i) * dd + kL] = total
                    for L in range(d):
                        A[(J * d + i) * dd + i * d + L] += volume * w[state + S_column[J * d + L]]
            for Jik in range(d * dd):
                for b in range(n):
                    total = 0.0
                    for L in range(d):
                        total += A[Jik * d + L] * g[(q * d + L) * n + b]
                    T[(q * d * dd + Jik) * n + b] = total
        np.dot(
            numba.carray(g, (points * d, n)).T,
            numba.carray(T, (points * d, dd * n)),
            numba.carray(product, (n, dd * n)),
        )
        for ai in range(n * d):
            for b in range(n):
                for k in range(d):
                    K[(ai * n + b) * d + k] = product[(ai * d + k) * n + b]

    return tabulate
