"""A viscous branch that is a transient network: its chains break, and form again free of stress.

With the isochoric C̄, its internal variable A and its modulus μ,

    ψ = μ/2 (C̄ : A − 3 det A^(1/3)),    dA/dt = r (w C̄⁻¹ − A)
    w = (Ī1/3)^q,    r = (1 + (c e)^p) / τ,    e = C̄ : A / det A^(1/3) − 3

With q = c = 0 this is the network of Green & Tobolsky. New chains have the stiffness w. For c > 0 they
break faster under load, as e is about the square of the elastic strain. ψ is convex in A and zero at
w C̄⁻¹, towards which A moves. So the branch dissipates energy for any μ, q, c and p.
"""

from hyperkrig.kernels.memory.numbers import (
    Number,
    Six,
    adjugate,
    at_least,
    at_most,
    combined,
    contract,
    decay,
    determinant,
    exp,
    inverse_cube_root,
    log,
    power,
    scaled,
)
from hyperkrig.kernels.runtime import shared

_LEAST_STRAIN = 1e-14
"""The least e, which is about its rounding error."""


@shared
def birth_stiffness[T: Number](C_bar: Six[T], q: float) -> T:
    """Return w, the relative stiffness of the chains that form at C̄."""
    return power((C_bar[0] + C_bar[1] + C_bar[2]) * (1 / 3), q)


@shared
def energy[T: Number](C_bar: Six[T], A: Six[T]) -> T:
    """Return ψ / μ."""
    return at_least(0.5 * contract(C_bar, A) - 1.5 / inverse_cube_root(determinant(A)), 0.0)


@shared
def linear_step[T: Number](A: Six[T], born_before: Six[T], z: T) -> tuple[T, Six[T]]:
    """Return σ and M, for which A_new = σ M + (1 − σ) w C̄⁻¹ after a step of z relaxation times.

    `born_before` is w C̄⁻¹ at the start of the step. New chains bear no stress, so the stress is that of σ M.
    """
    phi, kept = decay(z)
    return phi, combined(kept, A, 1 - kept, born_before)


@shared
def flowing_step[T: Number](
    A: Six[T], C_before: Six[T], w_before: T, C_bar: Six[T], z: T, c: float, p: float
) -> tuple[T, Six[T], T]:
    """Return σ and M as `linear_step` does, for a rate that depends on the strain; and dσ / d(C̄ : M).

    It first takes the linear step with the rate r₀ of the start, which gives φ. Then it corrects for the
    rate r at the end, by σ (φ + (1 − φ) r / r₀) = φ. That is of second order for short steps, and
    gives the steady flow for long ones. The strain at the end is taken as σ^κ e(M), where κ = d ln e / dσ
    at the start. So σ depends on C̄ only through C̄ : M, and the tangent is symmetric.
    """
    B, det = adjugate(C_before), determinant(A)
    root, trace = inverse_cube_root(det), contract(C_before, A)
    before = at_least(trace * root - 3, _LEAST_STRAIN)
    falling = w_before * root * (trace * contract(B, adjugate(A)) / (3 * det) - 3)
    kappa = at_most(at_least((falling + 2e-6) / (before + 1e-6), 0.5), 4.0)
    rate = 1 + power(before * c, p)
    phi, M = linear_step(A, scaled(w_before, B), z * rate)

    root = inverse_cube_root(determinant(M))
    strain = at_least(contract(C_bar, M) * root - 3, _LEAST_STRAIN)
    share = (1 - phi) / (phi * rate)
    alpha, beta, n = 1 + share, share * power(strain * c, p) + 1e-300, kappa * p
    # s = ln σ solves s + ln(α + β e^(n s)) = 0, by Halley's method from the lesser asymptote.
    s = at_most(log(alpha) * -1.0, log(beta) / (-1 - n))
    for _ in range(3):
        flow = beta * exp(at_least(n * s, -600.0))
        f, g = s + log(alpha + flow), flow / (alpha + flow)
        slope = 1 + n * g
        s = s - f * slope / (slope * slope - 0.5 * f * n * n * g * (1 - g))
    flow, sigma = beta * exp(at_least(n * s, -600.0)), exp(s)
    g = flow / (alpha + flow)
    return sigma, M, sigma * g * root * -p / ((1 + n * g) * strain)
