"""Finding the standard lab tests that the data lack, and the model's uncertainty in each."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np
from scipy.optimize import brentq

from hyperkrig.errors import InputError
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.mechanics.tensors import Array, Indices, cauchy_green
from hyperkrig.models.domain import strains
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import Curve, States
from hyperkrig.models.model import Model, curve_deviation, is_isochoric
from hyperkrig.report.scores import is_from_tests

_SAME_DIRECTION = np.cos(np.radians(8))
"""A state lies along a test if their strains are within this cosine, 8°, of each other."""
_ENOUGH = 0.4
"""A mode counts as tested if the data along it reach this share of their largest strain."""
_NARROW_BAND = 0.05
"""For a model from scattered states, a relative band this narrow makes up for a missing test."""


@dataclass(frozen=True)
class Untested:
    """A standard test that the data lack."""

    kind: str
    """The test's name, such as "uniaxial tension"."""
    axes: str
    """The test's axes, or "" for an isotropic material."""
    amount: float
    """The stretch, or the amount of shear, that strains the material as much as the data do."""
    band: float
    """The half-width of the 95 % band up to that amount, relative to the stress; infinite if unstable."""
    partly: bool
    """Whether it was tested at small strains."""


@dataclass(frozen=True)
class _StrainSpace:
    """The strain coordinates of the model's domain, without ln J for an incompressible model."""

    inputs: Inputs
    isochoric: bool

    def coordinates(self, C: Array, order: Indices | slice = slice(None)) -> Array:
        """Return the coordinates of the states C. `order` permutes the invariants."""
        states = States.of(self.inputs.symmetry, C)
        return strains(self.inputs, states, order)[:, int(self.isochoric) :]

    def images(self, C: Array) -> list[Array]:
        """Return the states' coordinates under each exchange of axes that the symmetry allows."""
        orders = self.inputs.exchanges(self.inputs.isochoric)
        return [self.coordinates(C, order) for order in orders]


def untested(model: Model, data: Data) -> list[Untested]:
    """Return the standard tests that `data` lack. These are all measured data, for training or not.

    Each test is followed until it distorts the material as much as the data do.
    """
    C = data.C[:: 1 + len(data) // 3000]
    space = _StrainSpace(Inputs(model.symmetry), is_isochoric(model))
    seen = np.concatenate(space.images(C))
    sizes, level, found = np.linalg.norm(seen, axis=1), _distortion(C).max(), []
    for kind, axes, test, sign in _distinct_tests(space):
        amounts = _amounts(test, sign, level)
        try:
            curve = Curve.of(model, space.isochoric, test.mode, amounts, "nominal", axes=test.axes)
            along, stress, spread = curve.C, curve.stress(), curve_deviation(model, curve)
            band = 1.96 * float(np.linalg.norm(spread) / max(np.linalg.norm(stress), 1e-300))
        except InputError:
            along, band = cauchy_green(test.deformation(amounts)), np.inf
        path = space.coordinates(along)
        length = np.linalg.norm(path, axis=1)
        alike = (seen @ path.T > _SAME_DIRECTION * sizes[:, None] * length).any(axis=1)
        reached = sizes[alike].max(initial=0) / length[-1]
        same_sign = sign * (data.C[:, test.first, test.first] - 1) > 0
        same_test = np.char.startswith(data.mode, test.code) & same_sign
        reached = max(reached, np.sqrt(_distortion(data.C[same_test]).max(initial=0) / level))
        scattered = not is_from_tests(model) and (band < _NARROW_BAND or model.in_domain(along[3]))
        if reached < _ENOUGH and not scattered:
            found.append(Untested(kind, axes, float(amounts[-1]), band, reached > 0.1))
    return found


def _distinct_tests(space: _StrainSpace) -> Iterator[tuple[str, str, HomogeneousTest, int]]:
    """Yield each kind of test along each choice of axes that the symmetry tells apart.

    An item is the kind's name, its axes for messages, the test, and the sign of its strain.
    """
    isotropic, met = space.inputs.symmetry.frames() is None, set()
    # For such a material, uniaxial compression has the stretches of equibiaxial tension, and
    # simple shear those of pure shear.
    merged = isotropic and space.isochoric
    equibiaxial = "equibiaxial tension or uniaxial compression" if merged else "equibiaxial tension"
    kinds = [
        ("uniaxial tension", "uniaxial", 1, "xyz"),
        ("uniaxial compression", "uniaxial", -1, "" if merged else "xyz"),
        (equibiaxial, "equibiaxial", 1, combinations("xyz", 2)),
        ("pure shear or simple shear" if merged else "pure shear", "pure_shear", 1, ["xy", "yx"]),
        ("simple shear", "simple_shear", 1, [] if merged else permutations("xyz", 2)),
    ]
    for kind, mode, sign, choices in kinds:
        for axes in map("".join, choices):
            test = HomogeneousTest.of(mode, axes)
            images = space.images(cauchy_green(test.deformation(1.3)))
            key = kind, min(tuple(x.round(9).ravel()) for x in images)
            if key not in met:
                met.add(key)
                yield kind, "" if isotropic else axes, test, sign


def _distortion(C: Array) -> Array:
    """Return the size of each deformation: Ī1 − 3, or (ln J / 3)² if that is larger."""
    volume = np.log(np.linalg.det(C))
    return np.maximum(np.trace(C, axis1=1, axis2=2) * np.exp(-volume / 3) - 3, volume**2 / 36)


def _amounts(test: HomogeneousTest, sign: int, level: float) -> Array:
    """Return eight stretches or amounts of shear, up to where the test reaches the distortion `level`."""

    def amount(t: Array) -> Array:
        return 2 * np.sinh(t) if test.mode == "simple_shear" else np.exp(sign * t)

    end = brentq(lambda t: _distortion(cauchy_green(test.deformation(amount(t))))[0] - level, 0, 12)
    return amount(end * np.arange(1, 9) / 8)
