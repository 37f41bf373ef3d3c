"""The stretches that a lab test does not set: those that leave the specimen's sides free of stress."""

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
"""As `Material.voigt`."""

_LONGEST_STEP = 0.2


@dataclass(frozen=True)
class _Balance:
    """The stress and stiffness at some states, with the pressure that frees the third face."""

    inverse: Array
    """C⁻¹ in Voigt form."""
    moves: Array
    """(n, 6, m): the changes of strain that the test leaves open."""
    freed: Array
    """(n, 6, 6): adds that pressure to a stress."""
    S: Array
    D: Array

    @classmethod
    def at(
        cls, C: Array, test: HomogeneousTest, respond: VoigtResponse, isochoric: bool
    ) -> "_Balance":
        Ci, (_, S, D) = np.linalg.inv(C), respond(C)
        c, k = to_voigt(Ci), test.third
        held = {*test.measured, *[k] * isochoric}
        open_ = sorted({int(v) for axis in test.free for v in VOIGT[axis]} - held)
        freed = np.tile(np.eye(6), (len(C), 1, 1))
        if isochoric:
            freed[:, :, k] -= c / c[:, k, None]
            i, j = ROW[:, None], COLUMN[:, None]
            turning = Ci[:, i, ROW] * Ci[:, j, COLUMN] + Ci[:, i, COLUMN] * Ci[:, j, ROW]
            D = D + (S[:, k] / c[:, k])[:, None, None] * turning
        return cls(c, freed.mT[..., open_], freed, S, D)

    def compliance(self) -> Array:
        """The change of strain (n, 6, 6) that cancels a stress on the sides.

        Where the sides are unstable, it leads downhill and not to the saddle.
        """
        H = self.moves.mT @ self.D @ self.moves
        scale = 1 / np.sqrt(np.abs(H.diagonal(axis1=1, axis2=2)) + 1e-300)
        H = H * scale[:, :, None] * scale[:, None]
        shift = np.maximum(-2 * np.linalg.eigvalsh((H + H.mT) / 2)[:, :1, None], 1e-13)
        moves = self.moves * scale[:, None]
        return -moves @ np.linalg.solve(H + shift * np.eye(H.shape[1]), moves.mT)


def _sets_its_state(test: HomogeneousTest) -> bool:
    """Whether the test leaves no stretch to solve for, whatever the material."""
    return test.mode == "simple_shear" or not test.free


def depend_on_material(test: HomogeneousTest, symmetry: Symmetry, isochoric: bool) -> bool:
    """Whether the state of a specimen in this test depends on its material."""
    if _sets_its_state(test):
        return False
    return symmetry.frames() is not None or not (isochoric or test.measured)


def solve(
    test: HomogeneousTest, F: Array, respond: VoigtResponse, isochoric: bool
) -> tuple[Array, Mask]:
    """F with the free sides in balance, and in which rows that was found.

    The sides may also shear, as those of a specimen with fibres at an angle do.
    """
    found = np.ones(len(F), dtype=bool)
    if _sets_its_state(test):
        return F, found
    C, k, moving = cauchy_green(F), test.third, np.arange(len(F))
    last, damping = np.zeros_like(C), np.ones((len(C), 1, 1))
    for _ in range(200):
        if not len(moving):
            break
        c, before = C[moving], last[moving]
        balance = _Balance.at(c, test, respond, isochoric)
        step = from_voigt(DC_DE * (balance.compliance() @ balance.S[..., None])[..., 0])
        root = np.linalg.inv(np.linalg.cholesky(c))
        size = np.linalg.norm(root @ step @ root.mT, axis=(1, 2), keepdims=True)
        # A fibre that switches on can throw the steps back and forth.
        back = np.sum((step + before / 2) * before, axis=(1, 2), keepdims=True) < 0
        damping[moving] = np.where(back, damping[moving] / 2, np.minimum(1.5 * damping[moving], 1))
        last[moving] = np.nan_to_num(step * damping[moving] / np.maximum(size / _LONGEST_STEP, 1))
        c += last[moving]
        if isochoric:
            c[:, k, k] += (1 / np.linalg.det(c) - 1) / np.linalg.inv(c)[:, k, k]
        sound = np.isfinite(size[:, 0, 0]) & (np.linalg.cond(c) < 1e12)
        C[moving], found[moving[~sound]] = c, False
        moving = moving[sound & (size[:, 0, 0] > 1e-9)]
    found[moving] = False
    order, F = [test.first, test.second, k], F.copy()
    upper = np.linalg.cholesky(C[found][:, order][:, :, order]).mT
    F[found] = upper[:, np.argsort(order)][:, :, np.argsort(order)]
    return F, found


def solve_or_raise(
    test: HomogeneousTest, F: Array, respond: VoigtResponse, isochoric: bool
) -> Array:
    """As `solve`, but every row must be."""
    F, found = solve(test, F, respond, isochoric)
    if not found.all():
        stretch = F[found.argmin(), test.first, test.first]
        raise InputError(
            f"No lateral stretch frees the sides at the stretch {stretch:.4g}: "
            "the material is unstable there. Ask for a shorter curve."
        )
    return F


def observation_operator(
    test: HomogeneousTest, F: Array, measure: str, respond: VoigtResponse, isochoric: bool
) -> Array:
    """Matrices (n, 9, 6) that take S to the measured stress, at states from `solve_or_raise`.

    They also take a change of the material to the change of its curve, for the sides give way.
    """
    if _sets_its_state(test) or not len(F):
        return test.operator(F, measure)
    balance = _Balance.at(cauchy_green(F), test, respond, isochoric)
    direct, giving = stress_operator(F, measure) @ balance.freed, balance.compliance()
    result = direct @ (np.eye(6) + balance.D @ giving)
    if measure == "cauchy" and not isochoric:
        result -= direct @ balance.S[..., None] @ (balance.inverse[:, None] @ giving)
    return result
