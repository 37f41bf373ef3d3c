"""The standard lab tests of a model, each taken as far as the states that a part has visited."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from hyperkrig.experiments import lateral_stretches
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.mechanics.tensors import Array, cauchy_green
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States
from hyperkrig.models.model import Model, is_isochoric
from hyperkrig.training.measurements import TractionFreeData, compare

_POINTS = 20
"""How many points a planned curve has."""
_LEAST_STRAIN = 0.01
"""About the least strain to which a test goes."""
_LEAST_SWELLING = 1e-3
"""The least |ln J| to which a volumetric test goes."""
_KINDS = (
    ("uniaxial", 1, tuple("xyz")),
    ("equibiaxial", 1, tuple(map("".join, combinations("xyz", 2)))),
    ("uniaxial", -1, tuple("xyz")),
    ("pure_shear", 1, tuple(map("".join, permutations("xyz", 2)))),
    ("simple_shear", 1, tuple(map("".join, permutations("xyz", 2)))),
)
"""The mode, the sense (1 for tension) and the choices of axes of each kind of test.

For a rubber, compression and simple shear have the states of the test just before them here.
`advise` relies on that order.
"""


@dataclass(frozen=True)
class PlannedTest:
    """A lab test that could be run."""

    mode: str
    axes: str | None
    """The directions of the test, or None where the symmetry tells none apart."""
    stretch: float
    """The stretch at the end of the test, or for simple shear its amount."""

    def outcome(self, model: Model) -> TractionFreeData:
        """Return the curve that the model expects, with measured lateral stretches if it is compressible."""
        test, isochoric = HomogeneousTest.of(self.mode, self.axes), is_isochoric(model)
        x = np.linspace(0 if self.mode == "simple_shear" else 1, self.stretch, _POINTS + 1)[1:]
        lateral = None
        if not isochoric and lateral_stretches.depend_on_material(test, model.symmetry, isochoric):
            F = lateral_stretches.solve(test, test.deformation(x), model.voigt, isochoric)[0]
            lateral = F[:, test.free, test.free]
        both = self.mode == "equibiaxial" and self.axes is not None
        zero = np.zeros((len(x), 2 if both else 1))
        data = Data.from_curve(
            self.mode, x, zero, measure="nominal", axes=self.axes, lateral=lateral
        )
        data = TractionFreeData.of(model, data, isochoric)
        data.stress += compare(model, data, isochoric)[0].reshape(-1, 3, 3)
        return data


def standard_tests(model: Model, visited: Array) -> Iterator[PlannedTest]:
    """Yield each kind of test, along each choice of axes that the symmetry tells apart.

    Each goes as far as the largest `_level` among the states C `visited`.
    """
    inputs, isotropic = Inputs(model.symmetry), model.symmetry.frames() is None
    # In tension, a small strain e has the level 3 e².
    level = max(_level(visited, is_isochoric(model)).max(), 2.9 * _LEAST_STRAIN**2)
    for mode, sign, choices in _KINDS:
        met = set()
        for axes in choices:
            test = HomogeneousTest.of(mode, axes)
            # Two choices of axes are the same test if they give the same inputs, up to the symmetry.
            y = inputs.values(States.of(model.symmetry, cauchy_green(test.deformation(1.3))))
            key = min(map(tuple, y[inputs.permutations, 0].round(9)))
            if key not in met:
                met.add(key)
                yield PlannedTest(mode, None if isotropic else axes, _end(model, test, sign, level))
    if not is_isochoric(model):  # Each sense in which the volume changes notably gets a test.
        logs = np.log(np.linalg.det(visited)) / 2
        ends = (min(logs.min(), 0), max(logs.max(), 0))
        for sign, end in zip((-1, 1), np.abs(ends), strict=True):
            if end >= 0.1 * np.abs(logs).max():
                strain = np.expm1(sign * max(end, _LEAST_SWELLING) / 3)
                yield PlannedTest("volumetric", None, _rounded(strain, 1))


def _level(C: Array, isochoric: bool) -> Array:
    """Return I1 − 3 − 2 ln J, or Ī1 − 3: a neo-Hookean energy, which compares strains across modes."""
    trace, volume = np.trace(C, axis1=1, axis2=2), np.log(np.linalg.det(C))
    return trace * np.exp(-volume / 3) - 3 if isochoric else trace - 3 - volume


def _end(model: Model, test: HomogeneousTest, sign: int, level: float) -> float:
    """Return the stretch or shear at which a test reaches this level, with the model's lateral stretches.

    The search is in t = |ln stretch|, on a coarse grid and then on a finer one.
    """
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
    """Return `rest + strain`, rounded away from rest to two digits of the strain and two places at least."""
    smallest = min(abs(strain), rest + strain)
    places = max(2, 1 - int(np.floor(np.log10(smallest))))
    steps = np.ceil(abs(strain) * 10**places - 0.05)
    return round(float(rest + np.sign(strain) * steps / 10**places), places)
