"""Explicit SIMD for Numba: a value that holds one number for each of 16 points.

Kernels written with `Lanes` read like scalar formulas, and every operation becomes vector
instructions. Left to find such loops itself, LLVM keeps the sums in memory and runs several times
slower.

This module teaches Numba the type. A function marked `@intrinsic` can be called only in a kernel,
and without its first argument. Its body runs at compile time, and returns a signature with a
function that emits the LLVM instructions.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Protocol, Self

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.pythonapi import PythonAPI
from numba.core.typing import Context, Signature
from numba.extending import (
    NativeValue,
    intrinsic,
    models,
    overload,
    register_model,
    typeof_impl,
    unbox,
)

from hyperkrig.mechanics.tensors import Array

WIDTH = 16

type _Emit = Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value | None]
type _Intrinsic = tuple[Signature, _Emit]

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_QUARTET = ir.VectorType(_DOUBLE, 4)


class Lanes(Protocol):
    """WIDTH numbers, and the arithmetic that kernels may do with them."""

    def __add__(self, other: Self | float, /) -> Self: ...
    def __radd__(self, other: Self | float, /) -> Self: ...
    def __sub__(self, other: Self | float, /) -> Self: ...
    def __rsub__(self, other: Self | float, /) -> Self: ...
    def __mul__(self, other: Self | float, /) -> Self: ...
    def __rmul__(self, other: Self | float, /) -> Self: ...
    def __truediv__(self, other: Self | float, /) -> Self: ...
    def __rtruediv__(self, other: Self | float, /) -> Self: ...


class _Unboxing(Protocol):
    """The context that Numba hands to a function that converts a Python object."""

    builder: ir.IRBuilder
    pyapi: PythonAPI


class Rows:
    """Scratch memory. In a kernel, `rows[i]` reads and writes the i-th of its `Lanes`."""

    def __init__(self, count: int) -> None:
        self._memory = np.zeros(count * WIDTH + 8)
        # The first address in it that is aligned to a cache line of 64 bytes.
        self.address = -(-self._memory.ctypes.data // 64) * 64

    def __getitem__(self, index: int) -> Lanes:
        raise TypeError("Rows can be read only inside a kernel.")

    def __setitem__(self, index: int, value: Lanes | float) -> None:
        raise TypeError("Rows can be written only inside a kernel.")


class _LanesType(types.Type):
    """Numba's type for `Lanes`, which is an LLVM vector."""

    pass


class _RowsType(types.Type):
    """Numba's type for `Rows`, which is a pointer to such vectors."""

    pass


_LANES, _ROWS = _LanesType("Lanes"), _RowsType("Rows")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_RowsType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR.as_pointer())
)
typeof_impl.register(Rows)(lambda *_: _ROWS)


@unbox(_RowsType)
def _unbox_rows(kind: types.Type, rows: ir.Value, c: _Unboxing) -> NativeValue:
    """Convert a Python `Rows` to its pointer, as a kernel is called."""
    address = c.pyapi.object_getattr_string(rows, "address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _VECTOR.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


def _shuffle(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, picks: list[int]) -> ir.Value:
    """Emit the vector of the elements `picks` of a and b, joined end to end."""
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, len(picks)), picks))


def _widen(
    context: BaseContext, builder: ir.IRBuilder, value: ir.Value, kind: types.Type
) -> ir.Value:
    """Emit a value as `Lanes`: unchanged if it is that already, or else the number in every lane."""
    if kind == _LANES:
        return value
    one = builder.insert_element(
        _VECTOR(None), context.cast(builder, value, kind, types.float64), _INDEX(0)
    )
    return _shuffle(builder, one, one, [0] * WIDTH)


def _arithmetic(
    instruction: Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value],
    *functions: Callable[..., object],
) -> None:
    """Make `functions` emit this binary instruction in a kernel, if either operand is `Lanes`."""

    @intrinsic
    def apply(typing: Context, a: types.Type, b: types.Type) -> _Intrinsic:
        def emit(
            context: BaseContext,
            builder: ir.IRBuilder,
            signature: Signature,
            values: Sequence[ir.Value],
        ) -> ir.Value:
            return instruction(
                builder, *(_widen(context, builder, *p) for p in zip(values, (a, b), strict=True))
            )

        return _LANES(a, b), emit

    for function in functions:
        overload(function)(lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None)


