"""Material families whose energy depends on the change of shape alone: rubbers, gels and soft tissue."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hyperkrig.models.inputs import I1_BAR, I2_BAR
from hyperkrig.training import blends
from hyperkrig.training.parametric.energy_terms import EnergyTerm, MaterialFamily, TestedRange
from hyperkrig.training.parametric.shapes import Shape, decay, exponential, line, strut

_RIDGE_RATIO = 8.0
"""The ratio between neighbouring values of s, in the quadrature of `_tube`."""
_RIDGES = (1 / _RIDGE_RATIO, 1.0, _RIDGE_RATIO)
"""The values of s whose ridges are inputs of their own."""
_ALPHAS = (4, 8, 16, -4, -8, -16)
"""The exponents of the Ogden terms."""
BLENDS = [*map(blends.ridge, _RIDGES), *map(blends.power_sum, _ALPHAS)]
"""The inputs that these terms need."""


def families(tested: TestedRange) -> list[MaterialFamily]:
    """Return the families, with the usual one first. Most are a `network` with other shares."""
    # Mooney's law fits any tensile curve and is then far too stiff in biaxial tension, so its family
    # is very improbable. A small and narrowly bounded share of it is not.
    mooney = EnergyTerm("Mooney", tested.parts(I2_BAR, line), 3.0, 2.0)
    lasting = replace(mooney, share=min(0.04 * (1 + tested.high[I1_BAR] / 2), 1), spread=0.5)
    # Tissue locks within small strains, so its locking terms have their usual share raised.
    tissue = network(tested, 0.3, 2 + 6 / tested.high[I1_BAR], 0.3, 0.5, 0.7)
    found = [
        MaterialFamily("network", 1.0, network(tested)),
        MaterialFamily("Fung", 0.15, (*tissue, *exponentials(tested, I1_BAR, 0.12))),
    ]
    if tested.inputs.fibres:  # Fibres can mimic the rarer families.
        return found
    rarer = [
        ("entangled network", 0.15, network(tested, chains=0.7, tubes=3)),
        # Stiffening chains can hide from a tensile curve an entanglement that fades slowly.
        ("hidden entanglement", 0.25, network(tested, fillers=0.3, tubes=0.2, areas=5)),
        ("lasting entanglement", 0.06, (*network(tested, fillers=0.3, tubes=0.2), lasting)),
        ("free network", 0.1, network(tested, fillers=0.3, tubes=0.1, areas=0.2)),
        ("filled network", 0.2, network(tested, fillers=8, tubes=0.5)),
        ("Mooney–Rivlin", 1e-4, (*network(tested), mooney)),
    ]
    found += [MaterialFamily(*family) for family in rarer]
    # An Ogden term is the main one, or stands beside a full network. Only tests in several modes
    # can show that it keeps its power far beyond the data.
    weak, full = network(tested, 0.15, 0.3, 0.3, 0.15, 0.3), network(tested, locking=0.3)
    for alpha in _ALPHAS:
        own = (ogden(tested, alpha, 0.3), ogden(tested, alpha, 1.5 if tested.one_mode else 20.0))
        for name, probability, terms in (("Ogden", 0.015, weak), ("network, Ogden", 0.005, full)):
            family = MaterialFamily(f"{name} {alpha}", probability, terms + own)
            found.append(replace(family, mode_dependent=True))
    return found


def network(
    tested: TestedRange,
    chains: float = 1,
    locking: float = 1,
    fillers: float = 1,
    tubes: float = 1,
    areas: float = 1,
) -> tuple[EnergyTerm, ...]:
    """Return the terms of a rubber's mechanisms, each with its usual share times the factor given.

    `chains` is the neo-Hookean term. `locking` are convex functions of Ī1, and `fillers` concave
    ones. `tubes` are entanglements whose stress fades with the stretch, and `areas` terms in Ī2 that
    last.
    """

    def of(j: int, name: str, shape: Shape, share: float, spread: float) -> EnergyTerm:
        return EnergyTerm(name, tested.parts(j, shape), share, spread)

    reach = tested.high[I1_BAR]
    locked = 0.05 * reach / (reach + 3)  # Chains lock at large stretch, not at small.
    stiffening = [
        *tested.ramps("locking", I1_BAR, locked),
        # A silicone stiffens for a while, and then less and less.
        of(I1_BAR, "root of I1", decay(-0.5, 10.0), locked / 2, 2.0),
        *(of(I1_BAR, f"yielding {x}", strut(x * reach), locked / 3, 2.0) for x in (0.15, 0.5)),
    ]
    softening = [
        of(I1_BAR, f"filler {power}, {knee}", decay(power, knee), 0.015, 1.5)
        for power, knee in ((0.5, 0.01), (2, 0.05), (2, 0.4), (2, 3.0), (0.5, 3.0))
    ]
    # Entanglements soften a tensile curve, and stiffen biaxial tension.
    entanglements = [
        *(_tube(tested, alpha, share) for alpha, share in ((1, 0.08), (0, 0.06), (-1, 0.025))),
        of(I2_BAR, "log of I2", decay(1, 3.0), 0.03, 1.2),
        of(I2_BAR, "root of I2", decay(0.5, 3.0), 0.018, 1.0),
    ]
    # A tensile curve hardly sees these, so their priors decide.
    unseen = [of(I2_BAR, "I2", line, 0.03, 1.1), of(I2_BAR, "I2, waning", decay(1, 40), 0.04, 1.0)]
    return (
        of(I1_BAR, "chains", line, 0.5 * chains, 1.2),
        *scaled(stiffening, locking),
        *scaled(softening, fillers),
        *scaled(entanglements, tubes),
        *scaled(unseen, areas),
    )


def scaled(terms: Iterable[EnergyTerm], factor: float) -> tuple[EnergyTerm, ...]:
    """Return the terms with their prior shares multiplied by `factor`."""
    return tuple(replace(term, share=term.share * factor) for term in terms)


def exponentials(tested: TestedRange, j: int, share: float) -> list[EnergyTerm]:
    """Return Fung's exp Q of input j, for several rates. For Ī1 the rate zero is left to the chains."""
    blended, end, rates = j != I1_BAR, tested.high[j], (0.7, 1.5, 3, 6, 12)
    parts = {x: tested.parts(j, exponential(x, end)) for x in ((0, *rates) if blended else rates)}
    return [EnergyTerm(f"Fung {j}, {rate}", parts[rate], share, 1.8, blended) for rate in parts]


