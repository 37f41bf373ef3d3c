"""The standard lab tests that nobody ran, and how unsure the model is of them."""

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

_SAME_MODE = np.cos(np.radians(8))
_ENOUGH = 0.4
"""A mode counts as tested if it was, to this share of the largest strain in the data."""
_NO_MATTER = 0.05
"""Between scattered states, a band this narrow makes up for a missing test."""


@dataclass(frozen=True)
class Untested:
    kind: str
    axes: str
    """Empty where the symmetry tells none apart."""
    amount: float
    """The stretch, or the amount of shear, that strains the material as much as the data do."""
    band: float
    """Half of the 95 % band on the way there, over the stress."""
    partly: bool
    """Whether it was tested at small strains."""


@dataclass(frozen=True)
class _Chart:
    """Places states by their strains, without the volume if that is held."""

    inputs: Inputs
    isochoric: bool

    def place(self, C: Array, order: Indices | slice = slice(None)) -> Array:
        states = States.of(self.inputs.symmetry, C)
        return strains(self.inputs, states, order)[:, int(self.isochoric) :]

    def images(self, C: Array) -> list[Array]:
        """The places of the states under each exchange of axes that the symmetry allows."""
        return [self.place(C, order) for order in self.inputs.exchanges(self.inputs.isochoric)]


def untested(model: Model, data: Data) -> list[Untested]:
    """`data` are all that were measured, for training or not."""
    C, chart = data.C[:: 1 + len(data) // 3000], _Chart(Inputs(model.symmetry), is_isochoric(model))
    seen = np.concatenate(chart.images(C))
    sizes, level, found = np.linalg.norm(seen, axis=1), _distortion(C).max(), []
    for kind, axes, test, sign in _tests(chart):
        amounts = _amounts(test, sign, level)
        try:
            curve = Curve.of(model, chart.isochoric, test.mode, amounts, "nominal", axes=test.axes)
            along, stress, spread = curve.C, curve.stress(), curve_deviation(model, curve)
            band = 1.96 * float(np.linalg.norm(spread) / max(np.linalg.norm(stress), 1e-300))
        except InputError:
            along, band = cauchy_green(test.deformation(amounts)), np.inf
        path = chart.place(along)
        length = np.linalg.norm(path, axis=1)
        alike = (seen @ path.T > _SAME_MODE * sizes[:, None] * length).any(axis=1)
        reached = sizes[alike].max(initial=0) / length[-1]
        own = np.char.startswith(data.mode, test.code) & (
            sign * (data.C[:, test.first, test.first] - 1) > 0
        )
        reached = max(reached, np.sqrt(_distortion(data.C[own]).max(initial=0) / level))
        scattered = not is_from_tests(model) and (band < _NO_MATTER or model.in_domain(along[3]))
        if reached < _ENOUGH and not scattered:
            found.append(Untested(kind, axes, float(amounts[-1]), band, reached > 0.1))
    return found


def _tests(chart: _Chart) -> Iterator[tuple[str, str, HomogeneousTest, int]]:
    """Each kind of test, along each choice of axes that the symmetry tells apart."""
    isotropic, met = chart.inputs.symmetry.frames() is None, set()
    both = isotropic and chart.isochoric
    kinds = [
        ("uniaxial tension", "uniaxial", 1, "xyz"),
        ("uniaxial compression", "uniaxial", -1, "" if both else "xyz"),
        (
            "equibiaxial tension" + " or uniaxial compression" * both,
            "equibiaxial",
            1,
            combinations("xyz", 2),
        ),
        ("pure shear" + " or simple shear" * both, "pure_shear", 1, ["xy", "yx"]),
        ("simple shear", "simple_shear", 1, [] if both else permutations("xyz", 2)),
    ]
    for kind, mode, sign, choices in kinds:
        for axes in map("".join, choices):
            test = HomogeneousTest.of(mode, axes)
            images = chart.images(cauchy_green(test.deformation(1.3)))
            key = kind, min(tuple(x.round(9).ravel()) for x in images)
            if key not in met:
                met.add(key)
                yield kind, axes * (not isotropic), test, sign


def _distortion(C: Array) -> Array:
    """Ī1 − 3, or for a change of volume that is larger than that of shape, its like."""
    volume = np.log(np.linalg.det(C))
    return np.maximum(np.trace(C, axis1=1, axis2=2) * np.exp(-volume / 3) - 3, volume**2 / 36)


def _amounts(test: HomogeneousTest, sign: int, level: float) -> Array:
    """Eight steps, to where the test reaches this distortion."""

    def amount(t: Array) -> Array:
        return 2 * np.sinh(t) if test.mode == "simple_shear" else np.exp(sign * t)

    end = brentq(lambda t: _distortion(cauchy_green(test.deformation(amount(t))))[0] - level, 0, 12)
    return amount(end * np.arange(1, 9) / 8)