_FUSED = ("contract",)
"""LLVM's flag that lets a multiplication and an addition fuse."""
_arithmetic(lambda b, x, y: b.fadd(x, y, flags=_FUSED), operator.add, operator.iadd)
_arithmetic(lambda b, x, y: b.fsub(x, y, flags=_FUSED), operator.sub, operator.isub)
_arithmetic(lambda b, x, y: b.fmul(x, y, flags=_FUSED), operator.mul, operator.imul)
_arithmetic(lambda b, x, y: b.fdiv(x, y), operator.truediv)


def least[T: (Array, Lanes)](a: T, b: T | float) -> T:
    """Return the elementwise minimum of arrays or of lanes. Only arrays reach this body."""
    return np.minimum(a, b)  # type: ignore[call-overload]


def greatest[T: (Array, Lanes)](a: T, b: T | float) -> T:
    """Return the elementwise maximum of arrays or of lanes. Only arrays reach this body."""
    return np.maximum(a, b)  # type: ignore[call-overload]


_arithmetic(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y), least)
_arithmetic(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y), greatest)


@intrinsic
def filled(typing: Context, number: types.Type) -> _Intrinsic:
    """Return the number in every lane."""
    return _LANES(number), lambda context, builder, _, values: _widen(
        context, builder, values[0], number
    )


@intrinsic
def _get(typing: Context, rows: types.Type, index: types.Type) -> _Intrinsic:
    """Return `rows[index]`."""
    return _LANES(rows, types.intp), lambda _, builder, __, v: builder.load(
        builder.gep(v[0], [v[1]]), align=64
    )


@intrinsic
def _set(typing: Context, rows: types.Type, index: types.Type, value: types.Type) -> _Intrinsic:
    """Set `rows[index]` to lanes, or to a number in every lane."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, v: Sequence[ir.Value]
    ) -> None:
        builder.store(_widen(context, builder, v[2], value), builder.gep(v[0], [v[1]]), align=64)

    return types.void(rows, types.intp, value), emit


overload(operator.getitem)(
    lambda rows, i: (lambda rows, i: _get(rows, i)) if rows == _ROWS else None
)
overload(operator.setitem)(
    lambda rows, i, x: (lambda rows, i, x: _set(rows, i, x)) if rows == _ROWS else None
)


@intrinsic
def numbers(typing: Context, rows: types.Type, index: types.Type) -> _Intrinsic:
    """Return a pointer to the plain numbers of `rows[index]`, for access to single lanes."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, v: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.bitcast(builder.gep(v[0], [v[1]]), _DOUBLE.as_pointer())

    return types.CPointer(types.float64)(rows, types.intp), emit


@intrinsic
def split_exponent(typing: Context, x: types.Type) -> _Intrinsic:
    """Return m and k with x = m 2^k, where m lies between √½ and √2."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, v: Sequence[ir.Value]
    ) -> ir.Value:
        bits = builder.bitcast(v[0], _INTEGERS)
        # The constant is the bits of 1 less those of √½, so the exponent steps up at m = √2.
        k = builder.lshr(builder.add(bits, _INTEGERS(0x00095F619980C433)), _INTEGERS(52))
        m = builder.sub(bits, builder.shl(builder.sub(k, _INTEGERS(1023)), _INTEGERS(52)))
        # The bits of 2^52 + k, since AVX2 cannot convert 64-bit integers.
        shifted = builder.bitcast(builder.or_(k, _INTEGERS(0x4330000000000000)), _VECTOR)
        pair = builder.bitcast(m, _VECTOR), builder.fsub(shifted, _VECTOR(2.0**52 + 1023))
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(_LANES, 2)(x), emit


@intrinsic
def nearest_power_of_two(typing: Context, x: types.Type) -> _Intrinsic:
    """Return 2^k and k, for the whole number k that is nearest to x."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, v: Sequence[ir.Value]
    ) -> ir.Value:
        # Adding this rounds x, and leaves the biased exponent k + 1023 in the lowest bits.
        magic = _VECTOR(1.5 * 2.0**52 + 1023)
        rounded = builder.fadd(v[0], magic)
        power = builder.shl(builder.bitcast(rounded, _INTEGERS), _INTEGERS(52))
        pair = builder.bitcast(power, _VECTOR), builder.fsub(rounded, magic)
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(_LANES, 2)(x), emit


