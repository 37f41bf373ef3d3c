"""The standard lab tests of a model, each taken as far as some states go."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from hyperkrig.experiments import lateral_stretches
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.mechanics.tensors import Array, cauchy_green, to_voigt
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States
from hyperkrig.models.model import Model, is_isochoric
from hyperkrig.training.measurements import Settled, observe

_READINGS = 20
_LEAST_STRAIN = 0.01
_LEAST_SWELLING = 1e-3
_KINDS = (
    ("uniaxial", 1, tuple("xyz")),
    ("equibiaxial", 1, tuple(map("".join, combinations("xyz", 2)))),
    ("uniaxial", -1, tuple("xyz")),
    ("pure_shear", 1, tuple(map("".join, permutations("xyz", 2)))),
    ("simple_shear", 1, tuple(map("".join, permutations("xyz", 2)))),
)
"""Mode, sense and axes. A test that has the states of another, in a rubber, follows that one."""


@dataclass(frozen=True)
class Plan:
    mode: str
    axes: str | None
    """None where the symmetry tells none apart."""
    stretch: float
    """At the end of the test. For simple shear, its amount."""

    def outcome(self, model: Model) -> Settled:
        """The curve that the model expects. A compressible one expects its sides to be measured."""
        test, isochoric = HomogeneousTest.of(self.mode, self.axes), is_isochoric(model)
        x = np.linspace(self.mode != "simple_shear", self.stretch, _READINGS + 1)[1:]
        lateral = None
        if not isochoric and lateral_stretches.depend_on_material(test, model.symmetry, isochoric):
            F = lateral_stretches.solve(test, test.deformation(x), model.voigt, isochoric)[0]
            lateral = F[:, test.free, test.free]
        both = self.mode == "equibiaxial" and self.axes is not None
        blank = np.zeros((len(x), 1 + both))
        data = Data.from_curve(
            self.mode, x, blank, measure="nominal", axes=self.axes, lateral=lateral
        )
        data = Settled.by(model, data, isochoric)
        stress = observe(data, isochoric)[0] @ to_voigt(model.stress(data.C))[..., None]
        data.stress += stress.reshape(-1, 3, 3)
        return data


def plans(model: Model, visited: Array) -> Iterator[Plan]:
    """Each kind of test, along each choice of axes that the symmetry tells apart."""
    inputs, isotropic = Inputs(model.symmetry), model.symmetry.frames() is None
    level = max(_level(visited, is_isochoric(model)).max(), 2.9 * _LEAST_STRAIN**2)
    for mode, sign, choices in _KINDS:
        met = set()
        for axes in choices:
            test = HomogeneousTest.of(mode, axes)
            y = inputs.values(States.of(model.symmetry, cauchy_green(test.deformation(1.3))))
            key = min(map(tuple, y[inputs.permutations, 0].round(9)))
            if key not in met:
                met.add(key)
                yield Plan(mode, None if isotropic else axes, _end(model, test, sign, level))
    if not is_isochoric(model):
        logs = np.log(np.linalg.det(visited)) / 2
        ends = (min(logs.min(), 0), max(logs.max(), 0))
        for sign, end in zip((-1, 1), np.abs(ends), strict=True):
            if end >= 0.1 * np.abs(logs).max():
                strain = np.expm1(sign * max(end, _LEAST_SWELLING) / 3)
                yield Plan("volumetric", None, _rounded(strain, 1))


def _level(C: Array, isochoric: bool) -> Array:
    """I1 − 3 − 2 ln J: a neo-Hookean energy, which compares the strains of different modes."""
    trace, volume = np.trace(C, axis1=1, axis2=2), np.log(np.linalg.det(C))
    return trace * np.exp(-volume / 3) - 3 if isochoric else trace - 3 - volume


def _end(model: Model, test: HomogeneousTest, sign: int, level: float) -> float:
    """Where the test reaches this level, with its sides as the model has them."""
    sheared, isochoric = test.mode == "simple_shear", is_isochoric(model)
    if sheared:
        return _rounded(np.sqrt(level), 0)
    # No mode is at a lower level than its first stretch alone puts it.
    t = np.geomspace(1e-3, 40, 2000)
    alone = np.expm1(2 * sign * t) - 2 * sign * t
    furthest = min(1.02 * np.interp(level, alone, t), 4.0)
    t = furthest * np.linspace(0, 1, 13)
    F = test.deformation(np.exp(sign * t))
    for _ in range(2):
        if lateral_stretches.depend_on_material(test, model.symmetry, isochoric):
            F = lateral_stretches.solve(test, F, model.voigt, isochoric)[0]
        reached = np.sqrt(np.maximum.accumulate(np.abs(_level(cauchy_green(F), isochoric))))
        end, after = np.interp(np.sqrt(level), reached, t), np.searchsorted(reached, np.sqrt(level))
        t = np.linspace(t[after - 1], t[min(int(after), len(t) - 1)], 13)
        F = test.deformation(np.exp(sign * t))
    return _rounded(np.expm1(sign * end), 1)


def _rounded(strain: float, rest: int) -> float:
    """`rest + strain`, rounded away from rest to two digits of the strain and at least two places."""
    smallest = min(abs(strain), rest + strain)
    places = max(2, 1 - int(np.floor(np.log10(smallest))))
    steps = np.ceil(abs(strain) * 10**places - 0.05)
    return round(float(rest + np.sign(strain) * steps / 10**places), places)
