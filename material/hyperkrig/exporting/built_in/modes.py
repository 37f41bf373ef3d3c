"""The homogeneous tests on which a built-in law is fitted to a material, and compared with it."""

from dataclasses import dataclass

import numpy as np

from hyperkrig.experiments import lateral_stretches
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.exporting.built_in.laws import BuiltIn
from hyperkrig.mechanics.tensors import Array, Indices, Mask, cauchy_green
from hyperkrig.models.material import Material
from hyperkrig.models.model import Model, is_isochoric

_STEPS = np.concatenate([[1e-3, 2.5e-3], np.linspace(0, 1, 201)[1:]])
"""The points of a test, as shares of its final log-stretch."""
_STATES_WITHOUT_DATA = np.array([np.diag(x) ** 2 for x in ([2, 1, 0.5], [1.25, 1, 1], [0.8, 1, 1])])
"""The states that stand in for data where a material has none."""


@dataclass(frozen=True)
class PathPoints:
    """A material's states and stresses at n points of homogeneous tests that load the first axis."""

    e: Array
    """The logarithms of the principal stretches, (n, 3)."""
    free: Array
    """1 for each traction-free lateral stretch, (n, 3). Those are equal, and include the last."""
    force: Array
    """The nominal stress along the first axis, (n,)."""

    def __getitem__(self, points: Indices | slice) -> "PathPoints":
        return PathPoints(self.e[points], self.free[points], self.force[points])

    def __add__(self, other: "PathPoints") -> "PathPoints":
        pairs = (self.e, other.e), (self.free, other.free), (self.force, other.force)
        return PathPoints(*(np.concatenate(pair) for pair in pairs))

    def force_of(self, law: BuiltIn) -> Array:
        """Return a law's nominal stress in these tests, (n,).

        Newton's method finds the law's own traction-free lateral stretches. The result is NaN where
        it does not converge.
        """
        e, has_free_face = self.e.copy(), self.free[:, 2] > 0
        for _ in range(30):
            tau, slope = law.slope(e, self.free)
            step = np.where(has_free_face, -tau[:, 2] / np.abs(slope[:, 2] + ~has_free_face), 0)
            if not (np.abs(step) > 1e-8).any():
                break
            e += np.clip(step, -0.2, 0.2)[:, None] * self.free
        force = (tau[:, 0] + step * slope[:, 0]) * np.exp(-e[:, 0])
        return np.where(np.abs(step) <= 1e-8, force, np.nan)


@dataclass(frozen=True)
class Mode:
    """A test from rest until it is as distorted as any of the data, or has changed the volume as much."""

    name: str
    points: PathPoints
    near: int
    """How many of the points come before the test leaves the training domain."""


def states_of(material: Material) -> Array:
    """Return the states C that set the range of a fit."""
    return material.data.C if isinstance(material, Model) else _STATES_WITHOUT_DATA


def modes_of(material: Material) -> list[Mode]:
    """Return the material's response in each standard test that its data give a range for."""
    isochoric = is_isochoric(material)
    modes = ("uniaxial", "equibiaxial", "pure_shear", "confined", "volumetric")
    tests = [(mode, sign) for mode in modes for sign in (1, -1)]
    if isochoric:  # The other compressions are these states again.
        tests = [("uniaxial", 1), ("uniaxial", -1), ("equibiaxial", 1), ("pure_shear", 1)]
    found = (_mode(material, HomogeneousTest.of(mode), sign, isochoric) for mode, sign in tests)
    return [mode for mode in found if mode]


def _mode(material: Material, test: HomogeneousTest, sign: int, isochoric: bool) -> Mode | None:
    """Return one test in tension (sign 1) or compression (−1), or None if too little of it is usable."""
    data = np.log(np.linalg.eigvalsh(states_of(material))) / 2
    end = np.abs(data).max()
    if not test.free:
        end = (sign * data.sum(axis=1)).max() / (3 if test.mode == "volumetric" else 1)
    if end < 1e-5:
        return None
    F = test.deformation(np.exp(sign * end * _STEPS))
    found = np.ones(len(F), dtype=bool)
    if not isochoric:
        F, found = lateral_stretches.solve(test, F, material.voigt, False)
    C, free = cauchy_green(F), np.zeros((len(F), 3))
    free[:, test.free] = 1
    squares = C.diagonal(axis1=1, axis2=2)
    e, tau = np.log(squares) / 2, squares * material.voigt(C)[1][:, :3]
    force = (tau[:, 0] - free[:, 2] * tau[:, 2]) / F[:, 0, 0]

    # The path ends where it passes the data's Ī1, and leaves the data where it passes their Ī2.
    first, second = (_invariant(e, k) <= _invariant(data, k).max() for k in (2, -2))
    count = min(_leading(found & (sign * force > 0)), _leading(first) + 1)
    near = count
    if isinstance(material, Model):
        near = min(count, _leading(material.in_domain(C)), _leading(second) + 1)
    name = f"{test.label} {'tension' if sign > 0 else 'compression'}"
    name = name.replace("shear tension", "shear")
    return Mode(name, PathPoints(e, free, force)[:count], near) if count > 3 else None


def _invariant(e: Array, power: int) -> Array:
    """Return Ī1 for the power 2, and Ī2 for −2."""
    return np.exp(power * (e - e.mean(axis=1, keepdims=True))).sum(axis=1)


def _leading(holds: Mask) -> int:
    """Return how many entries are true before the first false one."""
    return int(np.append(holds, False).argmin())
