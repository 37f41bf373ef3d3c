"""Energy terms that resist a change of volume, alone or together with the change of shape.

Where a function of the plain invariants has a stress at rest, a part in ln J cancels it.
"""

from hyperkrig.models.inputs import I1, I2, LOG_J, J
from hyperkrig.training import blends, constants
from hyperkrig.training.parametric.energy_terms import (
    MaterialFamily,
    Parts,
    Terms,
    TestedRange,
    mechanism,
)
from hyperkrig.training.parametric.shapes import decay, eased, line, parabola, ramp

_ALPHAS = (4, 8, 16, 32)
"""The exponents α of the terms Σ λ^α, which give a plateau in compression, as in Hill's foam."""
_STEPS = ((8, 2), (8, 8), (16, 2), (16, 8))
"""The pairs (α, s) of the terms Σ ln(λ^α + s), whose stress steps up near λ^α = s."""
HILL = [blends.hill(2), blends.hill(8)]
"""Two inputs that are least at rest, like Ī1 − 3, and whose functions give no lateral stress."""
BLENDS = [
    *HILL,
    *map(blends.plain_power_sum, _ALPHAS),
    *(blends.plain_ridge(*step) for step in _STEPS),
]
"""The inputs that these terms need."""


def families(tested: TestedRange) -> list[MaterialFamily]:
    """Return the one family of porous materials. Its cell faces resist a change of area, through I2."""
    faces: Parts = ((I2, line, 1), (LOG_J, line, -4))
    # A foam's walls go taut in tension, which compression cannot show. A lattice has struts for that.
    taut = constants.PACKING if tested.is_lattice else constants.CELLS
    terms: Terms = (
        *mechanism("cells", constants.CELLS, _of_stretches(tested), of_stiffest=True),
        *mechanism("cell faces", constants.FACES, [faces], spread=constants.UNSEEN_SPREAD),
        *mechanism("cell locking", taut, tested.ramps(I1)),
        *bulk(tested, constants.FACES),
    )
    if not tested.is_lattice:  # Cells that close without pushing sideways.
        terms += mechanism(
            "closing", constants.PACKING, tested.ramps(tested.input_of(HILL[0])), True
        )
    return [MaterialFamily("foam", 1.0, terms)]


def _of_stretches(tested: TestedRange) -> list[Parts]:
    """Return energies that sum one function of each stretch, so that their Poisson's ratio is zero.

    The first are a neo-Hookean foam and roots of it, which give a plateau. Beyond the data, a
    power Σ λ^α eases to the growth of λ².
    """
    cells = tested.input_of(blends.hill(2))
    found = [
        tested.parts(cells, shape) for shape in (line, *(decay(0.5, x) for x in (5e-4, 5e-3, 0.05)))
    ]
    if tested.is_lattice:  # Its struts give the rest.
        return found
    for knee in (1e-3, 5e-3):  # A plateau after a soft start, as the platens settle.
        found.append(((cells, decay(0.5, knee), 1), (cells, decay(1.5, knee), -1)))
    for alpha in _ALPHAS:
        j = tested.input_of(blends.plain_power_sum(alpha))
        shape = eased(1 - 2 / alpha, max(tested.largest[j], 1.0))
        found.append(((j, shape, 1), (LOG_J, line, -float(alpha))))
    for alpha, s in _STEPS:  # Walls that buckle in compression, and in tension go taut and yield.
        j = tested.input_of(blends.plain_ridge(alpha, s))
        found.append(((j, decay(1, 1.0), 1), (LOG_J, line, -alpha / (1 + s))))
    return found


def bulk(tested: TestedRange, share: float) -> Terms:
    """Return the volumetric terms: (J − 1)² / 2 and J − 1 − ln J with this `share`, and densification."""
    springs: list[Parts] = [((J, parabola, 1),), ((J, line, 1), (LOG_J, line, -1))]
    packing = [tested.parts(LOG_J, ramp(power, tested.low[LOG_J])) for power in (2, 4, 8)]
    return (
        *mechanism("bulk", share, springs, of_stiffest=True),
        *mechanism("packing", constants.PACKING, packing, of_stiffest=True),
    )
