"""The stress, tangent and volume defect of the mixed formulation, against differences of its energy."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, mesh
from scipy.optimize import minimize_scalar

import hyperkrig as hk
from hyperkrig_fem.material.inputs import ModelInputs
from hyperkrig_fem.material.mixed import MixedEnergy

LAW, PRESSURE = hk.laws.MooneyRivlin(c=5.0, c1=0.4, c2=0.1), 0.7
F = np.array([[1.5, 0.3, 0.0], [0.1, 0.6, 0.2], [-0.2, 0.1, 1.3]])
PAIRS = [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]


def energy(C, kappa):
    """Ψ as `mixed/energy.py` defines it, with μ = 1 and an augmentation of 3."""
    J = np.sqrt(np.linalg.det(C))
    C_bar = C / J ** (2 / 3)

    def at(theta):
        own = LAW.energy(C_bar * theta ** (2 / 3) if kappa is None else C_bar)
        g, bulk = J - theta, kappa / 2 * (theta - 1) ** 2 if kappa and theta != 1 else 0
        return own + bulk - PRESSURE * g + (3 * (np.trace(C_bar) / 3) ** 2 - 2) / 2 * g**2

    return at(1) if kappa == np.inf else minimize_scalar(at, (0.9, 1.1), tol=1e-10).fun


def gradient(function, C, h=1e-5):
    """By the Green–Lagrange strain, in Voigt order."""
    steps = [h * (np.outer(*np.eye(3)[[i, j]]) + np.outer(*np.eye(3)[[j, i]])) for i, j in PAIRS]
    return np.array([function(C + step) - function(C - step) for step in steps]) / (2 * h)


@pytest.mark.parametrize("kappa", [None, 20.0, np.inf])
def test_derivatives(kappa):
    square = mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    cells = np.arange(2, dtype=np.int32)
    mixed = MixedEnergy(fem.Constant(square, PRESSURE), square, 1, cells, kappa, 3.0)

    def response(C):
        _, (_, S, D), defect = mixed.solve(LAW, ModelInputs(C[None], None), np.array([PRESSURE]))
        return S[0], D[0], defect[0]

    C = F.T @ F
    S, D, defect = response(C)
    np.testing.assert_allclose(S, gradient(lambda C: energy(C, kappa), C), rtol=1e-6)
    np.testing.assert_allclose(D, gradient(lambda C: response(C)[0], C), rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(defect[1:7], gradient(lambda C: response(C)[2][0], C), atol=1e-6)
