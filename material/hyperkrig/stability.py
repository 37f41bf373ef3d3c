"""Where a material loses strong ellipticity along the standard load paths."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.models.material import Material
from hyperkrig.symmetry import Cubic, TransverselyIsotropic
from hyperkrig.tensors import Array, cauchy_green

_POWERS = {
    "uniaxial": (1, -0.5, -0.5),
    "pure shear": (1, 0, -1),
    "confined": (1, 0, 0),
    "confined biaxial": (1, 1, 0),
}
"""The stretches as powers of the path's own. Equibiaxial tension is uniaxial compression."""


@dataclass(frozen=True)
class Path:
    """A ray of deformations in the material's axes, by a stretch or an amount of shear."""

    name: str
    frame: Array
    powers: tuple[float, ...] | None
    sign: int = 1

    def amount(self, t: Array) -> Array:
        """The stretch exp(± t), or the shear that has this largest stretch."""
        return np.exp(self.sign * t) if self.powers else 2 * np.sinh(t)

    def C(self, t: Array) -> Array:
        x = self.amount(np.asarray(t))[..., None, None]
        F = (
            np.eye(3) * x ** np.array(self.powers)
            if self.powers
            else np.eye(3) + x * np.outer(*np.eye(3)[[1, 0]])
        )
        return cauchy_green(F @ self.frame)


def paths(material: Material) -> Iterator[Path]:
    frames = material.symmetry.frames()
    frame = np.eye(3) if frames is None else frames
    alike = frames is None or isinstance(material.symmetry, Cubic)
    count = 1 if alike else 2 if isinstance(material.symmetry, TransverselyIsotropic) else 3
    powers = {name: p for name, p in _POWERS.items() if sum(p) == 0 or not material._isochoric}
    for axis in range(count):
        along, turned = f", axis {axis + 1}" * (count > 1), np.roll(frame, -axis, axis=0)
        for name, exponents in powers.items():
            for sense, sign in (("tension", 1), ("compression", -1)):
                yield Path(f"{name} {sense}{along}", turned, exponents, sign)
        yield Path(f"simple shear{along}", turned, None)
    if not material._isochoric:
        yield Path("volumetric tension", frame, (1, 1, 1))
        yield Path("volumetric compression", frame, (1, 1, 1), -1)


def first_loss(material: Material, path: Path, furthest: float) -> float | None:
    """The least t up to ln `furthest` at which the path is not strongly elliptic."""
    low, high = 0.0, np.log(furthest)
    for _ in range(3):
        t = np.linspace(low, high, 60)
        with np.errstate(all="ignore"):
            lost = np.flatnonzero(material.ellipticity(path.C(t)) <= 0)
        if not len(lost):
            return None
        low, high = t[max(lost[0] - 1, 0)], t[lost[0]]
    return float(high)


def stability_limits(material: Material, furthest: float = 3.0) -> dict[str, float]:
    """The load paths on which a material loses strong ellipticity, each with where it does.

    That is a stretch, or the amount of a simple shear. The paths run in the material's axes, out to
    the stretch `furthest` and its inverse. An empty result means that all of them are stable.
    "uniaxial" and "pure shear" keep the volume, and "confined" paths hold the other lengths.
    """
    if not 1 < furthest < 1e3:
        raise InputError(f"furthest is {furthest!r}; it must be a stretch between 1 and 1,000.")
    losses = ((path, first_loss(material, path, furthest)) for path in paths(material))
    return {path.name: float(path.amount(np.array(t))) for path, t in losses if t is not None}
