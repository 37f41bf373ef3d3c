"""The homogeneous tests on which a built-in law is fitted to a material, and compared with it."""

from dataclasses import dataclass

import numpy as np

from hyperkrig.experiments import lateral_stretches
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.exporting.builtin import BuiltIn
from hyperkrig.mechanics.tensors import Array, Indices, Mask, cauchy_green
from hyperkrig.models.material import Material
from hyperkrig.models.model import Model, is_isochoric

_STEPS = np.concatenate([[1e-3, 2.5e-3], np.linspace(0, 1, 201)[1:]])
_OF_A_LAW = np.array([np.diag(x) ** 2 for x in ([2, 1, 0.5], [1.25, 1, 1], [0.8, 1, 1])])
"""The states that stand in for data where a material has none."""


@dataclass(frozen=True)
class Rows:
    """States of a material in tests along the first axis."""

    e: Array
    """(n, 3), the logarithms of the stretches."""
    free: Array
    """(n, 3), 1 for each stretch that the test leaves free. Those are equal, and include the last."""
    force: Array
    """(n,), the nominal stress."""

    def __getitem__(self, rows: Indices | slice) -> "Rows":
        return Rows(self.e[rows], self.free[rows], self.force[rows])

    def __add__(self, other: "Rows") -> "Rows":
        pairs = (self.e, other.e), (self.free, other.free), (self.force, other.force)
        return Rows(*(np.concatenate(pair) for pair in pairs))

    def force_of(self, law: BuiltIn) -> Array:
        """A law's nominal stress in these tests, with its own sides. NaN where they find no balance."""
        e, is_open = self.e.copy(), self.free[:, 2] > 0
        for _ in range(30):
            tau, slope = law.slope(e, self.free)
            step = np.where(is_open, -tau[:, 2] / np.abs(slope[:, 2] + ~is_open), 0)
            if not (np.abs(step) > 1e-8).any():
                break
            e += np.clip(step, -0.2, 0.2)[:, None] * self.free
        force = (tau[:, 0] + step * slope[:, 0]) * np.exp(-e[:, 0])
        return np.where(np.abs(step) <= 1e-8, force, np.nan)


@dataclass(frozen=True)
class Mode:
    """A test from rest until it is as distorted as any of the data, or has changed the volume as much."""

    name: str
    rows: Rows
    near: int
    """How many of the rows come before it leaves the data."""


def states_of(material: Material) -> Array:
    """The C that set the range of a fit."""
    return material.data.C if isinstance(material, Model) else _OF_A_LAW


def modes_of(material: Material) -> list[Mode]:
    isochoric = is_isochoric(material)
    both = ("uniaxial", "equibiaxial", "pure_shear", "confined", "volumetric")
    tests = [(mode, sign) for mode in both for sign in (1, -1)]
    if isochoric:  # The other compressions are these states again.
        tests = [("uniaxial", 1), ("uniaxial", -1), ("equibiaxial", 1), ("pure_shear", 1)]
    found = (_mode(material, HomogeneousTest.of(mode), sign, isochoric) for mode, sign in tests)
    return [mode for mode in found if mode]


def _mode(material: Material, test: HomogeneousTest, sign: int, isochoric: bool) -> Mode | None:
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

    first, second = (_invariant(e, k) <= _invariant(data, k).max() for k in (2, -2))
    count = min(_run(found & (sign * force > 0)), _run(first) + 1)
    near = count
    if isinstance(material, Model):
        near = min(count, _run(material.in_domain(C)), _run(second) + 1)
    name = f"{test.label} {'tension' if sign > 0 else 'compression'}"
    name = name.replace("shear tension", "shear")
    return Mode(name, Rows(e, free, force)[:count], near) if count > 3 else None


def _invariant(e: Array, power: int) -> Array:
    """Ī1 for the power 2, and Ī2 for −2."""
    return np.exp(power * (e - e.mean(axis=1, keepdims=True))).sum(axis=1)


def _run(holds: Mask) -> int:
    """How many hold before the first that does not."""
    return int(np.append(holds, False).argmin())
