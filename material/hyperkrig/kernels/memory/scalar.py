"""The memory that multiplies the equilibrium stress by a factor, which depends on its energy alone.

That energy is written u, in units of its value at a reference state. Since the factor is a function of
u, it takes on the material's symmetry and its stiffening, and the tangent stays symmetric.
"""

import math

from hyperkrig.kernels.memory.numbers import (
    Number,
    at_least,
    at_most,
    erf,
    exp,
    is_positive,
    log,
    power,
)
from hyperkrig.kernels.runtime import shared

_ROOT_PI = math.sqrt(math.pi)


@shared
def softening[T: Number](u: T, most: T, depth: float, m: float, beta: float) -> tuple[T, T]:
    """Return Ogden & Roxburgh's η = 1 − depth erf((most − u) / (m + β most)), and dη/du.

    `most` is the largest earlier energy. Beyond it η is 1.
    """
    width = m + beta * most
    x = at_most(at_least(most - u, 0.0) / width, 20.0)
    return 1 - depth * erf(x), 2 * depth / _ROOT_PI * exp(x * x * -1.0) / width * is_positive(x)


@shared
def softened_work[T: Number](u: T, most: T, depth: float, m: float, beta: float) -> T:
    """Return ∫ (1 − η) du from u to `most`. From u = 0 it is the energy that softening has dissipated."""
    width = m + beta * most
    x = at_least(most - u, 0.0) / width
    return depth * width * (x * erf(x) + (exp(at_most(x * x, 400.0) * -1.0) - 1) / _ROOT_PI)


@shared
def measure[T: Number](u: T, s: float, onset: float) -> T:
    """Return y = (u + ε)^s, the measure of strain that the energy branches follow.

    Well below the `onset` ε they do nothing, so they leave rest smooth.
    """
    return power(u + onset, s)


@shared
def energy_branch[T: Number](v: T, ratio: T, s: float, a: float) -> tuple[T, T, T]:
    """Return a branch's factor F, dF / d ln ρ, and its stored energy ∫ F du from where F is zero.

    Here v = u + ε. Its internal variable y_v relaxes towards y, and ρ = y / y_v is the `ratio`. F = (ρ^b − 1) / b. Under
    load b = −1, so a sudden strain relaxes as in quasi-linear viscoelasticity. For ρ < 1, b = a, so F stays
    above −1/a and the branch cannot reverse the stress. F has the sign of y − y_v, so it dissipates.
    """
    b, logarithm = a - (a + 1) * is_positive(ratio - 1), log(ratio)
    slope = exp(at_least(b * logarithm, -600.0))
    relaxed = v * exp(logarithm * (-1 / s))
    return (slope - 1) / b, slope, ((v * slope - relaxed) / (1 + b * s) - (v - relaxed)) / b
