"""The stages that lead from C to invariants, and from derivatives by invariants to S and D.

Points go through in blocks that stay in the cache. Scratch arrays have the point as their last
axis, so every innermost loop runs over points and is vectorised.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hyperkrig.kernels.checks import pivots
from hyperkrig.kernels.runtime import kernel, stage
from hyperkrig.polynomials import Polynomial, Table, tabulate
from hyperkrig.tensors import COLUMN, DC_DE, ROW, VOIGT, Array, Indices

BLOCK = 64
_FULL = VOIGT.ravel().copy()
_FULL_TANGENT = (6 * _FULL[:, None] + _FULL).ravel()
_PLAIN = np.arange(36)


class Invariants(NamedTuple):
    """k polynomials of C with their derivatives by the strain e.

    The table's rows are the k values, the 6 k first derivatives, and the second derivatives that
    are not zero. Each row of `curved` gives the (invariant, v, w) of one of those, with v ≤ w.
    """

    k: int
    table: Table
    curved: Indices


def differentiate(polynomials: Sequence[Polynomial]) -> Invariants:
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

    c: Array
    det: Array
    T: Array
    monomials: Array
    rows: Array
    gradient: Array
    hessian: Array
    S: Array
    D: Array
    work: Array


def scratch_for(invariants: Invariants) -> Scratch:
    k, table = invariants.k, invariants.table
    sizes = (6, 1, 36, len(table.parent), len(table.start) - 1, k, k * k, 6, 36, 6 * max(k, 6))
    return Scratch(*(rows_of_points(size) for size in sizes))


def rows_of_points(rows: int) -> Array:
    """Zeros of shape (rows, BLOCK) that start on a cache line."""
    memory = np.zeros(rows * BLOCK + 8)
    offset = -memory.ctypes.data % 64 // 8
    return memory[offset : offset + rows * BLOCK].reshape(rows, BLOCK)


@stage
def clear(rows: Array, n: int) -> None:
    for r in range(len(rows)):
        for p in range(n):
            rows[r, p] = 0.0


@stage
def add_product(out: Array, r: int, a: Array, i: int, b: Array, j: int, n: int) -> None:
    """out[r] += a[i] b[j]."""
    for p in range(n):
        out[r, p] += a[i, p] * b[j, p]


@stage
def dot6(out: Array, r: int, a: Array, i: int, da: int, b: Array, j: int, db: int, n: int) -> None:
    """out[r] = Σ a[i + m da] b[j + m db], over m < 6."""
    for p in range(n):
        total = 0.0
        for m in range(6):
            total += a[i + m * da, p] * b[j + m * db, p]
        out[r, p] = total


@stage
def evaluate_table(table: Table, rows: int, x: Array, monomials: Array, out: Array, n: int) -> None:
    """The first `rows` polynomials of a table at x."""
    for p in range(n):
        monomials[0, p] = 1.0
    for m in range(1, len(table.parent)):
        parent, factor = table.parent[m], table.factor[m]
        for p in range(n):
            monomials[m, p] = monomials[parent, p] * x[factor, p]
    column, coefficient = table.column, table.coefficient
    for r in range(rows):
        for p in range(n):
            out[r, p] = 0.0
        for t in range(table.start[r], table.start[r + 1], 4):
            i, j, k, l = column[t], column[t + 1], column[t + 2], column[t + 3]
            a, b, c, d = coefficient[t], coefficient[t + 1], coefficient[t + 2], coefficient[t + 3]
            for p in range(n):
                pair = out[r, p] + a * monomials[i, p] + b * monomials[j, p]
                out[r, p] = pair + c * monomials[k, p] + d * monomials[l, p]


@stage
def load(C: Array, frames: Array, first: int, n: int, invariants: Invariants, s: Scratch) -> None:
    """Fill `s.rows` for the points from `first` on. `frames` holds none, one, or one for each."""
    c, det = s.c, s.det
    for p in range(n):
        for v in range(6):
            c[v, p] = C[first + p, ROW[v], COLUMN[v]]
        a, b, d = pivots(C, first + p)
        det[0, p] = a * b * d
    if len(frames):
        _to_material_axes(frames, first, n, s)
    evaluate_table(invariants.table, len(s.rows), c, s.monomials, s.rows, n)


@stage
def _to_material_axes(frames: Array, first: int, n: int, s: Scratch) -> None:
    """Make T with e′ = T e, and turn the strain rather than C, so that rest stays exactly rest."""
    c, T, work = s.c, s.T, s.work
    step = 1 if len(frames) > 1 else 0
    if step or T[0, 0] + T[1, 0] + T[2, 0] == 0:  # A single frame's T serves every block.
        for p in range(n):
            for i in range(9):
                work[i, p] = frames[(first + p) * step, i // 3, i % 3]
        for v in range(6):
            i, j, half = 3 * ROW[v], 3 * COLUMN[v], 1 / DC_DE[v]
            for w in range(6):
                k, l = ROW[w], COLUMN[w]
                for p in range(n):
                    pair = work[i + k, p] * work[j + l, p] + work[i + l, p] * work[j + k, p]
                    T[6 * v + w, p] = half * pair
    for v in range(6):
        rest, half = DC_DE[v] - 1, 1 / DC_DE[v]
        for p in range(n):
            work[v, p] = (c[v, p] - rest) * half
    for v in range(6):
        dot6(c, v, T, 6 * v, 1, work, 0, 1, n)
        for p in range(n):
            c[v, p] = c[v, p] * DC_DE[v] + (DC_DE[v] - 1)


@stage
def chain_stress(k: int, n: int, s: Scratch) -> None:
    """S = Σ ψ_j dI_j/de."""
    clear(s.S, n)
    for j in range(k):
        for v in range(6):
            add_product(s.S, v, s.gradient, j, s.rows, k + 6 * j + v, n)


@stage
def chain_tangent(invariants: Invariants, n: int, s: Scratch) -> None:
    """The upper triangle of D = Σ ψ_ij dI_i/de ⊗ dI_j/de + Σ ψ_j d²I_j/de²."""
    k, start = invariants.k, invariants.table.start
    clear(s.work, n)
    clear(s.D, n)
    for j in range(k):
        for v in range(6):
            row = k + 6 * j + v
            if start[row + 1] > start[row]:
                for i in range(k):
                    add_product(s.work, 6 * i + v, s.hessian, k * i + j, s.rows, row, n)
    for j in range(k):
        for v in range(6):
            row = k + 6 * j + v
            if start[row + 1] > start[row]:
                for w in range(v, 6):
                    add_product(s.D, 6 * v + w, s.work, 6 * j + w, s.rows, row, n)
    curved = invariants.curved
    for t in range(len(curved)):
        add_product(
            s.D, 6 * curved[t, 1] + curved[t, 2], s.gradient, curved[t, 0], s.rows, 7 * k + t, n
        )


@stage
def _mirror(D: Array, n: int) -> None:
    for v in range(6):
        for w in range(v):
            for p in range(n):
                D[6 * v + w, p] = D[6 * w + v, p]


@stage
def _write(rows: Array, layout: Indices, first: int, n: int, out: Array) -> None:
    for p in range(n):
        for m in range(out.shape[1]):
            out[first + p, m] = rows[np.uint64(layout[m]), p]


@stage
def store(
    turned: bool, symmetric: bool, first: int, n: int, s: Scratch, S: Array, D: Array
) -> None:
    """Turn back to global axes and write out. S has 6 or 9 columns, and D has 0, 36 or 81."""
    if turned:
        for v in range(6):
            dot6(s.work, v, s.T, v, 6, s.S, 0, 1, n)
    _write(s.work if turned else s.S, _FULL if S.shape[1] == 9 else _PLAIN, first, n, S)
    if D.shape[1] == 0:
        return
    if symmetric:
        _mirror(s.D, n)
    if turned:
        for v in range(6):
            for w in range(6):
                dot6(s.work, 6 * v + w, s.D, 6 * v, 1, s.T, w, 6, n)
        for v in range(6):
            for w in range(v if symmetric else 0, 6):
                dot6(s.D, 6 * v + w, s.T, v, 6, s.work, w, 6, n)
        if symmetric:
            _mirror(s.D, n)
    _write(s.D, _FULL_TANGENT if D.shape[1] == 81 else _PLAIN, first, n, D)


@stage
def finish(
    invariants: Invariants, turned: bool, first: int, n: int, s: Scratch, S: Array, D: Array
) -> None:
    """From the energy's derivatives by the invariants, in `s`, to the outputs."""
    chain_stress(invariants.k, n, s)
    if D.shape[1]:
        chain_tangent(invariants, n, s)
    store(turned, True, first, n, s, S, D)


