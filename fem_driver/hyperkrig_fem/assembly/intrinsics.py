"""Low-level operations that the cell kernels need and Numba lacks. Only compiled code can call them."""

from collections.abc import Callable, Sequence

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

type Pointer = types.CPointer
type Values = Sequence[ir.Value]
type Typed = tuple[Signature, Callable[..., ir.Value | None]]
"""An intrinsic's signature, and the function that emits its LLVM code."""


@intrinsic(prefer_literal=True)
def stack(typing: Context, count: types.IntegerLiteral) -> Typed:
    """Allocate `count` doubles on the stack, and return a pointer. LLVM knows that nothing aliases them."""

    def emit(context: BaseContext, builder: ir.IRBuilder, *_: object) -> ir.Value:
        pointer = cgutils.alloca_once(builder, ir.DoubleType(), count.literal_value)
        pointer.align = 64
        return pointer

    return numba.types.CPointer(numba.float64)(count), emit


@intrinsic
def pointer_to(typing: Context, address: types.Float) -> Typed:
    """Return a pointer to doubles, from an address stored as a float, which is exact below 2⁵³."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Values) -> ir.Value:
        integer = builder.fptoui(values[0], cgutils.intp_t)
        return builder.inttoptr(integer, ir.DoubleType().as_pointer())

    return numba.types.CPointer(numba.float64)(numba.float64), emit


@intrinsic
def call_kernel(
    typing: Context, address: types.Integer, out: Pointer,
    w: Pointer, skip_w: types.Integer, c: Pointer, skip_c: types.Integer,
    x: Pointer, entity: Pointer, perm: Pointer,
) -> Typed:  # fmt: skip
    """Call the UFCx kernel at an address, with `w` and `c` advanced by `skip_w` and `skip_c` entries."""

    def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Values) -> None:
        address, out, w, skip_w, c, skip_c, *others = values
        given = [out, builder.gep(w, [skip_w]), builder.gep(c, [skip_c]), *others]
        given.append(cgutils.voidptr_t(None))
        kernel = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        builder.call(builder.inttoptr(address, kernel.as_pointer()), given)

    return numba.void(numba.intp, out, w, numba.intp, c, numba.intp, x, entity, perm), emit


def _contraction(scalar_factors: bool) -> Callable[..., None]:
    """Return an intrinsic for out[o] = Σ a[i + m di] b[j + m dj], summed over m < terms.

    Each indexed item is a row of `width` numbers, and products are taken entry by entry. With
    `scalar_factors`, the items of a are single numbers instead. A row is one explicit SIMD value, since
    LLVM would unroll so short a loop rather than vectorise it.
    """

    @intrinsic(prefer_literal=True)
    def contract(
        typing: Context, width: types.IntegerLiteral, terms: types.IntegerLiteral,
        out: Pointer, o: types.Integer,
        a: Pointer, i: types.Integer, di: types.Integer,
        b: Pointer, j: types.Integer, dj: types.Integer,
    ) -> Typed:  # fmt: skip
        size, index = width.literal_value, numba.intp
        row = ir.VectorType(ir.DoubleType(), size)

        def emit(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Values) -> None:
            def item(pointer: ir.Value, position: ir.Value) -> ir.Value:
                first = builder.gep(pointer, [builder.mul(position, position.type(size))])
                return builder.bitcast(first, row.as_pointer())

            out, o, a, i, di, b, j, dj = values[2:]
            total, zeros = row(-0.0), ir.VectorType(ir.IntType(32), size)(0)
            for _term in range(terms.literal_value):
                if scalar_factors:
                    scalar = builder.load(builder.gep(a, [i]))
                    one = builder.insert_element(row(None), scalar, i.type(0))
                    factor = builder.shuffle_vector(one, one, zeros)
                else:
                    factor = builder.load(item(a, i), align=8)
                term = builder.fmul(factor, builder.load(item(b, j), align=8), flags=["contract"])
                total = builder.fadd(total, term, flags=["contract"])
                i, j = builder.add(i, di), builder.add(j, dj)
            builder.store(total, item(out, o), align=8)

        return numba.void(width, terms, out, index, a, index, index, b, index, index), emit

    return contract


contract, combine = _contraction(scalar_factors=False), _contraction(scalar_factors=True)
"""Sums of rows times rows, and linear combinations of rows: see `_contraction`."""
