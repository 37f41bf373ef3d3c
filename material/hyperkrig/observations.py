"""Data as linear functions of S, which is the form that every fit and score needs."""

import numpy as np

from hyperkrig.curves import Test
from hyperkrig.data import Data
from hyperkrig.measures import stress_operator
from hyperkrig.models.material import Material
from hyperkrig.tensors import Array, to_voigt


def observe(data: Data, incompressible: bool) -> tuple[Array, Array]:
    """Matrices (n, 9, 6) and values (n, 9) such that matrix · S = value, in each row's measure.

    Unmeasured components give zero rows. An incompressible material's S is known only up to
    −p C⁻¹. A lab curve has a free face that fixes p. Other data lose their part along C⁻¹.
    """
    measured = ~np.isnan(data.stress.reshape(-1, 9))
    operator = stress_operator(data.F, data.measure)
    for code in set(data.mode) - {""}:
        rows = data.mode == code
        operator[rows] = Test.from_code(code).operator(data.F[rows], data.measure[rows])
    operator *= measured[..., None]
    values = np.nan_to_num(data.stress.reshape(-1, 9))
    if incompressible:
        rows = data.mode == ""
        effect = operator[rows] @ to_voigt(np.linalg.inv(data.C[rows]))[..., None]
        size = np.linalg.norm(effect, axis=1, keepdims=True)
        effect = np.where(size > 1e-9, effect / np.maximum(size, 1e-9), 0)
        operator[rows] -= effect @ (effect.mT @ operator[rows])
        values[rows] -= (effect @ (effect.mT @ values[rows, :, None]))[..., 0]
    return operator, values


def compare(material: Material, data: Data, incompressible: bool) -> tuple[Array, Array]:
    """The predicted and the measured components, (n, 9), each in its row's measure."""
    operator, values = observe(data, incompressible)
    return (operator @ to_voigt(material.stress(data.C))[..., None])[..., 0], values


def relative_error(material: Material, data: Data, incompressible: bool) -> float:
    """‖predicted − measured‖ / ‖measured‖."""
    predicted, measured = compare(material, data, incompressible)
    return float(np.linalg.norm(predicted - measured) / max(np.linalg.norm(measured), 1e-300))
