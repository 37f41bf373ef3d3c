"""The stages that lead from C to invariants, and from an energy's derivatives by them to S and D.

Points are processed in blocks of `WIDTH`, one in each SIMD lane, so that a block's scratch memory
stays in the first-level cache. `first` is always the index of a block's first point.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import typeof

from hyperkrig.kernels.checks import pivots
from hyperkrig.kernels.lanes import WIDTH, Lanes, Rows, filled, gather, numbers, prefetch, scatter
from hyperkrig.kernels.runtime import kernel, stage
from hyperkrig.mechanics.polynomials import Polynomial, Table, tabulate
from hyperkrig.mechanics.tensors import COLUMN, DC_DE, ROW, VOIGT, Array, Indices

IN_ORDER = np.arange(6)
"""A layout for `write`, as are the next three. Each gives the scratch row of each output column:
here for S in Voigt form, then for the full S, D in Voigt form, and the full D."""
_FULL = VOIGT.ravel().copy()
_UPPER = np.array([6 * min(v, w) + max(v, w) for v in range(6) for w in range(6)])
_FULL_TANGENT = _UPPER[(6 * _FULL[:, None] + _FULL).ravel()]


class Invariants(NamedTuple):
    """k polynomials of C with their derivatives by the strain e.

    The table's rows are the k values, the 6 k first derivatives, and the second derivatives that
    are not zero. Each row of `curved` gives the (invariant, v, w) of one of those, with v ≤ w.
    """

    k: int
    table: Table
    curved: Indices


def differentiate(polynomials: Sequence[Polynomial]) -> Invariants:
    """Return the table of these polynomials of C, with their first and second derivatives by e."""
    first = [[p.derivative(v) * DC_DE[v] for v in range(6)] for p in polynomials]
    second = {
        (j, v, w): derivative
        for j, row in enumerate(first)
        for v in range(6)
        for w in range(v, 6)
        if (derivative := row[v].derivative(w) * DC_DE[w]).terms
    }
    rows = [*polynomials, *(p for row in first for p in row), *second.values()]
    curved = np.array(list(second), dtype=np.int64).reshape(-1, 3)
    return Invariants(len(polynomials), tabulate(rows), curved)


class Scratch(NamedTuple):
    """One block's working memory."""

    picks: Indices
    """A row number for each lane, for `gather`."""
    c: Rows
    """C in Voigt form and material axes, then det C."""
    T: Rows
    """The 6 × 6 rotation that gives the strain in material axes as T e."""
    monomials: Rows
    rows: Rows
    """The values of the rows of `Invariants.table`."""
    gradient: Rows
    """The energy's k derivatives by the invariants. `hessian` has the k × k second derivatives."""
    hessian: Rows
    S: Rows
    D: Rows
    work: Rows


# Without this, Numba works out the type of each field at every call, which outlasts a small batch.
Scratch._numba_type_ = typeof(Scratch(np.zeros(WIDTH, dtype=np.int64), *[Rows(1)] * 9))  # type: ignore[attr-defined]


def scratch_for(invariants: Invariants) -> Scratch:
    """Allocate the working memory for these invariants."""
    k, table = invariants.k, invariants.table
    sizes = (7, 36, len(table.parent), len(table.start) - 1, k, k * k, 6, 36, 6 * max(k, 6))
    return Scratch(np.zeros(WIDTH, dtype=np.int64), *map(Rows, sizes))


@stage
def clear(rows: Rows, count: int) -> None:
    """Set the first `count` rows to zero."""
    for r in range(count):
        rows[r] = 0.0


@stage
def _dot6(a: Rows, i: int, da: int, b: Rows, j: int, db: int) -> Lanes:
    """Return Σ a[i + m da] b[j + m db], over m < 6."""
    total = a[i] * b[j]
    for m in range(1, 6):
        total += a[i + m * da] * b[j + m * db]
    return total


@stage
def evaluate_table(table: Table, count: int, x: Rows, monomials: Rows, out: Rows) -> None:
    """Fill `out` with the first `count` polynomials of a table at x."""
    monomials[0] = 1.0
    for m in range(1, len(table.parent)):
        monomials[m] = monomials[table.parent[m]] * x[table.factor[m]]
    t = np.uint64(0)
    for r in range(count):
        even, odd = filled(0), filled(0)  # Two sums, so that one need not wait for the other.
        while t < np.uint64(table.start[r + 1]):
            even += table.coefficient[t] * monomials[table.column[t]]
            t += np.uint64(1)
            odd += table.coefficient[t] * monomials[table.column[t]]
            t += np.uint64(1)
        out[r] = even + odd