@intrinsic
def error_function(typing: Context, x: types.Type) -> _Intrinsic:
    """Return erf x, from the C library, lane by lane."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, v: Sequence[ir.Value]
    ) -> ir.Value:
        kind, result = ir.FunctionType(_DOUBLE, [_DOUBLE]), v[0]
        erf = cgutils.get_or_insert_function(builder.module, kind, "erf")
        for p in map(_INDEX, range(WIDTH)):
            value = builder.call(erf, [builder.extract_element(v[0], p)])
            result = builder.insert_element(result, value, p)
        return result

    return _LANES(x), emit


@intrinsic
def prefetch(typing: Context, array: types.Type, offset: types.Type) -> _Intrinsic:
    """Start to fetch the cache line of `array.flat[offset]`, for writing. It may lie past the end."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, v: Sequence[ir.Value]
    ) -> None:
        data = context.make_array(array)(context, builder, v[0]).data
        address = builder.bitcast(builder.gep(data, [v[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INDEX(1), _INDEX(3), _INDEX(1)])

    return types.void(array, types.intp), emit


def _quartet(
    context: BaseContext,
    builder: ir.IRBuilder,
    kind: types.Type,
    array: ir.Value,
    row: ir.Value,
    column: ir.Value,
) -> ir.Value:
    """Emit a pointer to array[row, column : column + 4]."""
    view = context.make_array(kind)(context, builder, array)
    pointer = cgutils.get_item_pointer(context, builder, kind, view, [row, column])
    return builder.bitcast(pointer, _QUARTET.as_pointer())


def _transpose(
    builder: ir.IRBuilder, a: ir.Value, b: ir.Value, c: ir.Value, d: ir.Value
) -> list[ir.Value]:
    """Emit the transpose of the 4 × 4 matrix whose rows are a, b, c and d."""
    even, odd = (
        [_shuffle(builder, x, y, picks) for x, y in ((a, b), (c, d))]
        for picks in ([0, 4, 2, 6], [1, 5, 3, 7])
    )
    return [
        _shuffle(builder, pair[0], pair[1], picks)
        for picks in ([0, 1, 4, 5], [2, 3, 6, 7])
        for pair in (even, odd)
    ]


@intrinsic
def gather(typing: Context, array: types.Type, rows: types.Type, column: types.Type) -> _Intrinsic:
    """Return the four Lanes array[rows, column : column + 4], for an array of WIDTH row numbers."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, v: Sequence[ir.Value]
    ) -> ir.Value:
        indices = context.make_array(rows)(context, builder, v[1]).data
        picked = [builder.load(builder.gep(indices, [_INDEX(p)])) for p in range(WIDTH)]
        loaded = [
            builder.load(_quartet(context, builder, array, v[0], row, v[2]), align=8)
            for row in picked
        ]
        columns = []
        for parts in zip(
            *(_transpose(builder, *loaded[p : p + 4]) for p in range(0, WIDTH, 4)), strict=True
        ):
            while len(parts) > 1:
                picks = list(range(2 * parts[0].type.count))
                parts = tuple(
                    _shuffle(builder, parts[i], parts[i + 1], picks)
                    for i in range(0, len(parts), 2)
                )
            columns.append(parts[0])
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_LANES, 4)(array, rows, types.intp), emit


@intrinsic
def scatter(
    typing: Context, array: types.Type, first: types.Type, column: types.Type, four: types.Type
) -> _Intrinsic:
    """Write four Lanes to array[first : first + WIDTH, column : column + 4]."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, v: Sequence[ir.Value]
    ) -> None:
        columns = cgutils.unpack_tuple(builder, v[3])
        for p in range(0, WIDTH, 4):
            parts = [_shuffle(builder, x, x, list(range(p, p + 4))) for x in columns]
            for i, part in enumerate(_transpose(builder, *parts)):
                row = builder.add(v[1], v[1].type(p + i))
                builder.store(part, _quartet(context, builder, array, v[0], row, v[2]), align=8)

    return types.void(array, types.intp, types.intp, four), emit
