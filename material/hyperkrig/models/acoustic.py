"""The acoustic tensor. A state is strongly elliptic if it is positive definite for every normal."""

import numpy as np

from hyperkrig.kernels.ellipticity import critical_normals
from hyperkrig.mechanics.tensors import Array


def critical_wave(F: Array, S: Array, D: Array, incompressible: bool) -> tuple[Array, Array, Array]:
    """Return the least stiffness of a plane wave at each state, with its polarisation and normal.

    The stiffness is a ⊗ n : A : a ⊗ n for a unit polarisation a and a unit normal n. Its least
    value is the least eigenvalue of the acoustic tensor Q_ik = A_ijkl n_j n_l over all n. Here
    A_ijkl = F_iI F_jJ F_kK F_lL D_IJKL + δ_ik (F S Fᵀ)_jl is the stiffness against a change dF = (a
    ⊗ n) F. An incompressible material admits only a ⊥ n, and its pressure does no work.

    F and S are (states, 3, 3), and D has 81 components for each state.
    """
    push = np.einsum("niI,njJ->nijIJ", F, F).reshape(-1, 9, 9)
    A = push @ D.reshape(-1, 9, 9) @ push.mT
    geometric = np.einsum("ik,njl->nijkl", np.eye(3), F @ S @ F.mT)
    A = ((A + A.mT) / 2).reshape(-1, 3, 3, 3, 3) + geometric
    n = np.empty((len(F), 3))
    critical_normals(A, incompressible, n)
    Q = np.nan_to_num(np.einsum("nijkl,nj,nl->nik", A, n, n))
    if incompressible:  # Project onto a ⊥ n, and make a = n too stiff to be chosen.
        along = n[:, :, None] * n[:, None]
        Q = (np.eye(3) - along) @ Q @ (np.eye(3) - along)
        Q += along * 4 * np.abs(Q).max(axis=(1, 2), keepdims=True)
    values, vectors = np.linalg.eigh(Q)
    return values[:, 0], vectors[..., 0], n
