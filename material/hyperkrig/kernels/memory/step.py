"""One time step at one point: from the equilibrium response and the old internal variables to the new.

    ψ = Φ(ψ_eq) + Σ networks,    S = Φ′ S_eq + Σ networks,    D = Φ′ D_eq + Φ″ S_eq ⊗ S_eq + Σ networks

Φ′ is the factor of `scalar.py`. All internal variables are zero for a virgin material at rest.
"""

from typing import NamedTuple

from hyperkrig.kernels.memory import maxwell, network, scalar
from hyperkrig.kernels.memory.numbers import (
    Number,
    Six,
    Slots,
    add_crossed,
    add_outer,
    add_tensor,
    adjugate,
    at_least,
    combined,
    contract,
    decay,
    determinant,
    from_slots,
    inverse_cube_root,
    sandwiched,
    scaled,
    to_slots,
)
from hyperkrig.kernels.runtime import shared
from hyperkrig.mechanics.tensors import Array

MOST, DISSIPATED, WORK, ENERGY, FACTOR, STRAIN, BRANCHES = 0, 1, 2, 3, 4, 5, 11
"""The places of the internal variables. Without viscous branches there is only the first.

    MOST        the largest ψ_eq so far
    DISSIPATED  the energy that the viscous branches have dissipated
    WORK        the work done on them
    ENERGY      ψ_eq at the end of the last step
    FACTOR      the energy branches' part of Φ′ then
    STRAIN      C̄ − I then, six numbers
    BRANCHES    A − I of each network, and then y_v − ε^s of each energy branch
"""


class MemoryLaw(NamedTuple):
    """The constants of a material's memory, as `network.py` and `scalar.py` name them."""

    network_times: Array
    network_moduli: Array
    maxwell: bool
    """Whether the networks are the branches of `maxwell.py`, which have no q, c and p."""
    q: float
    c: float
    p: float
    energy_times: Array
    energy_shares: Array
    """The factor on each energy branch's F."""
    s: float
    onset: float
    a: float
    reference: float
    """The equilibrium energy at which u = 1."""
    depth: float
    m: float
    beta: float


def width(law: MemoryLaw) -> int:
    """Return the number of internal variables at a point."""
    count = 6 * len(law.network_times) + len(law.energy_times)
    return BRANCHES + count if count else 1


@shared
def advance[T: Number](
    law: MemoryLaw, dt: T, C: Six[T], psi: T, S: Slots[T], D: Slots[T], old: Slots[T], new: Slots[T]
) -> T:
    """Take a step of length dt to C, fill the `new` internal variables, and return the stored energy.

    ψ, S (6) and the upper triangle of D (6 by 6) come in as the equilibrium response, without its
    volumetric part. S and D are changed in place.
    """
    psi, unit = at_least(psi, 0.0), law.reference
    u, zero = psi / unit, psi * 0.0
    new[MOST] = at_least(old[MOST], psi)
    factor, slope, stored = zero + 1, zero, psi
    if law.depth > 0:
        factor, slope = scalar.softening(u, old[MOST] / unit, law.depth, law.m, law.beta)
        most = new[MOST] / unit
        lost = scalar.softened_work(zero, most, law.depth, law.m, law.beta)
        stored = psi + unit * (scalar.softened_work(u, most, law.depth, law.m, law.beta) - lost)
    if len(law.network_times) + len(law.energy_times) == 0:
        _multiply(factor, slope / unit, S, D)
        return stored

    viscous, viscous_slope, held = _energy_branches(law, dt, u, old, new)
    _multiply(factor + viscous, (slope + viscous_slope) / unit, S, D)
    in_networks, work = _networks(law, dt, C, S, D, old, new)
    held = held * unit + in_networks
    new[ENERGY], new[FACTOR] = psi, viscous
    new[WORK] = old[WORK] + work + 0.5 * (old[FACTOR] + viscous) * (psi - old[ENERGY])
    # The work is a quadrature, whose error must not pass for a negative dissipation.
    new[DISSIPATED] = at_least(old[DISSIPATED], new[WORK] - held)
    return stored + held


@shared
def add_volumetric[T: Number](
    C_inverse: Six[T], slope: T, curvature: T, S: Slots[T], D: Slots[T]
) -> None:
    """Add the S and D of an energy that has this slope and this curvature by ln J."""
    add_tensor(scaled(slope, C_inverse), S)
    add_outer(scaled(curvature, C_inverse), C_inverse, D)
    add_crossed(slope * -1.0, C_inverse, D)


@shared
def _multiply[T: Number](factor: T, slope: T, S: Slots[T], D: Slots[T]) -> None:
    """Multiply the stress by a factor that has this slope by ψ_eq."""
    for v in range(6):
        for w in range(v, 6):
            D[6 * v + w] = factor * D[6 * v + w] + slope * S[v] * S[w]
    for v in range(6):
        S[v] = factor * S[v]


