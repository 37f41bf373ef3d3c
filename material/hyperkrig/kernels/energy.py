"""The energy model's kernel, fused from C to ψ, S and D.

    ψ = Σ f_j(y_j) + g(z),    y_0 = ln J,    y_j = I_a J^(−b/3) − (its value at rest)

Each f_j is a piecewise quintic, and g is a polynomial of some of the inputs, z = fade(y) / extent.
"""

import math
from typing import NamedTuple

import numpy as np

from hyperkrig.kernels.blocks import (
    BLOCK,
    Invariants,
    Scratch,
    clear,
    evaluate_table,
    finish,
    load,
    rows_of_points,
)
from hyperkrig.kernels.runtime import kernel, stage
from hyperkrig.polynomials import Table
from hyperkrig.tensors import Array, Indices

_I3 = 2


class Energy(NamedTuple):
    """A fitted energy, laid out for the kernel."""

    inputs: Indices
    """(inputs, 2): the a and b of each input."""
    rest: Array
    starts: Array
    """(inputs, a power of two): where each piece begins, padded with infinity."""
    pieces: Array
    """(inputs, pieces, 7): a piece's origin, then its coefficients in rising order."""
    joint: Indices
    """The inputs of g."""
    fades: Array
    """(joint, 5): the arguments of `fade` after y, then the extent."""
    series: Table
    """g, its gradient, and the upper triangle of its Hessian by rows."""


class EnergyScratch(NamedTuple):
    y: Array
    by_own: Array
    """dy/dI_a."""
    by_volume: Array
    """dy/dI3."""
    roots: Array
    """J^(−b/3) for b ≤ 4, then 1 / I3."""
    f: Array
    slope: Array
    curvature: Array
    z: Array
    z_slope: Array
    z_curvature: Array
    monomials: Array
    g: Array
    piece: Indices


def energy_scratch(energy: Energy) -> EnergyScratch:
    y, z, table = len(energy.inputs), len(energy.joint), energy.series
    sizes = (y, y, y, 6, 1, y, y, z, z, z, len(table.parent), len(table.start) - 1)
    return EnergyScratch._make([*map(rows_of_points, sizes), np.zeros(BLOCK, dtype=np.uint64)])


def fade(
    y: Array, low: float, high: float, below: float, above: float
) -> tuple[Array, Array, Array]:
    """z, z′ and z″ of a map that is y on [low, high] and levels off over `below` and `above`."""
    u = np.minimum(np.maximum((y - high) * (1 / above), 0.0), 1.0)
    v = np.minimum(np.maximum((low - y) * (1 / below), 0.0), 1.0)
    w = u + v
    width = above * u - below * v
    z = np.minimum(np.maximum(y, low), high) + width * (1 - w * w * (1 - w / 2))
    return z, 1 - w * w * (3 - 2 * w), 6 * (w - 1) * (u * (1 / above) - v * (1 / below))


_fade = stage(fade)


def hermite_pieces(knots: Array, data: Array) -> tuple[Array, Array]:
    """The quintics that match value, slope and curvature at the knots, with quadratics beyond.

    From knots (k, ...) and data (k, 3, ...) come each piece's origin (k + 1, ...) and its
    coefficients in rising order (6, k + 1, ...).
    """
    f, slope, half = data[:, 0], data[:, 1], data[:, 2] / 2
    h = np.diff(knots, axis=0)
    a = (f[1:] - f[:-1] - h * (slope[:-1] + h * half[:-1])) / h**3
    b = (slope[1:] - slope[:-1] - 2 * h * half[:-1]) / h**2
    c = (half[1:] - half[:-1]) / h
    higher = [10 * a - 4 * b + c, (7 * b - 15 * a - 2 * c) / h, (6 * a - 3 * b + c) / h**2]
    zero = np.zeros_like(f[:1])
    coefficients = [np.concatenate([term[:1], term]) for term in (f, slope, half)]
    coefficients += [np.concatenate([zero, term, zero]) for term in higher]
    return np.concatenate([knots[:1], knots]), np.array(coefficients)


@stage
def _inputs(energy: Energy, n: int, s: Scratch, e: EnergyScratch) -> None:
    y, roots, rows, by_own, by_volume = e.y, e.roots, s.rows, e.by_own, e.by_volume
    for p in range(n):
        rows[_I3, p] = s.det[0, p]
        y[0, p] = 0.5 * math.log(s.det[0, p])
        roots[1, p] = math.exp(y[0, p] * (-1 / 3))
    for p in range(n):
        roots[0, p] = 1.0
        roots[5, p] = 1 / rows[_I3, p]
    for b in range(2, 5):
        for p in range(n):
            roots[b, p] = roots[b - 1, p] * roots[1, p]
    for p in range(n):
        by_volume[0, p] = 0.5 * roots[5, p]
    for j in range(1, len(y)):
        a, b, rest = energy.inputs[j, 0], energy.inputs[j, 1], energy.rest[j]
        for p in range(n):
            by_own[j, p] = roots[b, p]
        for p in range(n):
            y[j, p] = rows[a, p] * roots[b, p] - rest
        for p in range(n):
            by_volume[j, p] = (-b / 6) * rows[a, p] * roots[b, p] * roots[5, p]


