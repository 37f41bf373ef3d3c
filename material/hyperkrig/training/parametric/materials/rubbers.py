"""Material families whose energy depends on the change of shape alone: rubbers, gels and soft tissue."""

from itertools import product

import numpy as np

from hyperkrig.mechanics.polynomials import Polynomial
from hyperkrig.models.inputs import I1_BAR, I2_BAR
from hyperkrig.training import blends, constants
from hyperkrig.training.parametric.energy_terms import (
    MaterialFamily,
    Parts,
    Terms,
    TestedRange,
    mechanism,
    scaled,
)
from hyperkrig.training.parametric.shapes import Shape, decay, eased, exponential, line, strut

_RIDGES = (1 / 8, 1.0, 8.0)
"""The values of s whose ridges are inputs of their own. `_tube` goes on with the same ratio."""


def exponents(strain: float) -> list[int]:
    """Return the sizes |α| of the Ogden exponents whose λ^α is curved, but not huge, at this log strain."""
    usual = [alpha for alpha in (4, 6, 8, 12, 16, 24, 32) if 0.7 <= alpha * strain <= 8]
    return usual or [4 if strain > 1 else 32]


def needed_blends(strain: float, fibres: bool) -> list[Polynomial]:
    """Return the inputs that the terms need. Fibres can mimic Ogden's terms, and so replace them."""
    alphas = [] if fibres else [sign * a for a in exponents(strain) for sign in (1, -1)]
    return [*map(blends.ridge, _RIDGES), *map(blends.power_sum, alphas)]


def families(tested: TestedRange) -> list[MaterialFamily]:
    """Return networks of chains, and tissues in which exponentials or Ogden's terms outweigh those."""
    reach, terms = tested.high[I1_BAR], _network(tested)
    small = 3 / (reach + 3)  # Chains lock at large stretch, whereas tissues only reach a small one.
    locked = constants.LOCKING * (1 - small)
    # A silicone stiffens for a while, and then less and less.
    levelling = _of(tested, I1_BAR, decay(-0.5, 10.0), strut(0.15 * reach), strut(0.5 * reach))
    locking = mechanism("locking", locked, tested.ramps(I1_BAR) + levelling)
    matrix = scaled(terms + locking, constants.MINOR)
    found = [
        MaterialFamily("network", 1.0, terms + locking),
        MaterialFamily(
            "Fung", small * constants.FUNG_FAMILY, matrix + exponentials(tested, I1_BAR)
        ),
    ]
    if tested.inputs.fibres:  # Fibres can mimic the other families.
        return found
    sizes, minor = exponents(tested.strain), scaled(locking, constants.MINOR)
    by_stretch = mechanism("locking by stretch", locked, [_ogden(tested, size) for size in sizes])
    # Mooney's term fits any tensile curve, and its share of a biaxial stress grows with the stretch.
    share = min(constants.MOONEY * (1 + reach / 2), 1)
    mooney = mechanism("Mooney", share, _of(tested, I2_BAR, line), spread=constants.MOONEY_SPREAD)
    chains = terms[:1] + scaled(terms[1:], constants.MINOR) + locking
    toes = mechanism("toes", constants.TISSUE, tested.toes(I1_BAR))
    found += [
        MaterialFamily("locking by stretch", constants.STRETCH_FAMILY, terms + by_stretch + minor),
        MaterialFamily("Mooney–Rivlin", constants.RARE_FAMILY, chains + mooney),
        MaterialFamily("ligament", small * constants.OGDEN_FAMILY, matrix + toes),
    ]
    # Two neighbouring exponents together follow any between them.
    for sign, pair in product((1, -1), [sizes[k : k + 2] for k in range(max(len(sizes) - 1, 1))]):
        name = f"Ogden {' to '.join(str(sign * size) for size in pair)}"
        own = mechanism(
            name, constants.TISSUE, [_ogden(tested, sign * size) for size in pair], True
        )
        found.append(MaterialFamily(name, small * constants.OGDEN_FAMILY, matrix + own))
    return found


def _network(tested: TestedRange) -> Terms:
    """Return the terms of a rubber, without those by which it locks. The neo-Hookean one is first."""
    softening = [decay(*shape) for shape in ((0.5, 0.01), (2, 0.05), (2, 0.4), (2, 3), (0.5, 3))]
    # Entanglements soften a tensile curve, and stiffen biaxial tension.
    tubes = [_tube(tested, 1), _tube(tested, 0), *_of(tested, I2_BAR, decay(1, 3.0))]
    areas = [_tube(tested, -1), *_of(tested, I2_BAR, decay(0.5, 3.0), decay(1, 40), line)]
    return (
        *mechanism(
            "chains", constants.CHAINS, _of(tested, I1_BAR, line), spread=constants.UNSEEN_SPREAD
        ),
        *mechanism("fillers", constants.FILLERS, _of(tested, I1_BAR, *softening)),
        *mechanism("tubes", constants.TUBES, tubes, spread=constants.UNSEEN_SPREAD),
        *mechanism("areas", constants.AREAS, areas, spread=constants.UNSEEN_SPREAD),
    )


def _of(tested: TestedRange, j: int, *shapes: Shape) -> list[Parts]:
    return [tested.parts(j, shape) for shape in shapes]


def exponentials(tested: TestedRange, j: int) -> Terms:
    """Return Fung's exp Q of input j, for several rates."""
    energies = [tested.parts(j, exponential(x, tested.high[j])) for x in (0, 0.7, 1.5, 3, 6, 12)]
    return mechanism(f"exponential {j}", constants.TISSUE, energies, of_stiffest=j != I1_BAR)


def _ogden(tested: TestedRange, alpha: int) -> Parts:
    """Return Σ λ̄^α. Beyond the data it eases to the root of that sum which grows only as λ²."""
    j = tested.input_of(blends.power_sum(alpha))
    return tested.parts(j, eased(1 - 2 / abs(alpha), tested.largest[j]))


def _tube(tested: TestedRange, alpha: int) -> Parts:
    """Return the tube term Σ λ̄^α for |α| < 2, up to a factor.

    It is a quadrature of ∫ s^(α/2) Σ ln(λ̄² + s) d ln s. A ridge whose s is far from one is nearly
    Ī1 or Ī2, and is replaced by that.
    """
    parts = []
    for s in _RIDGES[-1] ** np.arange(-12.0, 13):
        j = tested.input_of(blends.ridge(s)) if s in _RIDGES else I1_BAR if s > 1 else I2_BAR
        knee = blends.ridge_knee(s)
        parts.append((j, decay(1, knee), s ** (alpha / 2) / knee))
    return tuple(parts)