@kernel
def table_rows(C: Array, frames: Array, invariants: Invariants, s: Scratch, out: Array) -> None:
    """The first rows of the invariants' table, into `out` of shape (rows, points)."""
    for first in range(0, len(C), BLOCK):
        n = min(BLOCK, len(C) - first)
        load(C, frames, first, n, invariants, s)
        for r in range(len(out)):
            for p in range(n):
                out[r, first + p] = s.rows[r, p]


@kernel
def from_derivatives(
    C: Array,
    frames: Array,
    invariants: Invariants,
    gradient: Array,
    hessian: Array,
    s: Scratch,
    S: Array,
    D: Array,
) -> None:
    """S and D from an energy's gradient (k, points) and Hessian (k², points) by the invariants."""
    for first in range(0, len(C), BLOCK):
        n = min(BLOCK, len(C) - first)
        load(C, frames, first, n, invariants, s)
        for r in range(len(gradient)):
            for p in range(n):
                s.gradient[r, p] = gradient[r, first + p]
        for r in range(len(hessian)):
            for p in range(n):
                s.hessian[r, p] = hessian[r, first + p]
        finish(invariants, len(frames) > 0, first, n, s, S, D)


def invariant_values(invariants: Invariants, C: Array, frames: Array, rows: int = 0) -> Array:
    """The values (k, points), or as many `rows` of the table as asked for."""
    out = np.empty((rows or invariants.k, len(C)))
    table_rows(C, frames, invariants, scratch_for(invariants), out)
    return out