@stage
def _splines(energy: Energy, n: int, e: EnergyScratch) -> None:
    starts, pieces, y, piece = energy.starts, energy.pieces, e.y, e.piece
    clear(e.f, n)
    for j in range(len(y)):
        for p in range(n):
            piece[p] = 0
        step = np.uint64(starts.shape[1] // 2)
        while step:  # Bisection, with the points inside so that no comparison waits for another.
            for p in range(n):
                piece[p] += step * np.uint64(starts[j, piece[p] + step] <= y[j, p])
            step >>= np.uint64(1)
        for p in range(n):
            m = piece[p]
            t = y[j, p] - pieces[j, m, 0]
            value, slope, half = pieces[j, m, 6], 0.0, 0.0
            for power in range(5, 0, -1):
                half = half * t + slope
                slope = slope * t + value
                value = value * t + pieces[j, m, power]
            e.f[0, p] += value
            e.slope[j, p] = slope
            e.curvature[j, p] = 2 * half


@stage
def _joint(energy: Energy, tangent: bool, n: int, e: EnergyScratch) -> None:
    """Add g to the energy, slopes and curvatures, and leave its mixed derivatives by y in `e.g`."""
    d, fades, g, z_slope = len(energy.joint), energy.fades, e.g, e.z_slope
    for i in range(d):
        j, scale = energy.joint[i], 1 / fades[i, 4]
        low, high, below, above = fades[i, 0], fades[i, 1], fades[i, 2], fades[i, 3]
        for p in range(n):
            z, slope, curvature = _fade(e.y[j, p], low, high, below, above)
            e.z[i, p], z_slope[i, p], e.z_curvature[i, p] = (
                z * scale,
                slope * scale,
                curvature * scale,
            )
    evaluate_table(energy.series, len(g) if tangent else 1 + d, e.z, e.monomials, g, n)
    for p in range(n):
        e.f[0, p] += g[0, p]
    row = 1 + d
    for i in range(d):
        j = energy.joint[i]
        for p in range(n):
            e.slope[j, p] += g[1 + i, p] * z_slope[i, p]
        if tangent:
            for m in range(i, d):
                for p in range(n):
                    g[row + m - i, p] *= z_slope[i, p] * z_slope[m, p]
            for p in range(n):
                e.curvature[j, p] += g[row, p] + g[1 + i, p] * e.z_curvature[i, p]
            row += d - i


@stage
def _add_pair(
    energy: Energy, i: int, j: int, weight: Array, r: int, n: int, s: Scratch, e: EnergyScratch
) -> None:
    """Add weight[r] dy_i/dI ⊗ dy_j/dI to the Hessian by the invariants."""
    k, H = len(s.gradient), s.hessian
    for own_i in range(2):
        for own_j in range(2):
            left = e.by_own if own_i else e.by_volume
            right = e.by_own if own_j else e.by_volume
            a = energy.inputs[i, 0] if own_i else _I3
            b = energy.inputs[j, 0] if own_j else _I3
            if _depends(energy, i, own_i) and _depends(energy, j, own_j):
                for p in range(n):
                    H[k * a + b, p] += weight[r, p] * left[i, p] * right[j, p]


@stage
def _depends(energy: Energy, j: int, own: int) -> bool:
    return j > 0 if own else j == 0 or energy.inputs[j, 1] > 0


@stage
def _to_invariants(energy: Energy, tangent: bool, n: int, s: Scratch, e: EnergyScratch) -> None:
    k, gradient, H, slope = len(s.gradient), s.gradient, s.hessian, e.slope
    clear(gradient, n)
    for j in range(len(slope)):
        a = energy.inputs[j, 0]
        for p in range(n):
            gradient[a, p] += slope[j, p] * e.by_own[j, p]
        for p in range(n):
            gradient[_I3, p] += slope[j, p] * e.by_volume[j, p]
    if not tangent:
        return
    # Mixed terms enter once and the rest by half, since the transpose is added at the end.
    clear(H, n)
    for j in range(len(slope)):
        a, power = energy.inputs[j, 0], -energy.inputs[j, 1] / 6
        for p in range(n):
            e.curvature[j, p] *= 0.5
        _add_pair(energy, j, j, e.curvature, j, n, s, e)
        if _depends(energy, j, 0):
            for p in range(n):
                H[k * a + _I3, p] += power * slope[j, p] * e.by_own[j, p] * e.roots[5, p]
            for p in range(n):
                H[k * _I3 + _I3, p] += (
                    (power - 1) / 2 * slope[j, p] * e.by_volume[j, p] * e.roots[5, p]
                )
    d = len(energy.joint)
    row = 1 + d
    for i in range(d):
        for m in range(i + 1, d):
            _add_pair(energy, energy.joint[i], energy.joint[m], e.g, row + m - i, n, s, e)
        row += d - i
    for a in range(k):
        for p in range(n):
            H[k * a + a, p] *= 2
        for b in range(a):
            for p in range(n):
                H[k * a + b, p] = H[k * b + a, p] = H[k * a + b, p] + H[k * b + a, p]


@kernel
def respond(
    C: Array,
    frames: Array,
    invariants: Invariants,
    energy: Energy,
    s: Scratch,
    e: EnergyScratch,
    psi: Array,
    S: Array,
    D: Array,
) -> None:
    tangent = D.shape[1] > 0
    for first in range(0, len(C), BLOCK):
        n = min(BLOCK, len(C) - first)
        load(C, frames, first, n, invariants, s)
        _inputs(energy, n, s, e)
        _splines(energy, n, e)
        _joint(energy, tangent, n, e)
        _to_invariants(energy, tangent, n, s, e)
        finish(invariants, len(frames) > 0, first, n, s, S, D)
        for p in range(n):
            psi[first + p] = e.f[0, p]