def ogden(tested: TestedRange, alpha: int, reach: float) -> EnergyTerm:
    """Return the term Σ λ̄^α, which eases off beyond `reach` times its size in the data.

    Further out it tends to the root of that sum which grows only as λ².
    """
    j = tested.input_of(blends.power_sum(alpha))
    eased = decay(1 - 2 / abs(alpha), 3 + reach * tested.high[j])
    return EnergyTerm(f"Ogden {alpha}, {reach}", tested.parts(j, eased), 0.3, 1.5, True)


def _tube(tested: TestedRange, alpha: int, share: float) -> EnergyTerm:
    """Return the tube term Σ λ̄^α for |α| < 2, up to a factor.

    It is a quadrature of ∫ s^(α/2) Σ ln(λ̄² + s) d ln s. A ridge whose s is far from one is nearly
    Ī1 or Ī2, and is replaced by that.
    """
    parts = []
    for s in _RIDGE_RATIO ** np.arange(-12.0, 13):
        j = tested.input_of(blends.ridge(s)) if s in _RIDGES else I1_BAR if s > 1 else I2_BAR
        knee = blends.ridge_knee(s)
        parts.append((j, decay(1, knee), s ** (alpha / 2) / knee))
    return EnergyTerm(f"tube {alpha}", tuple(parts), share, 1.0)
