"""Stress measures. At a given F, each is a linear map of the second Piola–Kirchhoff stress S."""

import numpy as np

from hyperkrig.errors import one_of
from hyperkrig.mechanics.tensors import Array, Labels, from_voigt

MEASURES = ("S", "P", "cauchy")
"""The second and first Piola–Kirchhoff stresses, and the Cauchy stress."""
_LAB_NAMES = {"nominal": "P", "true": "cauchy", "engineering": "P", "cauchy": "cauchy"}


def measure_of(lab_name: str) -> str:
    """Return the entry of `MEASURES` for a name such as "nominal" or "true"."""
    return _LAB_NAMES[one_of("measure", lab_name, _LAB_NAMES)]


def stress_operator(F: Array, measure: str | Labels) -> Array:
    """Return the matrices (n, 9, 6) that take S in Voigt form to a measure's nine components.

    F is (n, 3, 3), and `measure` is one of `MEASURES` or one for each F. P = F S and σ = F S Fᵀ /
    J.
    """
    pushed = np.asarray(measure != "S")[..., None, None]
    true = np.asarray(measure == "cauchy")[..., None, None]
    left = np.where(pushed, F, np.eye(3))
    right = np.where(true, F / np.linalg.det(F)[:, None, None], np.eye(3))
    units = from_voigt(np.eye(6))
    return (left[:, None] @ units @ right.mT[:, None]).reshape(-1, 6, 9).mT
