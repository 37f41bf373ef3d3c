"""The energy model's kernel, fused from C to ψ, S and D.

    ψ = Σ f_j(y_j) + Σ h_k(x_k(y)) + g(z),    y_0 = ln J,    y_j = I_a J^(−b/3) − (its value at rest)

Each f and h is a piecewise quintic. The blends x are polynomials of some of the inputs, and so is
g, with z = fade(y) / extent.
"""

from collections.abc import Callable
from typing import NamedTuple

from hyperkrig.kernels import blocks
from hyperkrig.kernels.blocks import IN_ORDER, Invariants, Scratch, clear, evaluate_table
from hyperkrig.kernels.elementary import exp, log
from hyperkrig.kernels.lanes import WIDTH, Lanes, Rows, filled
from hyperkrig.kernels.runtime import kernel, stage
from hyperkrig.kernels.splines import Splines, evaluate_spline, fade
from hyperkrig.mechanics.polynomials import Table
from hyperkrig.mechanics.tensors import Array, Indices

_fade = stage(fade)


class Blends(NamedTuple):
    """The polynomials x(y), each of which is the argument of a spline h."""

    inputs: Indices
    """The indices of the inputs that they depend on."""
    table: Table
    """For one blend after another: its value, its gradient and its Hessian's upper triangle."""


class Energy(NamedTuple):
    """A fitted energy, laid out for the kernel. It holds only the inputs that it depends on."""

    invariants: Invariants
    """The invariants I_a, of which I3 comes first."""
    inputs: Indices
    """The a and b of each input, (inputs, 2)."""
    rest: Array
    """The value of I_a at rest, for each input."""
    splines: Splines
    """The splines f of the inputs, then the splines h of the blends."""
    joint: Indices
    """The indices of the inputs that g couples."""
    fades: Array
    """For each of those, the arguments of `fade` after y, and then the extent: (joint, 5)."""
    series: Table
    """g, its gradient, and the upper triangle of its Hessian by rows."""
    blends: Blends | None


class EnergyScratch(NamedTuple):
    """One block's working memory for the energy, beside that of `blocks.Scratch`."""

    psi: Rows
    roots: Rows
    """J^(−b/3) for b ≤ 4, then 1 / I3."""
    y: Rows
    by_own: Rows
    """dy/dI_a."""
    by_volume: Rows
    """dy/dI3."""
    slope: Rows
    """dψ/dy for each input. `curvature` has d²ψ/dy²."""
    curvature: Rows
    z: Rows
    """The faded inputs, followed by their derivatives by y. `_blends` also keeps its arguments here."""
    z_slope: Rows
    z_curvature: Rows
    monomials: Rows
    g: Rows
    """The rows of `Energy.series`."""
    x: Rows
    """The rows of `Blends.table`."""
    h: Rows
    """The second derivatives of Σ h, by each pair of its inputs."""


@stage
def _inputs(energy: Energy, s: Scratch, e: EnergyScratch) -> None:
    """Fill the inputs y, and their derivatives by the invariants."""
    s.rows[0] = s.c[6]
    e.y[0] = 0.5 * log(s.rows[0])
    e.roots[0], e.roots[1], e.roots[5] = 1.0, exp(e.y[0] * (-1 / 3)), 1 / s.rows[0]
    for b in range(2, 5):
        e.roots[b] = e.roots[b - 1] * e.roots[1]
    e.by_volume[0] = 0.5 * e.roots[5]
    for j in range(1, len(energy.inputs)):
        a, b = energy.inputs[j, 0], energy.inputs[j, 1]
        scaled = s.rows[a] * e.roots[b]
        e.y[j] = scaled - energy.rest[j]
        e.by_own[j] = e.roots[b]
        e.by_volume[j] = (-b / 6) * scaled * e.roots[5]


@stage
def _blends(energy: Energy, blends: Blends, picks: Indices, e: EnergyScratch) -> None:
    """Add Σ h to the energy, slopes and curvatures. Its mixed derivatives stay in `e.h`."""
    d, rows = len(blends.inputs), len(blends.table.start) - 1
    for i in range(d):
        e.z[i] = e.y[blends.inputs[i]]
    evaluate_table(blends.table, rows, e.z, e.monomials, e.x)
    clear(e.h, d * d)
    row, k = 0, len(energy.inputs)
    while row < rows:
        e.y[k] = e.x[row]
        value, slope, curvature = evaluate_spline(energy.splines, k, e.y, picks)
        e.psi[0] += value
        gradient, row, k = row + 1, row + 1 + d, k + 1
        for i in range(d):
            e.slope[blends.inputs[i]] += slope * e.x[gradient + i]
            for m in range(i, d):
                e.h[d * i + m] += (
                    curvature * e.x[gradient + i] * e.x[gradient + m] + slope * e.x[row]
                )
                row += 1
    for i in range(d):
        e.curvature[blends.inputs[i]] += e.h[d * i + i]


@stage
def _joint(energy: Energy, tangent: bool, e: EnergyScratch) -> None:
    """Add g to the energy, slopes and curvatures. Its derivatives by z stay in `e.g`."""
    d, fades = len(energy.joint), energy.fades
    for i in range(d):
        z, slope, curvature = _fade(
            e.y[energy.joint[i]], fades[i, 0], fades[i, 1], fades[i, 2], fades[i, 3]
        )
        scale = 1 / fades[i, 4]
        e.z[i], e.z_slope[i], e.z_curvature[i] = z * scale, slope * scale, curvature * scale
    rows = len(energy.series.start) - 1 if tangent else 1 + d
    evaluate_table(energy.series, rows, e.z, e.monomials, e.g)
    e.psi[0] += e.g[0]
    row = 1 + d
    for i in range(d):
        j = energy.joint[i]
        e.slope[j] += e.g[1 + i] * e.z_slope[i]
        e.curvature[j] += e.g[row] * e.z_slope[i] * e.z_slope[i] + e.g[1 + i] * e.z_curvature[i]
        row += d - i