@stage
def _read(tensors: Array, first: int, s: Scratch) -> tuple[Lanes, ...]:
    """Return the nine components of a block of tensors (n, 9). A short block repeats its last point."""
    for p in range(WIDTH):
        s.picks[p] = min(first + p, len(tensors) - 1)
    return (
        *gather(tensors, s.picks, 0),
        *gather(tensors, s.picks, 4),
        gather(tensors, s.picks, 5)[3],
    )


@stage
def load(
    C: Array, frames: Array, first: int, invariants: Invariants, count: int, s: Scratch
) -> None:
    """Read a block of C, rotate it to material axes, and evaluate the first `count` of `s.rows`.

    C is (n, 9). `frames` has no rows, one for all points, or one for each, as in `States`.
    """
    c = s.c
    c[0], c[5], c[4], _, c[1], c[3], _, _, c[2] = _read(C, first, s)
    a, b, d = pivots(c[0], c[1], c[2], c[3], c[4], c[5])
    c[6] = a * b * d
    if len(frames):
        if len(frames) > 1 or first == 0:
            _make_rotation(frames, first, s)
        # Rotate the strain rather than C, so that rest stays exactly rest.
        for v in range(6):
            s.work[v] = (c[v] - 1) * 0.5 if v < 3 else c[v]
        for v in range(6):
            strain = _dot6(s.T, 6 * v, 1, s.work, 0, 1)
            c[v] = 1 + 2 * strain if v < 3 else strain
    evaluate_table(invariants.table, count, c, s.monomials, s.rows)


@stage
def _make_rotation(frames: Array, first: int, s: Scratch) -> None:
    """Fill `s.T` from a block's material axes."""
    R = s.work
    R[0], R[1], R[2], R[3], R[4], R[5], R[6], R[7], R[8] = _read(frames, first, s)
    for v in range(6):
        i, j, half = 3 * ROW[v], 3 * COLUMN[v], 1 / DC_DE[v]
        for w in range(6):
            k, l = ROW[w], COLUMN[w]
            s.T[6 * v + w] = half * (R[i + k] * R[j + l] + R[i + l] * R[j + k])


@stage
def _chain(k: int, v: int, x: Rows, start: int, s: Scratch) -> Lanes:
    """Return Σ x[start + j] dI_j/de_v over the k invariants. The usual three terms need no loop."""
    total = s.rows[k + v] * x[start]
    if k > 1:
        total += s.rows[k + v + 6] * x[start + 1]
    if k > 2:
        total += s.rows[k + v + 12] * x[start + 2]
    for j in range(3, k):
        total += s.rows[k + v + 6 * j] * x[start + j]
    return total


@stage
def _chain_tangent(invariants: Invariants, s: Scratch) -> None:
    """Fill the upper triangle of D = Σ ψ_ij dI_i/de ⊗ dI_j/de + Σ ψ_j d²I_j/de²."""
    k, curved = invariants.k, invariants.curved
    for w in range(6):
        for i in range(k):
            s.work[i] = _chain(k, w, s.hessian, k * i, s)
        for v in range(w + 1):
            s.D[6 * v + w] = _chain(k, v, s.work, 0, s)
    for t in range(len(curved)):
        s.D[6 * curved[t, 1] + curved[t, 2]] += s.gradient[curved[t, 0]] * s.rows[7 * k + t]


@stage
def write(rows: Rows, layout: Indices, first: int, out: Array) -> None:
    """Copy a block's results out: out[first + p, m] is lane p of rows[layout[m]]."""
    count, width = min(WIDTH, len(out) - first), out.shape[1]
    if count == WIDTH and width >= 4:
        for start in range(0, width, 4):
            m = min(start, width - 4)
            four = rows[layout[m]], rows[layout[m + 1]], rows[layout[m + 2]], rows[layout[m + 3]]
            scatter(out, first, m, four)
            # The hardware cannot predict this order of writing, so prefetch part of the next block.
            for ahead in range(0, 4 * WIDTH, 8):
                prefetch(out, (first + WIDTH) * width + WIDTH * start + ahead)
    else:
        for m in range(width):
            for p in range(count):
                out[first + p, m] = numbers(rows, layout[m])[p]


