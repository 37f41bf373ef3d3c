"""Strong ellipticity: whether every plane wave has a real speed."""

import numpy as np

from hyperkrig.kernels.ellipticity import softest_normals
from hyperkrig.mechanics.tensors import Array


def critical_wave(F: Array, S: Array, D: Array, incompressible: bool) -> tuple[Array, Array, Array]:
    """The least of a ⊗ n : A : a ⊗ n over unit vectors, with its a and n, for n states.

    A_ijkl = F_iI F_jJ F_kK F_lL D_IJKL + δ_ik (F S Fᵀ)_jl is the stiffness against a change
    dF = (a ⊗ n) F. An incompressible material admits only a ⊥ n, and its pressure does no work.
    """
    push = np.einsum("niI,njJ->nijIJ", F, F).reshape(-1, 9, 9)
    A = push @ D.reshape(-1, 9, 9) @ push.mT
    A = ((A + A.mT) / 2).reshape(-1, 3, 3, 3, 3) + np.einsum(
        "ik,njl->nijkl", np.eye(3), F @ S @ F.mT
    )
    n = np.empty((len(F), 3))
    softest_normals(A, incompressible, n)
    Q = np.nan_to_num(np.einsum("nijkl,nj,nl->nik", A, n, n))
    if incompressible:
        along = n[:, :, None] * n[:, None]
        Q = (np.eye(3) - along) @ Q @ (np.eye(3) - along)
        Q += along * 4 * np.abs(Q).max(axis=(1, 2), keepdims=True)
    values, vectors = np.linalg.eigh(Q)
    return values[:, 0], vectors[..., 0], n
