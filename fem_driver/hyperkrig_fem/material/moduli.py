"""A material's moduli at rest. For an anisotropic one they are Voigt's means over all directions.

Each is a central difference of the stress, so fibres that bear only tension count by half.
"""

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.runtime.arrays import VOIGT, Array

_STRAIN = 1e-5
_DEVIATORS = np.array(
    [[1, -1, 0, 0, 0, 0], np.array([1, 1, -2, 0, 0, 0]) / np.sqrt(3), *np.eye(6)[3:]]
) / np.sqrt(2)
"""An orthonormal basis of the strains without a trace, as tensor components in Voigt order."""


def shear_modulus(model: hk.Material) -> float:
    return _work(model, *_differences(_DEVIATORS)) / 10


def bulk_modulus(model: hk.Material) -> float:
    return _work(model, *_differences(np.array([[1.0, 1, 1, 0, 0, 0]]))) / 9


def shear_modulus_sensitivity(model: hk.Model) -> Array:
    """Return the shear modulus's row of `Model.sensitivity`."""
    C, strains = _differences(_DEVIATORS)
    return model.sensitivity(C, strains[:, None])[0] / 10


def _differences(directions: Array) -> tuple[Array, Array]:
    """Return states C and strains δE, for which the sum of S : δE is that of e : D : e over directions e."""
    both = np.concatenate([directions, -directions])
    return np.eye(3) + 2 * _STRAIN * both[:, VOIGT], both * [1, 1, 1, 2, 2, 2] / (2 * _STRAIN)


def _work(model: hk.Material, C: Array, strains: Array) -> float:
    return float(np.sum(model.voigt(C)[1] * strains))
