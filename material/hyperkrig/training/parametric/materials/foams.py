"""Energy terms that resist a change of volume, alone or together with the change of shape.

Where a function of the plain invariants has a stress at rest, a part in ln J cancels it.
"""

from hyperkrig.models.inputs import I1, I2, LOG_J, J
from hyperkrig.training import blends
from hyperkrig.training.parametric.energy_terms import EnergyTerm, MaterialFamily, TestedRange
from hyperkrig.training.parametric.shapes import decay, eased, line, parabola, ramp

_ALPHAS = (4, 8)
"""The exponents α of the terms Σ λ^α."""
_STEPS = ((8, 2), (8, 8), (16, 2), (16, 8))
"""The pairs (α, s) of the terms Σ ln(λ^α + s), whose stress steps up near λ^α = s."""
BLENDS = [*map(blends.plain_power_sum, _ALPHAS), *(blends.plain_ridge(*step) for step in _STEPS)]
"""The inputs that these terms need."""


def families(tested: TestedRange) -> list[MaterialFamily]:
    """Return the one family of porous materials. Its cell faces resist a change of area, through I2."""
    faces = EnergyTerm("cell faces", ((I2, line, 1), (LOG_J, line, -4)), 0.02, 1.2)
    locking = tested.ramps("cell locking", I1, 0.03)
    terms = (*_of_stretches(tested), faces, *locking, *bulk(tested, 0.05))
    return [MaterialFamily("foam", 1.0, terms)]


def _of_stretches(tested: TestedRange) -> list[EnergyTerm]:
    """Return the terms that sum one function of each stretch, so that their Poisson's ratio is zero.

    Beyond the data, a power Σ λ^α eases to the growth of λ².
    """
    terms = [EnergyTerm("cells", ((I1, line, 1), (LOG_J, line, -2)), 0.3, 1.5)]
    for alpha in _ALPHAS:  # As in Hill's foam, these give a plateau in compression.
        j = tested.input_of(blends.plain_power_sum(alpha))
        shape = eased(1 - 2 / alpha, max(tested.largest[j], 1.0))
        parts = ((j, shape, 1), (LOG_J, line, -float(alpha)))
        terms.append(EnergyTerm(f"foam {alpha}", parts, 0.3 / alpha**0.5, 1.5, True))
    # Walls that buckle in compression, and in tension go taut and then yield.
    for alpha, s in _STEPS:
        j = tested.input_of(blends.plain_ridge(alpha, s))
        parts = ((j, decay(1, 1.0), 1), (LOG_J, line, -alpha / (1 + s)))
        terms.append(EnergyTerm(f"walls {alpha}, {s}", parts, 0.1, 1.5, True))
    return terms


def bulk(tested: TestedRange, share: float) -> tuple[EnergyTerm, ...]:
    """Return the volumetric terms: (J − 1)² / 2, the barrier J − 1 − ln J, and densification.

    The first two have the `share` between them. The others are powers of ln J in compression only.
    """
    packing = {p: ((LOG_J, ramp(p, tested.low[LOG_J]), 1),) for p in (2, 4, 8)}
    return (
        EnergyTerm("bulk", ((J, parabola, 1),), share / 2, 2.0, True),
        EnergyTerm("barrier", ((J, line, 1), (LOG_J, line, -1)), share / 2, 2.0, True),
        *(EnergyTerm(f"packing {p}", parts, 0.02, 2.0, True) for p, parts in packing.items()),
    )