@stage
def _add_pair(energy: Energy, i: int, j: int, weight: Lanes, H: Rows, e: EnergyScratch) -> None:
    """Add weight dy_i/dI ⊗ dy_j/dI to H."""
    k, a, b = energy.invariants.k, energy.inputs[i, 0], energy.inputs[j, 0]
    if i:  # Only ln J has no invariant of its own.
        own = weight * e.by_own[i]
        if j:
            H[k * a + b] += own * e.by_own[j]
        if _depends_on_volume(energy, j):
            H[k * a] += own * e.by_volume[j]
    if _depends_on_volume(energy, i):
        volume = weight * e.by_volume[i]
        if j:
            H[b] += volume * e.by_own[j]
        if _depends_on_volume(energy, j):
            H[0] += volume * e.by_volume[j]


@stage
def _depends_on_volume(energy: Energy, j: int) -> bool:
    """Return whether input j depends on J other than through its own invariant."""
    return j == 0 or energy.inputs[j, 1] > 0


@stage
def _hessian(energy: Energy, blends: Blends | None, H: Rows, e: EnergyScratch) -> None:
    """Fill H with the energy's Hessian by the invariants.

    Mixed terms enter once and the others by half, and then the transpose is added.
    """
    k, d = energy.invariants.k, len(energy.joint)
    clear(H, k * k)
    for j in range(len(energy.inputs)):
        a, power = energy.inputs[j, 0], -energy.inputs[j, 1] / 6
        _add_pair(energy, j, j, 0.5 * e.curvature[j], H, e)
        H[k * a] += power * e.slope[j] * e.roots[5] * e.by_own[j]
        H[0] += (power - 1) / 2 * e.slope[j] * e.roots[5] * e.by_volume[j]
    row = 1 + d
    for i in range(d):
        for m in range(i + 1, d):
            mixed = e.g[row + m - i] * e.z_slope[i] * e.z_slope[m]
            _add_pair(energy, energy.joint[i], energy.joint[m], mixed, H, e)
        row += d - i
    if blends is not None:
        d = len(blends.inputs)
        for i in range(d):
            for m in range(i + 1, d):
                _add_pair(energy, blends.inputs[i], blends.inputs[m], e.h[d * i + m], H, e)
    for a in range(k):
        for b in range(a + 1):
            H[k * a + b] = H[k * b + a] = H[k * a + b] + H[k * b + a]


@kernel
def _respond(
    C: Array,
    frames: Array,
    energy: Energy,
    blends: Blends | None,
    s: Scratch,
    e: EnergyScratch,
    psi: Array,
    S: Array,
    D: Array,
) -> None:
    """Fill ψ (n, 1), S and D block by block. `blends` is passed apart so that Numba sees if it is None."""
    invariants, tangent = energy.invariants, D.shape[1] > 0
    rows = len(invariants.table.start) - 1 if tangent else 7 * invariants.k
    for first in range(0, len(C), WIDTH):
        blocks.load(C, frames, first, invariants, rows, s)
        _inputs(energy, s, e)
        total = filled(0)
        for j in range(len(energy.inputs)):
            value, e.slope[j], e.curvature[j] = evaluate_spline(energy.splines, j, e.y, s.picks)
            total += value
        e.psi[0] = total
        if blends is not None:  # Decided when compiling, so other models pay nothing for it.
            _blends(energy, blends, s.picks, e)
        _joint(energy, tangent, e)
        clear(s.gradient, invariants.k)
        for j in range(len(energy.inputs)):
            s.gradient[energy.inputs[j, 0]] += e.slope[j] * e.by_own[j]
            s.gradient[0] += e.slope[j] * e.by_volume[j]
        if tangent:
            _hessian(energy, blends, s.hessian, e)
        blocks.finish(invariants, len(frames) > 0, first, s, S, D)
        blocks.write(e.psi, IN_ORDER, first, psi)


def respond(energy: Energy, C: Array, frames: Array, psi: Array, S: Array, D: Array) -> None:
    """Fill ψ (n,), S (n, 6 or 9) and D (n, 0, 36 or 81), for the C and frames of a `States`."""
    responder(energy)(C, frames, psi, S, D)


def responder(energy: Energy) -> Callable[[Array, Array, Array, Array, Array], None]:
    """Return `respond` for this energy, with scratch memory of its own. It serves one thread."""
    # Without blends, the tables of g stand in, only to size the scratch memory.
    blended, table = energy.blends or (energy.joint, energy.series)
    y, z = len(energy.splines.guesses), max(len(energy.joint), len(blended))
    monomials = max(len(energy.series.parent), len(table.parent))
    g, x = len(energy.series.start) - 1, len(table.start) - 1
    sizes = (1, 6, y, y, y, y, y, z, z, z, monomials, g, x, z * z)
    scratch = blocks.scratch_for(energy.invariants), EnergyScratch(*map(Rows, sizes))

    def fill(C: Array, frames: Array, psi: Array, S: Array, D: Array) -> None:
        points = blocks.flat(C), blocks.flat(frames)
        _respond(*points, energy, energy.blends, *scratch, psi.reshape(len(psi), 1), S, D)

    return fill
