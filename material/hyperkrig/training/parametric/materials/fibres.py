"""Forms with a direction: fibres, the shear between them, and the struts and walls of a lattice."""

from itertools import product

from hyperkrig.models.inputs import I1, I2
from hyperkrig.training import blends
from hyperkrig.training.parametric.energy_terms import Family, Form, Scope
from hyperkrig.training.parametric.shapes import decay, ramp, spring, strut

WALLS = [
    blends.relieved(j, part) for j, part in ((I1, 0.25), (I1, 0.5), (I1, 1), (I2, 0.5), (I2, 1))
]


def families(scope: Scope) -> list[Family]:
    """Fibres in tension only or not, and with or without the families between the axes."""
    inputs, shears, found = scope.inputs, [], []
    for j in (j for j in scope.own if j in inputs.shears):
        shears.append(Form(f"shear {j}", scope.each(j, decay(0.5, scope.high[j])), 0.1, 1.5))
        shears += scope.ramps(f"shear {j}", j, 0.01, stiff=True)
    for struts, helical in product((False, True), (False, True)[: 1 + bool(inputs.families)]):
        forms = list(shears)
        for j in (j for j in scope.own if j in inputs.fibres):
            if helical or j not in inputs.families:
                forms += _fibre(scope, j, 0.01 if helical and j not in inputs.families else 0.07)
                forms += _struts(scope, j, 0.05) if struts else []
        for j in map(scope.blend, WALLS if struts and scope.porous else []):
            forms += scope.ramps(f"wall {j}", j, 0.01, stiff=True) + _struts(scope, j, 0.01)
        name = "fibres" + " at ± θ" * helical + " that bear compression" * struts
        found.append(Family(name, 0.2 if struts else 1.0, tuple(forms), helical, struts))
    return found


def _fibre(scope: Scope, j: int, share: float) -> list[Form]:
    return scope.ramps(f"fibre {j}", j, share, stiff=True) + [
        Form(f"spring {j}, {p}", scope.each(j, spring(p)), share / p, 2.0, True) for p in (1, 6)
    ]


def _struts(scope: Scope, j: int, share: float) -> list[Form]:
    """Members that bear compression. In a lattice they buckle or yield early, and then touch."""
    low, high = scope.low[j], scope.high[j]
    shortens = bool(low < -1e-3 * high)
    ends = [part * low for part in (1, 0.15, 0.02)[: 2 + scope.porous] * shortens]
    ends += [part * high for part in (0.3, 0.05) * scope.porous]
    return [Form(f"strut {j}, {end}", scope.each(j, strut(end)), share, 2.0) for end in ends] + [
        Form(f"contact {j}, {p}", scope.each(j, ramp(p, low)), share / 2, 2.0)
        for p in (2, 6) * (scope.porous and shortens)
    ]
