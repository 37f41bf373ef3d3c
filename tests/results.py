"""Results of simple rubber parts that are integrals of a curve, and so need no finite elements."""

import numpy as np

import rubbers

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def balloon(inner, ratio=1.2):
    """The pressure in a thick sphere: ∫ ψ′(λ) / (λ³ − 1) dλ over its wall, with ψ′ = 2 P."""
    outer = np.cbrt(1 + (inner**3 - 1) / ratio**3)
    x = outer + (inner - outer) * (_POINTS + 1) / 2
    return "equibiaxial", x, (inner - outer) * _WEIGHTS / (x**3 - 1)


def sheet(stretch):
    """The work to pull a wide sheet."""
    return "pure_shear", 1 + (stretch - 1) * (_POINTS + 1) / 2, _WEIGHTS


def block(stretch):
    """The force that squeezes a lubricated block."""
    return "uniaxial", np.array([stretch]), np.ones(1)


def true_value(name, result):
    mode, x, weights = result
    return weights @ rubbers.nominal(rubbers.LAWS[name][0], mode, x)


def predicted(model, result):
    """Its value, its row of sensitivity over that value (1, columns), and its states."""
    mode, x, weights = result
    second = {"uniaxial": -0.5, "equibiaxial": 1, "pure_shear": 0}[mode]
    powers = np.array([1, second, -1 - second])
    squares = x[:, None] ** (2 * powers)
    strains = np.zeros((len(x), 1, 6))
    strains[:, 0, :3] = powers * squares * (weights / x)[:, None] / (1 + (mode == "equibiaxial"))
    C, value = squares[..., None] * np.eye(3), weights @ model.curve(mode, x, measure="nominal")
    return value, model.sensitivity(C, strains) / value, C
