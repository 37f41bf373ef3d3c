"""The traction-free lateral stretches: those that a lab test leaves to the material.

In all functions F is (n, 3, 3), `respond` evaluates the material, and `isochoric` says that J = 1
is enforced by a pressure.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.mechanics.measures import stress_operator
from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import (
    COLUMN,
    DC_DE,
    ROW,
    VOIGT,
    Array,
    Mask,
    cauchy_green,
    from_voigt,
    to_voigt,
)

type VoigtResponse = Callable[[Array], tuple[Array, Array, Array]]
"""A function like `Material.voigt`: from C (n, 3, 3) to ψ (n,), S (n, 6) and D = dS/dE (n, 6, 6)."""

_LONGEST_STEP = 0.2
"""The limit on a Newton step, as the Frobenius norm of C^(−1/2) ΔC C^(−1/2)."""


@dataclass(frozen=True)
class _Linearisation:
    """The stress and tangent at n states, with the strain components that the test leaves free.

    Under J = 1, the pressure is the one that makes the normal stress on the third axis vanish. D
    then includes its term, −2 p ∂C⁻¹/∂C, and S does not.
    """

    C_inverse: Array
    """C⁻¹ in Voigt form, (n, 6)."""
    free_strains: Array
    """A basis (n, 6, m) of the changes of strain that the test allows. Under J = 1 they keep the volume."""
    add_pressure: Array
    """The matrices (n, 6, 6) that add the pressure to a stress; identities if J is free."""
    S: Array
    D: Array

    @classmethod
    def at(
        cls, C: Array, test: HomogeneousTest, respond: VoigtResponse, isochoric: bool
    ) -> "_Linearisation":
        """Linearise the material at the states C, (n, 3, 3)."""
        Ci, (_, S, D) = np.linalg.inv(C), respond(C)
        c, k = to_voigt(Ci), test.third
        held = {*test.measured, k} if isochoric else set(test.measured)
        unknown = sorted({int(v) for axis in test.free for v in VOIGT[axis]} - held)
        add_pressure = np.tile(np.eye(6), (len(C), 1, 1))
        if isochoric:
            add_pressure[:, :, k] -= c / c[:, k, None]
            i, j = ROW[:, None], COLUMN[:, None]
            inverse_rate = Ci[:, i, ROW] * Ci[:, j, COLUMN] + Ci[:, i, COLUMN] * Ci[:, j, ROW]
            D = D + (S[:, k] / c[:, k])[:, None, None] * inverse_rate
        return cls(c, add_pressure.mT[..., unknown], add_pressure, S, D)

    def compliance(self) -> Array:
        """Return −B (Bᵀ D B)⁻¹ Bᵀ, (n, 6, 6), where B is `free_strains`.

        It takes a stress to the Newton step in strain that cancels its lateral tractions. Bᵀ D B is
        scaled to a unit diagonal and shifted to be positive definite, so that where the material is
        laterally unstable the step lowers the energy instead of seeking a saddle.
        """
        H = self.free_strains.mT @ self.D @ self.free_strains
        scale = 1 / np.sqrt(np.abs(H.diagonal(axis1=1, axis2=2)) + 1e-300)
        H = H * scale[:, :, None] * scale[:, None]
        # A state without a stress fails alone.
        lowest = np.linalg.eigvalsh(np.nan_to_num((H + H.mT) / 2))
        shift = np.maximum(-2 * lowest[:, :1, None], 1e-13)
        free_strains = self.free_strains * scale[:, None]
        return -free_strains @ np.linalg.solve(H + shift * np.eye(H.shape[1]), free_strains.mT)


def _is_fully_prescribed(test: HomogeneousTest) -> bool:
    """Return whether the test leaves no stretch to solve for, whatever the material."""
    return test.mode == "simple_shear" or not test.free


def depend_on_material(test: HomogeneousTest, symmetry: Symmetry, isochoric: bool) -> bool:
    """Return whether the lateral stretches in this test must be solved for.

    They need not be for an isotropic specimen whose volume is fixed or measured.
    """
    if _is_fully_prescribed(test):
        return False
    return symmetry.frames() is not None or not (isochoric or test.measured)


def solve(
    test: HomogeneousTest, F: Array, respond: VoigtResponse, isochoric: bool
) -> tuple[Array, Mask]:
    """Return F with traction-free lateral faces, and a mask (n,) of the states that converged.

    This is a damped Newton iteration on C, starting from the given F. The lateral faces may also
    shear, as those of a specimen with fibres at an angle do. The new F is upper triangular in the
    order of the test's axes, so the loading axis does not rotate. States that fail keep the given
    F.
    """
    converged = np.ones(len(F), dtype=bool)
    if _is_fully_prescribed(test):
        return F, converged
    C, k, active = cauchy_green(F), test.third, np.arange(len(F))
    last_step, damping = np.zeros_like(C), np.ones((len(C), 1, 1))
    for _ in range(200):
        if not len(active):
            break
        c, previous = C[active], last_step[active]
        linear = _Linearisation.at(c, test, respond, isochoric)
        step = from_voigt(DC_DE * (linear.compliance() @ linear.S[..., None])[..., 0])
        inverse_root = np.linalg.inv(np.linalg.cholesky(c))
        size = np.linalg.norm(inverse_root @ step @ inverse_root.mT, axis=(1, 2), keepdims=True)
        # Damp a step that undoes half of the last: a fibre that switches on can cause a cycle.
        reverses = np.sum((step + previous / 2) * previous, axis=(1, 2), keepdims=True) < 0
        damping[active] = np.where(
            reverses, damping[active] / 2, np.minimum(1.5 * damping[active], 1)
        )
        last_step[active] = np.nan_to_num(
            step * damping[active] / np.maximum(size / _LONGEST_STEP, 1)
        )
        c += last_step[active]
        if isochoric:  # det C is linear in each diagonal component, so this restores J = 1 exactly.
            c[:, k, k] += (1 / np.linalg.det(c) - 1) / np.linalg.inv(c)[:, k, k]
        well_posed = np.isfinite(size[:, 0, 0]) & (np.linalg.cond(c) < 1e12)
        C[active], converged[active[~well_posed]] = c, False
        active = active[well_posed & (size[:, 0, 0] > 1e-9)]
    converged[active] = False
    order, F = [test.first, test.second, k], F.copy()
    upper = np.linalg.cholesky(C[converged][:, order][:, :, order]).mT
    F[converged] = upper[:, np.argsort(order)][:, :, np.argsort(order)]
    return F, converged


def solve_or_raise(
    test: HomogeneousTest, F: Array, respond: VoigtResponse, isochoric: bool
) -> Array:
    """Return F with traction-free lateral faces, or raise if any state does not converge."""
    F, found = solve(test, F, respond, isochoric)
    require_found(test, F, found)
    return F


def require_found(test: HomogeneousTest, F: Array, found: Mask) -> None:
    """Raise an InputError for the first of the states F whose lateral stretches were not `found`."""
    if not found.all():
        stretch = F[found.argmin(), test.first, test.first]
        raise InputError(
            f"No lateral stretch makes the lateral faces traction-free at the stretch {stretch:.4g}: "
            "the material is unstable there. Ask for a shorter curve."
        )


def observation_operator(
    test: HomogeneousTest, F: Array, measure: str, respond: VoigtResponse, isochoric: bool
) -> Array:
    """Return the matrices (n, 9, 6) from S in Voigt form to the measured stress, at solved states.

    They also give the first-order change of the curve under a change δS of the material, because
    they include the adjustment of the lateral stretches: δS becomes (I + D K) δS, where K is the
    `compliance`. The true stress of a compressible material also changes through J.
    """
    if _is_fully_prescribed(test) or not len(F):
        return test.operator(F, measure)
    linear = _Linearisation.at(cauchy_green(F), test, respond, isochoric)
    direct = stress_operator(F, measure) @ linear.add_pressure
    compliance_matrix = linear.compliance()
    result = direct @ (np.eye(6) + linear.D @ compliance_matrix)
    if measure == "cauchy" and not isochoric:
        result -= direct @ linear.S[..., None] @ (linear.C_inverse[:, None] @ compliance_matrix)
    return result
