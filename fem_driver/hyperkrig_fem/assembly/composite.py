"""One DOLFINx form made of fused kernels and FFCx's kernels, which any assembler can take."""

import gc
import math
from collections.abc import Sequence
from typing import NamedTuple

import numba
import numpy as np
from dolfinx import fem
from ffcx.codegeneration.utils import numba_ufcx_kernel_signature
from numba.core.ccallback import CFunc

from hyperkrig_fem.assembly.intrinsics import Pointer, call_kernel
from hyperkrig_fem.assembly.terms import InternalWork
from hyperkrig_fem.compat.forms import CompiledIntegral, FormBuilder
from hyperkrig_fem.runtime.arrays import Indices


class Part(NamedTuple):
    """A fused term on some cells."""

    term: InternalWork
    cells: Indices
    subdomain: int | None = None
    """The subdomain of the rest of the form that has exactly these cells, if there is one."""


def compose(
    spaces: Sequence[fem.FunctionSpace], parts: Sequence[Part], rest: fem.Form | None = None
) -> fem.Form:
    """Return the form that is the sum of the parts and the rest. Collective.

    `spaces` has one space for a residual, and two for a Jacobian. The rest's integral over a part's
    subdomain is called from that part's kernel, so that a cell is inserted into the matrix only once.
    """
    size = math.prod(V.element.space_dimension for V in spaces)
    builder, cell = FormBuilder(rest), fem.IntegralType.cell
    keep_alive: list[object] = [part.term.state for part in parts]  # Kernels read them by address.
    for term, cells, subdomain in parts:
        call, absorbed = term.call(len(spaces)), []
        if subdomain is not None:
            absorbed = [i for i in builder.integrals if i[:2] == (cell, subdomain)]
            builder.integrals = [i for i in builder.integrals if i[:2] != (cell, subdomain)]
        w_offset, own = builder.add_coefficients(call.coefficients)
        c_offset = builder.add_constants(call.constants)
        factors_offset = builder.add_constants([constant for constant, _ in term.factors])
        address = call.address
        if w_offset or c_offset or term.factors or absorbed:
            powers, others = [power for _, power in term.factors], [i.address for i in absorbed]
            chain = _chain(address, w_offset, c_offset, factors_offset, powers, size, others)
            address = chain.address
            keep_alive.append(chain)
            gc.collect()  # Numba's compiler leaves reference cycles: see `warm_up`.
        used = [*sorted({k for integral in absorbed for k in integral.coefficients}), *own]
        builder.integrals.append(CompiledIntegral(cell, None, address, cells, used))
    return builder.build(spaces, keep_alive)


def _chain(
    fused: int, skip_w: int, skip_c: int, first: int, powers: list[int], size: int, rest: list[int]
) -> CFunc:
    """Compile a kernel that calls the fused one, scales its result, and then calls other kernels.

    Args:
        fused: The fused kernel's address.
        skip_w: The offset of its coefficients in `w`.
        skip_c: The offset of its constants in `c`.
        first: The offset in `c` of the constants that scale it.
        powers: The exponent of each of those.
        size: The number of entries in the element vector or matrix.
        rest: The addresses of FFCx's kernels, which add to `out`. The fused kernel overwrites it.
    """
    # The extra zero gives an empty array an integer type.
    count, exponents = len(powers), np.array([*powers, 0])
    further, addresses = len(rest), np.array([*rest, 0])

    def chain(
        out: Pointer, w: Pointer, c: Pointer, x: Pointer, entity: Pointer, perm: Pointer, _: Pointer
    ) -> None:
        call_kernel(fused, out, w, skip_w, c, skip_c, x, entity, perm)
        if count:
            scale = 1.0
            for k in range(count):
                scale *= c[first + k] ** exponents[k]
            for m in range(size):
                out[m] *= scale
        for k in range(further):
            call_kernel(addresses[k], out, w, 0, c, 0, x, entity, perm)

    signature = numba_ufcx_kernel_signature(np.float64, np.float64)
    return numba.cfunc(signature, error_model="numpy")(chain)
