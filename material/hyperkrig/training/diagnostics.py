"""Finding out whether data contradict their declared symmetry."""

import numpy as np

from hyperkrig.experiments.data import Data
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.experiments.specimens import Specimens
from hyperkrig.mechanics.tensors import Array, stress_rotation, to_voigt
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import Material, States
from hyperkrig.training.measurements import compare, observe

_WORTH_SAYING = 0.01
_WORTH_SAYING_OF_CURVES = 0.04
"""Two specimens of one material often differ by this much."""


def of_tensors(model: Material, data: Data, incompressible: bool) -> float:
    """The share of the stress that a general linear law adds to the fit, or 0 if it is negligible.

    A residual that is linear in the strain, in a way that no low power of the invariants gives,
    breaks the symmetry.
    """
    if not len(data):
        return 0.0
    operator, _ = observe(data, incompressible)
    predicted, measured = compare(model, data, incompressible)
    strain = to_voigt(data.C - np.eye(3))
    general = (operator[..., None] * strain[:, None, None]).reshape(-1, 36)
    states = States.of(model.symmetry, data.C)
    inputs = Inputs(model.symmetry)
    y, gradients = (part[inputs.plain] for part in inputs.gradients(states))
    turned = operator @ stress_rotation(states.frames.mT) if len(states.frames) else operator
    powers = np.vstack([y, np.ones(len(data))]).T[:, None, None]
    allowed = ((turned @ gradients.T)[..., None] * powers).reshape(len(general), -1)
    allowed = allowed[:, : 0 if len(model.symmetry.group) > 1 else None]
    count = int(np.linalg.matrix_rank(operator).sum())
    share = _gain((measured - predicted).ravel(), allowed, general, count) / np.linalg.norm(
        measured
    )
    return float(share) if share > _WORTH_SAYING else 0.0


def of_curves(model: Material, data: Data, incompressible: bool, scatter: float) -> float:
    """The same for lab curves, where one mode must misfit differently along different axes.

    A misfit between modes, or between specimens of one test, says nothing of the symmetry.
    """
    if not len(data):
        return 0.0
    specimens = Specimens.of(data)
    run = specimens.run
    predicted, measured = compare(model, data, incompressible)
    measured /= specimens.factor[run, None]
    cells = []
    for row, code in enumerate(data.mode):
        test = HomogeneousTest.from_code(code)
        both = [3 * i + j for i, j in test.components[: 1 + ("biaxial" in test.mode)]]
        both = [k for k in both if not np.isnan(data.stress[row].flat[k])]
        # Two stresses of one specimen are compared with each other.
        group = (
            f"{test.mode} {data.F[row, test.first, test.first] < 1} {run[row] * (len(both) > 1)}"
        )
        cells += [(row, k, group, f"{group} {k}") for k in both]
    if not cells:
        return 0.0
    at, column, *labels = map(np.array, zip(*cells, strict=True))
    allowed, general = (predicted[at, column, None] * (x[:, None] == np.unique(x)) for x in labels)
    gain = _gain((measured - predicted)[at, column], allowed, general, len(at))
    share = gain / np.linalg.norm(measured)
    return (
        float(share)
        if share > max(_WORTH_SAYING_OF_CURVES, specimens.scatter, scatter / 2)
        else 0.0
    )


def _gain(residual: Array, allowed: Array, general: Array, count: int) -> float:
    """The norm of what `general` explains beyond `allowed`, less what it would gain on mere noise."""
    left, ranks = [], []
    for design in (allowed, np.hstack([allowed, general])):
        design = design / np.maximum(np.linalg.norm(design, axis=0), 1e-9 * np.abs(general).max())
        weights, _, rank, _ = np.linalg.lstsq(design, residual, rcond=1e-8)
        left.append(float(np.sum((residual - design @ weights) ** 2)))
        ranks.append(int(rank))
    explained, added, freedom = left[0] - left[1], ranks[1] - ranks[0], count - ranks[1]
    chance = added * left[1] / max(freedom, 1)
    significant = min(freedom, added) > 0 and explained > chance * (1 + 6 * np.sqrt(2 / added))
    return float(np.sqrt(explained - chance)) if significant else 0.0