@shared
def _energy_branches[T: Number](
    law: MemoryLaw, dt: T, u: T, old: Slots[T], new: Slots[T]
) -> tuple[T, T, T]:
    """Step the energy branches. Return their factor, its slope by u, and their energy in units of u."""
    factor = slope = stored = u * 0.0
    if len(law.energy_times) == 0:
        return factor, slope, stored
    y = scalar.measure(u, law.s, law.onset)
    before = scalar.measure(old[ENERGY] / law.reference, law.s, law.onset)
    rest, first = law.onset**law.s, BRANCHES + 6 * len(law.network_times)
    for k in range(len(law.energy_times)):
        phi, kept = decay(dt * (1 / law.energy_times[k]))
        lagging = phi * (kept * (old[first + k] + rest) + (1 - kept) * before) + (1 - phi) * y
        new[first + k], ratio, share = lagging - rest, y / lagging, law.energy_shares[k]
        F, by_log, energy = scalar.energy_branch(u + law.onset, ratio, law.s, law.a)
        factor, stored = factor + F * share, stored + energy * share
        slope = slope + by_log * (1 - (1 - phi) * ratio) * share
    return factor, slope * law.s / (u + law.onset), stored


@shared
def _networks[T: Number](
    law: MemoryLaw, dt: T, C: Six[T], S: Slots[T], D: Slots[T], old: Slots[T], new: Slots[T]
) -> tuple[T, T]:
    """Step the networks, and add their S and D. Return their energy, and the work done in this step."""
    det = determinant(C)
    root, C_inverse = inverse_cube_root(det), scaled(1 / det, adjugate(C))
    C_bar, C_before = scaled(root, C), from_slots(old, STRAIN)
    to_slots(C_bar, new, STRAIN)
    w_before = network.birth_stiffness(C_before, law.q)
    born_before = scaled(w_before, adjugate(C_before))
    born = scaled(network.birth_stiffness(C_bar, law.q) / root, C_inverse)
    stored = det * 0.0
    total = total_before = along_C = scaled(0.0, C)
    for k in range(len(law.network_times)):
        A, mu = from_slots(old, BRANCHES + 6 * k), law.network_moduli[k]
        z, total_before = dt * (1 / law.network_times[k]), combined(1.0, total_before, mu, A)
        # The stress is that of M. What M's change with C̄ adds to D is projected on isochoric strains:
        # N is the projection of M, and `along_C` gathers what that of M dC̄ M takes away.
        if law.maxwell:
            A, h = maxwell.step(A, C_before, C_bar, z)
            M, weight, held = A, h * (2 / 3 * mu), at_least(0.5 * contract(C_bar, A) - 1.5, 0.0)
            add_crossed(h * root * root * -mu, A, D)
            along_C = combined(1.0, along_C, h * (-2 * mu), sandwiched(A, C_bar))
        else:
            if law.c > 0:
                sigma, M, slope = network.flowing_step(
                    A, C_before, w_before, C_bar, z, law.c, law.p
                )
                weight = slope / (sigma * sigma) * (2 * mu)
            else:
                (sigma, M), weight = network.linear_step(A, born_before, z), z * 0.0
            M = scaled(sigma, M)
            A = combined(1.0, M, 1 - sigma, born)
            held = network.energy(C_bar, A)
        if law.maxwell or law.c > 0:
            N = combined(root, M, contract(C_bar, M) * (-1 / 3), C_inverse)
            add_outer(scaled(weight, N), N, D)
        to_slots(A, new, BRANCHES + 6 * k)
        total, stored = combined(1.0, total, mu, M), stored + held * mu

    # Together they act as one neo-Hookean solid, with the energy C̄ : total / 2.
    mean = contract(C_bar, total) * (1 / 3)
    add_tensor(scaled(root, total), S)
    cross = combined(root * (-2 / 3), total, root * (-1 / 3), along_C)
    add_outer(cross, C_inverse, D)
    add_outer(C_inverse, cross, D)
    add_volumetric(
        C_inverse, mean * -1.0, mean * (2 / 3) + contract(C_bar, along_C) * (1 / 9), S, D
    )
    # The trapezoidal rule on the stresses by C̄, without their parts along C̄⁻¹, which do no work.
    now = combined(1.0, total, mean / root * -1.0, C_inverse)
    then = combined(1.0, total_before, contract(C_before, total_before) / -3.0, adjugate(C_before))
    return stored, 0.25 * contract(
        combined(1.0, now, 1.0, then), combined(1.0, C_bar, -1.0, C_before)
    )
