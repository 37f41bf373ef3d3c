"""Isotropic laws in the principal stretches: Ogden's and Hyperfoam."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Annotated, NamedTuple

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.laws.law import Law, Values
from hyperkrig.laws.parameters import (
    POISSON,
    HigherVolumetric,
    Modulus,
    Range,
    numbered,
    require_shear_modulus,
)
from hyperkrig.mechanics.tensors import COLUMN, ROW, Array, to_voigt
from hyperkrig.models.material import States, chunks
from hyperkrig.symbolic.algebra import Scalar
from hyperkrig.symbolic.description import Description

Exponents = Annotated[Sequence[float], Range("must not be zero", nonzero=True)]

_A, _B = ROW[3:], COLUMN[3:]
"""The three pairs of principal directions."""


class _Response(NamedTuple):
    """An energy and its derivatives in principal axes, where C has the eigenvalues c."""

    psi: Array
    """The energy, (n, 1)."""
    tau: Array
    """The principal Kirchhoff stresses, (n, 3)."""
    slope: Array
    """Their derivatives by the logarithms of the stretches, (n, 3, 3)."""
    difference: Array
    """(τ_a − τ_b) / (c_a − c_b) for each pair of directions, (n, 3)."""


class _PrincipalLaw(Law):
    """A law whose energy is a function of the principal stretches."""

    @abstractmethod
    def _principal(self, p: Mapping[str, Array], c: Array) -> _Response:
        """Return the response at the eigenvalues c (n, 3) of C, for parameters (n or 1, 1)."""

    def symbolic(self, parameters: Mapping[str, Scalar | float] | None = None) -> Description:
        raise InputError(
            f"The {type(self).__name__} law needs the eigenvalues of C, so it cannot be written as "
            "a formula. In DOLFINx use QuadratureMaterial, or train a model on the law's stress."
        )

    def _respond(self, states: States, psi: Array, S: Array, D: Array) -> None:
        for part in chunks(len(states), 2048):
            some = states[part]
            c, N = np.linalg.eigh(some.C)
            p = {name: np.asarray(x).reshape(-1, 1) for name, x in some.parameters.items()}
            energy, tau, slope, difference = self._principal(p, c)
            psi[part], principal = energy[:, 0], tau / c
            # M holds the six symmetrised dyads N_a ⊗ N_b of the eigenvectors, in Voigt order.
            M = np.einsum("nia,njb->nabij", N, N)
            M = (M + M.mT) / 2
            M = (to_voigt(M) if S.shape[1] == 6 else M.reshape(-1, 3, 3, 9))[:, ROW, COLUMN]
            S[part] = np.einsum("na,nav->nv", principal, M[:, :3])
            if D.shape[1]:
                # These are 2 dS_a/dc_b, and 4 (S_a − S_b) / (c_a − c_b).
                normal = (slope - 2 * tau[:, None] * np.eye(3)) / (c[:, None] * c[..., None])
                shear = 4 * (difference - principal[:, _B]) / c[:, _A]
                tangent = M[:, :3].mT @ normal @ M[:, :3]
                tangent += M[:, 3:].mT @ (shear[..., None] * M[:, 3:])
                D[part] = tangent.reshape(len(c), -1)


@dataclass(kw_only=True)
class Ogden(_PrincipalLaw):
    """Ogden's law, ψ = Σ μ/α (Σ λ̄^α − 3) + κ/2 (J − 1)², with λ̄ = J^(−1/3) λ.

    Abaqus's μ is α/2 times this one. `volumetric` adds higher terms, as in `PolynomialLaw`.
    """

    mu: Sequence[float] = (0.63, 0.0012, -0.01)
    alpha: Exponents = (1.3, 5.0, -2.0)
    kappa: Modulus = 10.0
    volumetric: HigherVolumetric = ()

    def _check(self, p: Values) -> None:
        if len(self.mu) != len(self.alpha):
            raise InputError("Ogden: mu and alpha must be lists of one length.")

    def _principal(self, p: Mapping[str, Array], c: Array) -> _Response:
        J = np.sqrt(c.prod(axis=1, keepdims=True))
        psi, pressure, stiffness = np.zeros((3, *J.shape))
        for i, k in enumerate([p["kappa"] / 2, *numbered(p, "volumetric")], 1):
            m, lower = 2 * i, k * (J - 1) ** (2 * i - 2)
            psi += lower * (J - 1) ** 2
            pressure += m * lower * J * (J - 1)
            stiffness += m * lower * J * (m * J - 1)
        tau, slope = pressure * np.ones(3), stiffness[..., None] * np.ones((3, 3))
        gap, difference, deviator = _gaps(c), np.zeros_like(c), np.eye(3) - 1 / 3
        logarithm = np.log(c * J ** (-2 / 3))
        for mu, alpha in zip(numbered(p, "mu"), numbered(p, "alpha"), strict=True):
            power = np.exp(alpha / 2 * logarithm)
            psi += mu / alpha * (power.sum(axis=1, keepdims=True) - 3)
            tau += mu * (power - power.mean(axis=1, keepdims=True))
            slope += (deviator * (mu * alpha * power)[:, None]) @ deviator
            difference += mu * _divided_difference(power, c, alpha, gap)
        return _Response(psi, tau, slope, difference)


@dataclass(kw_only=True)
class Hyperfoam(_PrincipalLaw):
    """The Ogden–Hill law for foams, with the constants of Abaqus's *HYPERFOAM.

    ψ = Σ 2μ/α² (Σ λ^α − 3 + (J^(−αβ) − 1)/β), with β = ν/(1 − 2ν). The shear modulus at rest is
    Σ μ. A single `nu` holds for every term.
    """

    mu: Sequence[float] = (1.0,)
    alpha: Exponents = (2.0,)
    nu: Annotated[Sequence[float], POISSON] = (0.0,)

    def _check(self, p: Values) -> None:
        if not 0 < len(self.mu) == len(self.alpha) or len(self.nu) not in (1, len(self.mu)):
            raise InputError(
                "Hyperfoam: mu and alpha must be lists of one length, and nu one number or a list "
                "of that length."
            )
        require_shear_modulus("Hyperfoam: the sum of mu", sum(numbered(p, "mu")))

    def _principal(self, p: Mapping[str, Array], c: Array) -> _Response:
        logarithm, gap = np.log(c), _gaps(c)
        log_J = logarithm.sum(axis=1, keepdims=True) / 2
        psi, slope = np.zeros_like(log_J), np.zeros((len(c), 3, 3))
        tau, difference = np.zeros((2, *c.shape))
        terms = zip(numbered(p, "mu"), numbered(p, "alpha"), cycle(numbered(p, "nu")))
        for mu, alpha, nu in terms:
            beta = np.where(nu == 0, 1e-100, nu / (1 - 2 * nu))
            # These are λ^α − 1 and J^(−αβ) − 1.
            stretch, volume = np.expm1(alpha / 2 * logarithm), np.expm1(-alpha * beta * log_J)
            power = np.exp(alpha / 2 * logarithm)
            psi += 2 * mu / alpha**2 * (stretch.sum(axis=1, keepdims=True) + volume / beta)
            tau += 2 * mu / alpha * (stretch - volume)
            slope += (2 * mu * power)[:, None] * np.eye(3) + (2 * mu * beta * (volume + 1))[:, None]
            difference += 2 * mu / alpha * _divided_difference(power, c, alpha, gap)
        return _Response(psi, tau, slope, difference)


def _gaps(c: Array) -> Array:
    """Return ln(c_a / c_b) for each pair of directions, with a tiny number in place of zero."""
    gap = np.log(c[:, _A] / c[:, _B])
    gap[gap == 0] = 1e-100
    return gap


def _divided_difference(power: Array, c: Array, alpha: Array, gap: Array) -> Array:
    """Return (power_a − power_b) / (c_a − c_b) for a power ∝ c^(α/2), also at equal stretches."""
    return power[:, _B] / c[:, _B] * np.expm1(alpha / 2 * gap) / np.expm1(gap)
