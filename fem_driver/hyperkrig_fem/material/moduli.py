"""A material's moduli at rest. For an anisotropic one they are Voigt's means over all directions.

Each is a central difference of the stress, so fibres that bear only tension count by half.
"""

import numpy as np
from scipy.linalg import expm

import hyperkrig as hk
from hyperkrig_fem.runtime.arrays import VOIGT, Array

_STRAIN = 1e-5
_WORKING_STRAIN = 0.15
"""The size of a logarithmic strain at which every kind of viscous branch acts. Some do nothing at rest."""
_DEVIATORS = np.array(
    [[1, -1, 0, 0, 0, 0], np.array([1, 1, -2, 0, 0, 0]) / np.sqrt(3), *np.eye(6)[3:]]
) / np.sqrt(2)
"""An orthonormal basis of the strains without a trace, as tensor components in Voigt order."""


def shear_modulus(model: hk.Material) -> float:
    return _work(model, *_differences(_DEVIATORS)) / 10


def bulk_modulus(model: hk.Material) -> float:
    return _work(model, *_differences(np.array([[1.0, 1, 1, 0, 0, 0]]))) / 9


def viscous_shear_modulus(model: hk.Material, times: Array) -> Array:
    """Return what the viscous branches add to the secant shear modulus, at times after a sudden strain."""
    strains = _WORKING_STRAIN * np.concatenate([_DEVIATORS, -_DEVIATORS])[:, VOIGT]
    C = expm(2 * strains)
    state = model.step(C, model.initial_state(len(C)), 0.0)[2]
    overstress = np.array([model.step(C, state, t)[0] for t in times]) - model.stress(C)
    return np.einsum("tnij,nij->t", overstress, C @ strains) / (2 * np.sum(strains**2))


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
