"""The energy of a virgin material with memory that is strained in no time, as a formula.

Nothing has flowed, and first loading is not softened. So each network is a neo-Hookean spring, and each
energy branch of `kernels/memory/scalar.py` has the factor F = 1 − (ε / (u + ε))^s, which is integrated here.
"""

from hyperkrig.kernels.memory.step import MemoryLaw
from hyperkrig.mechanics.polynomials import variables
from hyperkrig.symbolic.algebra import Algebra, Scalar
from hyperkrig.symbolic.description import Description


def described_instantaneous(
    law: MemoryLaw, distortional: Description, volumetric: Description
) -> Description:
    """Return the instantaneous energy, from the equilibrium's two parts, which share their invariants."""
    modulus, share, s = float(law.network_moduli.sum()), float(law.energy_shares.sum()), law.s

    def formula[T: Scalar](algebra: Algebra[T], /, *invariants: T) -> T:
        *I, trace = invariants
        psi = distortional.formula(algebra, *I)
        networks = modulus / 2 * (trace * algebra.power(I[0], -1 / 3) - 3.0)
        total = psi + volumetric.formula(algebra, *I) + networks
        if not share:
            return total
        u = algebra.positive_part(psi) * (1 / law.reference)
        lag = (law.onset**s * algebra.power(u + law.onset, 1 - s) - law.onset) * (1 / (1 - s))
        return total + share * law.reference * (u - lag)

    C11, C22, C33 = variables(6)[:3]
    return Description(distortional.symmetry, [*distortional.invariants, C11 + C22 + C33], formula)
