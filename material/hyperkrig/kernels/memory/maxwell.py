"""The usual Maxwell branch of finite viscoelasticity: a neo-Hookean spring and a linear dashpot.

With the isochoric C̄, the viscous strain Cv, its inverse A and the modulus μ,

    ψ = μ/2 (C̄ : A − 3),    dCv/dt = (C̄ − ρ Cv) / τ,    ρ = C̄ : A / 3

It dissipates energy for any μ ≥ 0. As Shutov, Landgraf & Ihlemann (2013) saw, ρ only keeps det Cv = 1,
so a step needs no iteration: take a linear one, and scale the result. Here the linear step is of second
order.
"""

from hyperkrig.kernels.memory.numbers import (
    Number,
    Six,
    adjugate,
    combined,
    contract,
    decay,
    determinant,
    inverse_cube_root,
    scaled,
)
from hyperkrig.kernels.runtime import shared


@shared
def step[T: Number](A: Six[T], C_before: Six[T], C_bar: Six[T], z: T) -> tuple[Six[T], T]:
    """Return A after a step of z relaxation times, and h in dA = h (A (A : dC̄) / 3 − A dC̄ A)."""
    rho = contract(C_before, A) * (1 / 3)
    phi, kept = decay(z * rho)
    before = combined(kept * rho, adjugate(A), 1 - kept, C_before)
    viscous = combined(phi, before, 1 - phi, C_bar)
    root = inverse_cube_root(determinant(viscous))
    return scaled(root * root, adjugate(viscous)), (1 - phi) * root
