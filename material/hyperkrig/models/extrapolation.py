"""How a state lies outside the training domain: which strain has left the data, and by how much."""

from typing import NamedTuple

import numpy as np

from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.domain import Domain, anisotropic_inputs, strains
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States

_NOTABLE = 0.05
"""A strain is named if it passes the data's range by this share of their extent."""
_KINDS = {
    -1: "uniaxial tension",
    0: "planar tension or shear",
    1: "equibiaxial tension or uniaxial compression",
}
"""The kinds of deformation, by the Lode parameter of the logarithmic strain."""


class Extrapolation(NamedTuple):
    """The state that lies farthest outside the training data."""

    distance: float
    """Its distance from the nearest training state, where 1 is the extent of the data."""
    state: int
    """Its index in the flattened batch."""
    description: str
    """A clause such as "the largest principal stretch is 2.4 where the data reach 1.8"."""


def farthest(domain: Domain, inputs: Inputs, states: States) -> Extrapolation | None:
    """Return the state that lies farthest outside the domain, or None if all lie in it."""
    outside = np.flatnonzero(~domain.contains(inputs, states))
    if not len(outside):
        return None
    x = strains(inputs, states)[outside]
    distances = domain.distances(x)
    worst = int(distances.argmax())
    return Extrapolation(
        float(distances[worst]), int(outside[worst]), _describe(domain, inputs, x[worst])
    )


def _describe(domain: Domain, inputs: Inputs, x: Array) -> str:
    """Say which strains of the state with the domain's coordinates x lie beyond those of the data."""
    isochoric = np.isinf(domain.extents[0])
    data = domain.points * np.where(np.isinf(domain.extents), 0, domain.extents)
    own = anisotropic_inputs(inputs)
    is_stretch = np.array([False, True, True, *(inputs.rest[own] > 0)])
    # The coordinates leave out the change of volume, which a stretch includes if the model sees it.
    with_volume = is_stretch / 3 * (not isochoric)
    logs, data = x + with_volume * x[0], data + with_volume * data[:, :1]
    reached = logs.clip(data.min(axis=0), data.max(axis=0))
    names = ["volume ratio J", "largest principal stretch", "smallest principal stretch"]
    names += [_name(inputs, j) for j in own]
    clauses = []
    for k in (1, 2, 0, *range(3, len(x))):
        if abs(logs[k] - reached[k]) > _NOTABLE * domain.extents[k]:
            pair = np.array([logs[k], reached[k]])
            value, limit = _distinct(np.exp(pair) if k == 0 or is_stretch[k] else np.sinh(2 * pair))
            clauses.append(f"the {names[k]} is {value} where the data reach {limit}")
    lode = -3 * (x[1] + x[2]) / (x[1] - x[2]) if x[1] - x[2] > 1e-3 * abs(x[0]) else None
    kind = "a pure change of volume" if lode is None else _KINDS[round(np.clip(lode, -1, 1))]
    if clauses:
        return f"{', and '.join(clauses[:3])}; the deformation is nearest to {kind}"
    principal = np.exp(np.array([x[1], -x[1] - x[2], x[2]]) + with_volume[1] * x[0])
    return (
        f"each strain is within the range of the data, but {kind} was not tested as far as the "
        f"principal stretches {', '.join(f'{stretch:.3g}' for stretch in principal)}"
        + (" in these directions" if len(own) else "")
    )


def _name(inputs: Inputs, j: int) -> str:
    """Return a user's name for the strain of anisotropic input j."""
    name = inputs.invariants[inputs.table[j, 0]].name
    if len(inputs.symmetry.fibre_shape) == 1:
        return "fibre stretch" if inputs.rest[j] else "shear along the fibre"
    if inputs.rest[j]:
        return f"stretch along axis {name[1]}"
    return f"shear {name[:3]} between the material's axes"


def _distinct(pair: Array) -> list[str]:
    """Format two numbers with three digits, or with as many more as tell them apart."""
    formatted = ([f"{x:.{digits}g}" for x in pair] for digits in range(3, 18))
    return next(texts for texts in formatted if texts[0] != texts[1])
