"""Energy terms with a direction: fibres, the shear between them, and the struts and walls of a lattice."""

from itertools import product

from hyperkrig.models.inputs import I1, I2
from hyperkrig.training.blends import less_volume
from hyperkrig.training.parametric.energy_terms import EnergyTerm, MaterialFamily, TestedRange
from hyperkrig.training.parametric.shapes import decay, ramp, spring, strut

WALLS = [less_volume(j, x) for j, x in ((I1, 0.25), (I1, 0.5), (I1, 1), (I2, 0.5), (I2, 1))]
"""The inputs of a lattice's walls."""


def families(tested: TestedRange) -> list[MaterialFamily]:
    """Return the arrangements of fibres, as yet without a matrix.

    Fibres act in tension only, or are struts too, which is a fifth as probable. They lie along the
    axes, or also in a pair at ± θ, which then takes most of their share. All have terms for shear.
    """
    inputs, shears, found = tested.inputs, [], []
    for j in (j for j in tested.main_inputs if j in inputs.shears):
        softening = tested.parts(j, decay(0.5, tested.high[j]))
        shears.append(EnergyTerm(f"shear {j}", softening, 0.1, 1.5))
        shears += tested.ramps(f"shear {j}", j, 0.01, of_stiffest=True)
    for struts, paired in product((False, True), (False, True) if inputs.families else (False,)):
        terms = list(shears)
        for j in (j for j in tested.main_inputs if j in inputs.fibres):
            if paired or j not in inputs.families:
                terms += _fibre(tested, j, 0.01 if paired and j not in inputs.families else 0.07)
                terms += _struts(tested, j, 0.05) if struts else []
        for j in map(tested.input_of, WALLS if struts and tested.porous else []):
            terms += tested.ramps(f"wall {j}", j, 0.01, of_stiffest=True) + _struts(tested, j, 0.01)
        name = "fibres at ± θ" if paired else "fibres"
        name, probability = (f"{name} that bear compression", 0.2) if struts else (name, 1.0)
        found.append(MaterialFamily(name, probability, tuple(terms), paired, struts))
    return found


def _fibre(tested: TestedRange, j: int, share: float) -> list[EnergyTerm]:
    """Return the terms of a fibre in tension: powers that stiffen, and two springs that level off."""
    return tested.ramps(f"fibre {j}", j, share, of_stiffest=True) + [
        EnergyTerm(f"spring {j}, {p}", tested.parts(j, spring(p)), share / p, 2.0, True)
        for p in (1, 6)
    ]


def _struts(tested: TestedRange, j: int, share: float) -> list[EnergyTerm]:
    """Return the terms of members that bear compression, and buckle at parts of the tested range.

    In a porous lattice they may buckle much earlier, yield in tension, and at last touch each other.
    """
    low, high = tested.low[j], tested.high[j]
    shortens = low < -1e-3 * high
    buckling = (1, 0.15, 0.02) if tested.porous else (1, 0.15)
    ends = [part * low for part in buckling] if shortens else []
    ends += [0.3 * high, 0.05 * high] if tested.porous else []
    terms = [EnergyTerm(f"strut {j}, {x}", tested.parts(j, strut(x)), share, 2.0) for x in ends]
    for p in (2, 6) if tested.porous and shortens else ():
        terms.append(EnergyTerm(f"contact {j}, {p}", tested.parts(j, ramp(p, low)), share / 2, 2.0))
    return terms
