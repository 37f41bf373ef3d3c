"""Finding out whether data contradict their declared symmetry."""

import numpy as np

from hyperkrig.data import Data
from hyperkrig.models.material import Material
from hyperkrig.observations import compare, observe
from hyperkrig.tensors import to_voigt

_WORTH_SAYING = 0.01


def asymmetry(model: Material, data: Data, incompressible: bool) -> float:
    """The share of the stress that a general linear law adds to the fit, or 0 if it is negligible.

    The fit has taken all that the symmetry allows, so a residual that is still linear in the
    strain breaks the symmetry. What such a law would gain on mere noise is subtracted.
    """
    operator, _ = observe(data, incompressible)
    predicted, measured = compare(model, data, incompressible)
    strain = to_voigt(data.C - np.eye(3))
    design = (operator[..., None] * strain[:, None, None]).reshape(-1, 36)
    residual = (measured - predicted).ravel()
    solution = np.linalg.lstsq(design, residual, rcond=1e-8)
    coefficients, rank = solution[0], int(solution[2])
    explained = float(np.sum((design @ coefficients) ** 2))
    freedom = int(np.linalg.matrix_rank(operator).sum()) - rank
    chance = rank * (float(residual @ residual) - explained) / max(freedom, 1)
    share = np.sqrt(np.maximum(explained - chance, 0) / (np.sum(measured**2) + 1e-300))
    significant = freedom > 0 and explained > chance * (1 + 6 * np.sqrt(2 / max(rank, 1)))
    return float(share) if significant and share > _WORTH_SAYING else 0.0
