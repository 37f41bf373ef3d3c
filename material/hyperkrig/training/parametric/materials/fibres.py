"""Energy terms with a direction: fibres, the shear between them, and the struts and walls of a lattice."""

from itertools import product

import numpy as np

from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.inputs import I1, I2
from hyperkrig.training import constants
from hyperkrig.training.blends import less_volume
from hyperkrig.training.parametric.energy_terms import (
    MaterialFamily,
    Parts,
    Terms,
    TestedRange,
    mechanism,
)
from hyperkrig.training.parametric.shapes import decay, ramp, spring, strut

WALLS = [less_volume(j, x) for j, x in ((I1, 0.25), (I1, 0.5), (I1, 1), (I2, 0.5), (I2, 1))]
"""The inputs of a lattice's walls."""
_DIAGONALS = [a for a in product((1, 0, -1), repeat=3) if a > (0, 0, 0) and np.abs(a).sum() > 1]
BENT_DIAGONALS: list[Array] = [
    1.75 * np.outer(a, a) / np.dot(a, a) - np.eye(3) / 4 for a in _DIAGONALS
]
"""The structure tensors of a cube's face and body diagonals, with a dispersion of −1/4. Such a diagonal
also tightens as the cell shrinks across it, as a bent strut does whose buckled neighbours push it aside."""


def families(tested: TestedRange) -> list[MaterialFamily]:
    """Return the arrangements of fibres, as yet without a matrix. All have terms for shear.

    Fibres act in tension only, or more rarely are struts too, as a cubic lattice's always are. They
    lie along the axes, or also in a pair at ± θ, which then takes most of their share.
    """
    inputs, lattice, found = tested.inputs, tested.is_lattice, []
    shears: Terms = ()
    for j in (j for j in tested.main_inputs if j in inputs.shears):
        shears += mechanism(
            f"shear {j}", constants.SHEAR, [tested.parts(j, decay(0.5, tested.high[j]))]
        )
        shears += mechanism(f"shear stiffening {j}", constants.STIFFENING, tested.ramps(j), True)
    added = [j for j in tested.main_inputs if j in inputs.families]
    own = [j for j in tested.main_inputs if j in inputs.fibres and j not in added]
    pairings = [False, True] if added and not lattice else [False]
    for struts, paired in product([True] if lattice else [False, True], pairings):
        shares = dict.fromkeys(own, constants.FIBRES * (constants.MINOR if paired else 1))
        shares |= dict.fromkeys(added if paired else [], constants.FIBRES)
        terms = list(shears)
        for j in shares if struts else []:
            terms += mechanism(f"strut {j}", constants.STRUTS, _struts(tested, j))
        for j, share in (shares | dict.fromkeys(added * lattice, constants.BENT_STRUTS)).items():
            shapes = [tested.parts(j, spring(power)) for power in (1, 6)]
            if not tested.porous:  # A tissue's fibres may go on stiffening well beyond the data.
                shapes += [tested.parts(j, ramp(power, 2 * tested.high[j])) for power in (3, 5)]
            terms += mechanism(f"fibre {j}", share, tested.ramps(j) + tested.toes(j) + shapes, True)
        for j in map(tested.input_of, WALLS if struts and tested.porous else []):
            terms += mechanism(f"wall {j}", constants.WALLS, tested.ramps(j) + _struts(tested, j))
        name = "fibres at ± θ" if paired else "fibres"
        name += " that bear compression" if struts else ""
        probability = constants.RARE_FAMILY if struts else 1.0
        found.append(MaterialFamily(name, probability, tuple(terms), paired, struts))
    return found


def _struts(tested: TestedRange, j: int) -> list[Parts]:
    """Return the energies of members that bear compression, and buckle at parts of the tested range.

    In a porous lattice they may buckle much earlier, yield in tension, and at last touch each other.
    """
    low, high = tested.low[j], tested.high[j]
    shortens = low < -1e-3 * high
    buckling = (1, 0.15, 0.02) if tested.porous else (1, 0.15)
    shapes = [strut(part * low) for part in buckling] if shortens else []
    shapes += [strut(0.3 * high), strut(0.05 * high)] if tested.porous else []
    shapes += [ramp(2, low), ramp(6, low)] if tested.porous and shortens else []
    return [tested.parts(j, shape) for shape in shapes]
