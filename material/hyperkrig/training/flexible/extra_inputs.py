"""Further inputs for the flexible prior, where the symmetry's own would leave a fit poor."""

from collections.abc import Callable

import numpy as np

from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.inputs import I1_BAR, I2_BAR, Extras, Inputs
from hyperkrig.training import blends
from hyperkrig.training.fibre_angle import Families, likeliest
from hyperkrig.training.flexible.basis_functions import FUNCTIONS
from hyperkrig.training.flexible.model_selection import EXTRA_COST, Opening
from hyperkrig.training.observations import Rows

_STATES = 250
_POWERS = np.arange(1, 7)
_LARGE = 10.0
"""Of Ī1 − 3 and Ī2 − 3. A series about rest converges slowly further out."""
_EXACT = 1e-8


def with_extras(
    opening: Opening, incompressible: bool, reopen: Callable[[Inputs], Opening]
) -> tuple[Opening, Families | None]:
    """The opening with ridges for large stretches and with fibre families, where each pays."""
    symmetry, ridges = opening.best.space.inputs.symmetry, []
    if opening.rows.y[:, [I1_BAR, I2_BAR]].max() > _LARGE and opening.best.fit.noise > _EXACT:
        wanted = [blends.ridge(s) for s in (1 / 16, 1 / 3, 2, 12)]
        other = reopen(Inputs(symmetry, Extras.of([], wanted)))
        if other.best.cost + EXTRA_COST < opening.best.cost:
            opening, ridges = other, wanted
    if not symmetry.family_planes or opening.best.fit.noise < _EXACT:
        return opening, None

    cost = _cost_of_families(opening, incompressible)
    families = likeliest(symmetry, cost, spacing=10)
    if families is None or cost(families) > -3 * EXTRA_COST:
        return opening, None
    other = opening
    # The kink is sharp, so the angle is refined again once the rest of the fit has no need to mimic it.
    for step in (0.5, 0.05):
        families = families.refined(_cost_of_families(other, incompressible), step, 1e-7, 45)
        other = reopen(Inputs(symmetry, Extras.of(families.tensors, ridges)))
        if other.best.cost + EXTRA_COST > opening.best.cost:
            return opening, None
    return other, families


def _cost_of_families(opening: Opening, incompressible: bool) -> Callable[[Families], float]:
    """The change of χ² that functions of two families bring to a fit's other functions."""
    trial, some = opening.best, opening.tuning[:: 1 + len(opening.tuning) // _STATES]
    space, rows, data = trial.space, opening.rows[some], opening.data[some]
    theirs = FUNCTIONS * np.array(space.inputs.families, dtype=int)[:, None] + np.arange(FUNCTIONS)
    tie = trial.prior.tie @ np.eye(len(trial.fit.mean))
    tie = (tie * trial.fit.deviations)[:, ~tie[theirs.ravel()].any(axis=0)]
    design = rows.design(space.basis(trial.prior.exponents), tie) / trial.fit.noise
    U, singular, _ = np.linalg.svd(design, full_matrices=False)
    explained = 1 - 1 / np.hypot(1, singular)

    def whitened(columns: Array) -> Array:
        return (columns - U @ (explained[:, None] * (U.T @ columns))) / trial.fit.noise

    values = whitened(rows.values[rows.used][:, None])[:, 0]
    before = 0.0 if space.inputs.families else values @ values

    def cost(families: Families) -> float:
        inputs = Inputs(space.inputs.symmetry, Extras.of(families.tensors))
        own, columns = Rows.of(data, inputs, incompressible), []
        for pair in (inputs.families[::2], inputs.families[1::2])[incompressible:]:
            y = own.y[:, pair, None] / np.abs(own.y[:, pair]).max()
            slopes = np.concatenate([np.maximum(y, 0) ** _POWERS, np.minimum(y, 0) ** _POWERS], 2)
            columns.append((own.directions[..., pair] @ slopes)[rows.used])
        A = whitened(np.hstack(columns))
        return float(np.sum((A @ np.linalg.lstsq(A, values)[0] - values) ** 2) - before)

    return cost