@stage
def read(table: Array, first: int, picks: Indices, rows: Rows) -> None:
    """Copy a block in: lane p of rows[m] is table[first + p, m]. A short block repeats its last point."""
    width = table.shape[1]
    for p in range(WIDTH):
        picks[p] = min(first + p, len(table) - 1)
    if width >= 4:
        for start in range(0, width, 4):
            m = min(start, width - 4)
            rows[m], rows[m + 1], rows[m + 2], rows[m + 3] = gather(table, picks, m)
    else:
        for m in range(width):
            for p in range(WIDTH):
                numbers(rows, m)[p] = table[picks[p], m]


@stage
def write_response(S: Rows, D: Rows, first: int, S_out: Array, D_out: Array) -> None:
    """Write a block's S (n, 6 or 9), and D (n, 36 or 81) from its upper triangle."""
    write(S, _FULL if S_out.shape[1] == 9 else IN_ORDER, first, S_out)
    write(D, _FULL_TANGENT if D_out.shape[1] == 81 else _UPPER, first, D_out)


@stage
def finish(
    invariants: Invariants, rotated: bool, first: int, s: Scratch, S: Array, D: Array
) -> None:
    """Write a block's S (n, 6 or 9) and D (n, 0, 36 or 81), from `s.gradient` and `s.hessian`.

    If `rotated`, they are first taken back from the material's axes to the global ones.
    """
    for v in range(6):
        s.S[v] = _chain(invariants.k, v, s.gradient, 0, s)
    if rotated:
        for v in range(6):
            s.work[v] = _dot6(s.T, v, 6, s.S, 0, 1)
    write(s.work if rotated else s.S, _FULL if S.shape[1] == 9 else IN_ORDER, first, S)
    if D.shape[1] == 0:
        return
    _chain_tangent(invariants, s)
    if rotated:
        for m in range(36):
            s.D[m] = s.D[_UPPER[m]]
        for v in range(6):
            for w in range(6):
                s.work[6 * v + w] = _dot6(s.D, 6 * v, 1, s.T, w, 6)
        for v in range(6):
            for w in range(v, 6):
                s.D[6 * v + w] = _dot6(s.T, v, 6, s.work, w, 6)
    write(s.D, _FULL_TANGENT if D.shape[1] == 81 else _UPPER, first, D)


@kernel
def _table_rows(C: Array, frames: Array, invariants: Invariants, s: Scratch, out: Array) -> None:
    """Fill `out` (n, rows) with the first rows of the invariants' table."""
    layout = np.arange(out.shape[1])
    for first in range(0, len(C), WIDTH):
        load(C, frames, first, invariants, len(layout), s)
        write(s.rows, layout, first, out)


@kernel
def _from_derivatives(
    C: Array, frames: Array, invariants: Invariants, slopes: Array, s: Scratch, S: Array, D: Array
) -> None:
    """Fill S and D from `slopes` (k + k², n): the gradient by the invariants, then the Hessian."""
    k = invariants.k
    for first in range(0, len(C), WIDTH):
        load(C, frames, first, invariants, len(invariants.table.start) - 1, s)
        for r in range(len(slopes)):
            lanes = numbers(s.gradient, r) if r < k else numbers(s.hessian, r - k)
            for p in range(min(WIDTH, len(C) - first)):
                lanes[p] = slopes[r, first + p]
        finish(invariants, len(frames) > 0, first, s, S, D)


def flat(tensors: Array) -> Array:
    """Return tensors (n, 3, 3) as the kernels take them, (n, 9)."""
    return tensors.reshape(len(tensors), 9)


def invariant_values(invariants: Invariants, C: Array, frames: Array, rows: int = 0) -> Array:
    """Return the invariants' values (k, n), or the first `rows` rows of their table."""
    out = np.empty((len(C), rows or invariants.k))
    _table_rows(flat(C), flat(frames), invariants, scratch_for(invariants), out)
    return out.T.copy()


def from_derivatives(
    invariants: Invariants,
    C: Array,
    frames: Array,
    gradient: dict[int, Array],
    hessian: dict[tuple[int, int], Array],
    S: Array,
    D: Array,
) -> None:
    """Fill S and D from an energy's derivatives by the invariants, given as a `Jet` holds them."""
    k = invariants.k
    slopes = np.zeros((k + k * k, len(C)))
    for i, slope in gradient.items():
        slopes[i] = slope
    for (i, j), curvature in hessian.items():
        slopes[k + k * i + j] = slopes[k + k * j + i] = curvature
    _from_derivatives(flat(C), flat(frames), invariants, slopes, scratch_for(invariants), S, D)
