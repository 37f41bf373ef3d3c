"""The compiled loops of a material with memory: over many points for one step, and along one history."""

from typing import NamedTuple

import numpy as np

from hyperkrig.kernels import blocks
from hyperkrig.kernels.lanes import WIDTH, Rows, filled
from hyperkrig.kernels.memory import maxwell, network
from hyperkrig.kernels.memory.numbers import (
    adjugate,
    combined,
    contract,
    decay,
    determinant,
    exp,
    log,
    power,
    scaled,
)
from hyperkrig.kernels.memory.step import MemoryLaw, add_volumetric, advance
from hyperkrig.kernels.runtime import kernel
from hyperkrig.kernels.splines import Splines, evaluate_spline
from hyperkrig.mechanics.tensors import Array, Indices, Mask


class Tables(NamedTuple):
    """The arrays of one step, each with a row for each point."""

    C: Array
    dt: Array
    psi: Array
    S: Array
    D: Array
    state: Array


class StepScratch(NamedTuple):
    """One block's working memory for a step."""

    picks: Indices
    order: Indices
    """The numbers of the internal variables, as a layout for `blocks.write`."""
    C: Rows
    y: Rows
    S: Rows
    D: Rows
    old: Rows
    new: Rows


def step_scratch(width: int) -> StepScratch:
    rows = map(Rows, (9, 2, 6, 36, width, width))
    return StepScratch(np.zeros(WIDTH, dtype=np.int64), np.arange(width), *rows)


@kernel
def step_points(
    law: MemoryLaw, volumetric: Splines, count: int, given: Tables, s: StepScratch, out: Tables
) -> None:
    """Fill ψ, S, D and the state of `out`, from the equilibrium response and the state that are `given`.

    The volumetric energy is the sum of `count` splines: one of ln J, and then one of J − 1.
    """
    for first in range(0, len(given.C), WIDTH):
        blocks.read(given.C, first, s.picks, s.C)
        blocks.read(given.S, first, s.picks, s.S)
        blocks.read(given.D, first, s.picks, s.D)
        blocks.read(given.state, first, s.picks, s.old)
        blocks.read(given.dt, first, s.picks, s.y)
        C, dt = (s.C[0], s.C[4], s.C[8], s.C[5], s.C[2], s.C[1]), s.y[0]
        blocks.read(given.psi, first, s.picks, s.y)
        psi = advance(law, dt, C, s.y[0], s.S, s.D, s.old, s.new)
        if count:
            det = determinant(C)
            s.y[0] = 0.5 * log(det)
            J, slope, curvature = exp(s.y[0]), filled(0), filled(0)
            s.y[1] = J - 1
            for j in range(count):
                value, first_slope, second_slope = evaluate_spline(volumetric, j, s.y, s.picks)
                dy, ddy = (J, J) if j else (filled(1), filled(0))
                psi, slope = psi + value, slope + first_slope * dy
                curvature = curvature + second_slope * dy * dy + first_slope * ddy
            add_volumetric(scaled(1 / det, adjugate(C)), slope, curvature, s.S, s.D)
        s.y[0] = psi
        blocks.write(s.y, s.order, first, out.psi)
        blocks.write_response(s.S, s.D, first, out.S, out.D)
        blocks.write(s.new, s.order, first, out.state)


@kernel
def network_history(law: MemoryLaw, C: Array, dt: Array, starts: Mask) -> Array:
    """Return S (n, 6, networks) for moduli of one, along the states C (n, 6). Each start is from rest."""
    times, q, c, p = law.network_times, law.q, law.c, law.p
    S, identity = np.empty((len(C), 6, len(times))), (1.0, 1.0, 1.0, 0.0, 0.0, 0.0)
    stored, C_before, w_before = np.empty((len(times), 6)), identity, 1.0
    for i in range(len(C)):
        if starts[i]:
            stored[:, :3], stored[:, 3:], C_before, w_before = 1.0, 0.0, identity, 1.0
        own = C[i, 0], C[i, 1], C[i, 2], C[i, 3], C[i, 4], C[i, 5]
        root = power(determinant(own), -1 / 3)
        C_bar = scaled(root, own)
        B, w = adjugate(C_bar), network.birth_stiffness(C_bar, q)
        for k in range(len(times)):
            a, z = stored[k], dt[i] / times[k]
            A = a[0], a[1], a[2], a[3], a[4], a[5]
            if law.maxwell:
                sigma, M = 1.0, maxwell.step(A, C_before, C_bar, z)[0]
            elif c > 0:
                sigma, M, _ = network.flowing_step(A, C_before, w_before, C_bar, z, c, p)
            else:
                sigma, M = network.linear_step(A, scaled(w_before, adjugate(C_before)), z)
            stress = combined(sigma * root, M, -sigma * root * contract(C_bar, M) / 3, B)
            A = combined(sigma, M, (1 - sigma) * w, B)
            for v in range(6):
                S[i, v, k], a[v] = stress[v], A[v]
        C_before, w_before = C_bar, w
    return S


@kernel
def lagged(y: Array, rest: float, dt: Array, starts: Mask, time: float) -> Array:
    """Integrate dv/dt = (y − v) / time for each column of y (n, columns). At a start, y and v were `rest`."""
    v = np.empty_like(y)
    for i in range(len(y)):
        phi, kept = decay(dt[i] / time)
        for j in range(y.shape[1]):
            before = rest if starts[i] else kept * v[i - 1, j] + (1 - kept) * y[i - 1, j]
            v[i, j] = phi * before + (1 - phi) * y[i, j]
    return v
