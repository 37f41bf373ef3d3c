"""Laws written out independently of the package, and the error measure of the paper."""

import numpy as np
from scipy.stats import qmc

FIBRE = np.array([1.0, 2.0, 1.0]) / np.sqrt(6)
I = np.eye(3)


def trace(A):
    return np.trace(A, axis1=-2, axis2=-1)


def invariants(C):
    return trace(C), (trace(C) ** 2 - trace(C @ C)) / 2, np.sqrt(np.linalg.det(C))


def stress_of(energy):
    """Return the function S(C) = 2 dψ/dC of an energy, differentiated by complex steps."""

    def stress(C):
        S = np.empty(C.shape)
        for i, j in np.ndindex(3, 3):
            step = np.outer(I[i], I[j]) + np.outer(I[j], I[i])
            S[..., i, j] = energy(C + 1e-30j * step).imag / 1e-30
        return S

    return stress


@stress_of
def mooney_rivlin(C):
    I1, I2, J = invariants(C)
    return (J - 1) ** 2 - 3.6 * np.log(J) + 0.2 * (I1 - 3) + 0.8 * (I2 - 3)


def ogden(C):
    squares, N = np.linalg.eigh(C)
    J = np.sqrt(squares.prod(axis=-1, keepdims=True))
    tau = 10 * J * (J - 1)
    for mu, alpha in [(0.63, 1.3), (0.0012, 5), (-0.01, -2)]:
        powers = (np.sqrt(squares) / np.cbrt(J)) ** alpha
        tau = tau + mu * (powers - powers.mean(axis=-1, keepdims=True))
    return (N * (tau / squares)[..., None, :]) @ N.mT


@stress_of
def gent(C):
    I1, _, J = invariants(C)
    return -2.5 * np.log(1 - (I1 - 3) / 5) - np.log(J) + 2 * (J - 1) ** 2


def bonet_burton(C, alpha=1.585e5, beta=5e4, gamma=1.8e5):
    A = np.outer(FIBRE, FIBRE)
    I4, J = (x[..., None, None] for x in (trace(C @ A), invariants(C)[2]))
    along = 2 * (alpha + 2 * beta * np.log(J) + 2 * gamma * (I4 - 1))
    return 2 * beta * (I4 - 1) * np.linalg.inv(C) + along * A - alpha * (C @ A + A @ C)


def fibre_energy(C, *fibres):
    I1, _, J = invariants(C)
    matrix = (I1 - 3) / 2 - np.log(J) + 5 * (J - 1) ** 2
    return matrix + sum((np.exp(3 * (C @ a @ a - 1) ** 2) - 1) / 3 for a in fibres)


exponential_fibre = stress_of(lambda C: fibre_energy(C, FIBRE))
two_families = stress_of(
    lambda C: fibre_energy(C, np.array([0.8, 0.6, 0]), np.array([0.8, -0.6, 0]))
)
three_families = stress_of(lambda C: fibre_energy(C, *I))


def random_F(n, delta=0.175, seed=1):
    return I + delta * (2 * qmc.LatinHypercube(9, rng=seed).random(n).reshape(n, 3, 3) - 1)


def random_C(n, delta=0.175, seed=1):
    F = random_F(n, delta, seed)
    return F.mT @ F


def six(S):
    """Return the six independent components of symmetric tensors."""
    return S[..., [0, 0, 0, 1, 1, 2], [0, 1, 2, 1, 2, 2]]


def rms(S):
    return np.sqrt(np.mean(six(S) ** 2))


def error(model, law, C=None):
    """Return the root mean square error of a model's stress, relative to that of the law's stress."""
    C = random_C(20_000) if C is None else C
    true = law(C)
    return rms(model.stress(C) - true) / rms(true)


def noisy(S, level, seed):
    """Return S with symmetric Gaussian noise, whose standard deviation is `level` times rms(S)."""
    noise = np.triu(np.random.default_rng(seed).normal(size=S.shape))
    return S + level * rms(S) * (noise + np.triu(noise, 1).mT)
