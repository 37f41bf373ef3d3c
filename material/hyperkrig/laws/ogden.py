"""Ogden's law, which is written in principal stretches."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.laws.law import Law
from hyperkrig.mechanics.tensors import COLUMN, ROW, Array, to_voigt
from hyperkrig.models.material import States, chunks
from hyperkrig.symbolic.description import Description


@dataclass(kw_only=True)
class Ogden(Law):
    """Ogden's law, ψ = Σ μ/α (Σ λ̄^α − 3) + κ/2 (J − 1)², with λ̄ = J^(−1/3) λ."""

    mu: Sequence[float] = (0.63, 0.0012, -0.01)
    alpha: Sequence[float] = (1.3, 5.0, -2.0)
    kappa: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.ndim(self.mu) != 1 or np.shape(self.mu) != np.shape(self.alpha) or 0 in self.alpha:
            raise InputError("Ogden: mu and alpha must be lists of one length, with no alpha zero.")

    def symbolic(self) -> Description:
        raise InputError(
            "Ogden's law needs the eigenvalues of C, so it cannot be written as a formula. In "
            "DOLFINx use QuadratureMaterial, or train a model on the law's stress."
        )

    def _respond(self, states: States, psi: Array, S: Array, D: Array) -> None:
        for part in chunks(len(states), 2048):
            c, N = np.linalg.eigh(states.C[part])
            psi[part], principal, normal, shear = self._principal(c)
            # M holds the six symmetrised dyads N_a ⊗ N_b of the eigenvectors, in Voigt order.
            M = np.einsum("nia,njb->nabij", N, N)
            M = (M + M.mT) / 2
            M = (to_voigt(M) if S.shape[1] == 6 else M.reshape(-1, 3, 3, 9))[:, ROW, COLUMN]
            S[part] = np.einsum("na,nav->nv", principal, M[:, :3])
            if D.shape[1]:
                tangent = M[:, :3].mT @ normal @ M[:, :3]
                tangent += M[:, 3:].mT @ (shear[..., None] * M[:, 3:])
                D[part] = tangent.reshape(len(c), -1)

    def _principal(self, c: Array) -> tuple[Array, Array, Array, Array]:
        """Return ψ, S_a, 2 dS_a/dc_b and 4 (S_a − S_b) / (c_a − c_b), from the eigenvalues c of C."""
        J = np.sqrt(c.prod(axis=1, keepdims=True))
        psi = self.kappa / 2 * (J[:, 0] - 1) ** 2
        # τ is the Kirchhoff stress, and its slope is by the logarithms of the stretches.
        tau = self.kappa * J * (J - 1) * np.ones(3)
        slope = (self.kappa * J * (2 * J - 1))[..., None] * np.ones((3, 3))
        a, b = ROW[3:], COLUMN[3:]
        gap = np.log(c[:, a] / c[:, b])
        gap[gap == 0] = 1e-100
        difference = np.zeros_like(gap)  # (τ_a − τ_b) / (c_a − c_b), safe at equal stretches
        deviator = np.eye(3) - 1 / 3
        for mu, alpha in zip(self.mu, self.alpha, strict=True):
            power = (c * J ** (-2 / 3)) ** (alpha / 2)
            psi += mu / alpha * (power.sum(axis=1) - 3)
            tau += mu * (power - power.mean(axis=1, keepdims=True))
            slope += mu * alpha * (deviator * power[:, None]) @ deviator
            difference += mu * power[:, b] / c[:, b] * np.expm1(alpha / 2 * gap) / np.expm1(gap)
        S = tau / c
        normal = (slope - 2 * tau[:, None] * np.eye(3)) / (c[:, None] * c[..., None])
        return psi, S, normal, 4 * (difference - S[:, b]) / c[:, a]
