"""The stability survey, which follows load paths to find where a material loses strong ellipticity.

Training, draws, `stability_limits` and the report all use it, so they agree.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from hyperkrig.errors import InputError
from hyperkrig.experiments import lateral_stretches
from hyperkrig.experiments.lateral_stretches import VoigtResponse
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.mechanics.symmetry import Cubic, Symmetry, TransverselyIsotropic
from hyperkrig.mechanics.tensors import Array, Mask, cauchy_green, stress_rotation
from hyperkrig.models.material import Material
from hyperkrig.models.model import Model, is_isochoric

_EXPONENTS = {
    "uniaxial": (1, -0.5, -0.5),
    "pure shear": (1, 0, -1),
    "confined": (1, 0, 0),
    "confined biaxial": (1, 1, 0),
}
"""The principal stretches of each standard path, as powers of the path's own stretch. For an
incompressible isotropic material, uniaxial compression also covers equibiaxial tension."""
_UNIAXIAL = HomogeneousTest.of("uniaxial")
_USUAL_STRETCH = 3.0
"""The standard paths are followed at least to this stretch, and to its inverse."""
_STEPS = np.concatenate([[0], np.geomspace(1e-3, 0.09, 14), np.linspace(0.1, 1, 75)])
"""The points checked on a path, as shares of its length. They are dense near rest, where a tissue
with a compliant toe region can already lose ellipticity."""
_RAYS = 100
"""The most rays through the data, and the number of rays in random modes."""


@dataclass(frozen=True)
class Path:
    """A load path from rest. Its parameter t is the logarithm of the stretch that drives it."""

    name: str
    frame: Array
    """The path's axes, as rows."""
    powers: tuple[float, ...] | None
    """The principal stretches as powers of the driving stretch, or None for simple shear."""
    sign: int = 1
    """1 in tension, and −1 in compression."""
    respond: VoigtResponse | None = None
    """The material's response in the path's frame, if the lateral stretches must be solved for."""
    isochoric: bool = True
    """Whether those lateral stretches keep the volume."""

    def amount(self, t: Array) -> Array:
        """Return the stretch exp(± t), or the amount of shear whose largest stretch is exp(t)."""
        return np.exp(self.sign * t) if self.powers else 2 * np.sinh(t)

    def C(self, t: Array) -> Array:
        """Return the states (..., 3, 3) at the parameters t."""
        x = self.amount(np.asarray(t))[..., None, None]
        if self.powers:
            F = np.eye(3) * x ** np.array(self.powers)
        else:
            F = np.eye(3) + x * np.outer([0, 1, 0], [1, 0, 0])
        if self.respond:
            F = lateral_stretches.solve(_UNIAXIAL, F, self.respond, self.isochoric)[0]
        return cauchy_green(F @ self.frame)


def paths(symmetry: Symmetry, isochoric: bool, respond: VoigtResponse) -> Iterator[Path]:
    """Yield the standard paths, along each material axis that the symmetry tells apart."""
    frames = symmetry.frames()
    frame = np.eye(3) if frames is None else frames
    alike = frames is None or isinstance(symmetry, Cubic)
    count = 1 if alike else 2 if isinstance(symmetry, TransverselyIsotropic) else 3
    powers = {name: p for name, p in _EXPONENTS.items() if sum(p) == 0 or not isochoric}
    solved = lateral_stretches.depend_on_material(_UNIAXIAL, symmetry, isochoric)
    for axis in range(count):
        along = f", axis {axis + 1}" if count > 1 else ""
        rotated = np.roll(frame, -axis, axis=0)
        for name, exponents in powers.items():
            for sense, sign in (("tension", 1), ("compression", -1)):
                own = _in_frame(respond, rotated) if name == "uniaxial" and solved else None
                yield Path(f"{name} {sense}{along}", rotated, exponents, sign, own, isochoric)
        yield Path(f"simple shear{along}", rotated, None)
    if not isochoric:
        yield Path("volumetric tension", frame, (1, 1, 1))
        yield Path("volumetric compression", frame, (1, 1, 1), -1)


def _in_frame(respond: VoigtResponse, frame: Array) -> VoigtResponse:
    """Return the response that takes C, and gives S and D, in the axes `frame`."""

    def rotated(C: Array) -> tuple[Array, Array, Array]:
        psi, S, D = respond(frame.T @ C @ frame)
        Q = stress_rotation(frame)
        return psi, S @ Q.T, Q @ D @ Q.T

    return rotated


def reach(C: Array) -> float:
    """Return the stretch out to which a model of data at C is surveyed in mixed modes.

    Its logarithm is twice the data's largest log-strain, but at most 0.5 more than that strain.
    """
    largest = np.abs(np.log(np.linalg.eigvalsh(C))).max() / 2
    return float(np.exp(min(2 * largest, largest + 0.5)))


def horizon(C: Array) -> float:
    """Return the stretch out to which a model of data at C is surveyed on the standard paths."""
    return max(reach(C), _USUAL_STRETCH)


def rays(C: Array, isochoric: bool) -> list[Path]:
    """Return mixed-mode paths: through the states C, and like them in random modes and directions."""
    squares, axes = np.linalg.eigh(C)
    logs = np.log(squares)
    if isochoric:
        logs -= logs.mean(axis=1, keepdims=True)
    loaded = np.flatnonzero(np.abs(logs).max(axis=1) > 1e-9)
    logs, axes = (a[loaded[:: math.ceil(len(loaded) / _RAYS)]] for a in (logs, axes))
    random = np.random.default_rng(0)
    like = logs[random.integers(len(logs), size=_RAYS)]
    angles = random.uniform(0, 2 * np.pi, (_RAYS, 1)) + np.arange(3) * 2 * np.pi / 3
    others = like.mean(axis=1)[:, None] + np.sqrt(2) * like.std(axis=1)[:, None] * np.cos(angles)
    frames = np.concatenate([axes.mT, Rotation.random(_RAYS, rng=random).as_matrix()])
    return [
        Path("a mixed mode", frame, tuple(row / np.abs(row).max()))
        for row, frame in zip(np.concatenate([logs, others]), frames, strict=True)
    ]


def surveyed_states(C: Array, symmetry: Symmetry, isochoric: bool, respond: VoigtResponse) -> Array:
    """Return the states at which `survey` judges a model of data at the states C."""
    standard = (path.C(_STEPS * np.log(horizon(C))) for path in paths(symmetry, isochoric, respond))
    t = _STEPS[4::5] * np.log(reach(C))
    return np.concatenate(
        [C[:: 1 + len(C) // 1000], *standard, *(ray.C(t) for ray in rays(C, isochoric))]
    )


@dataclass(frozen=True)
class Limit:
    """What the survey found on one path."""

    path: Path
    lost: float | None
    """The t at which strong ellipticity is first lost, or None if it holds throughout."""
    edge: float
    """The t at which the path leaves the training domain. It is 0 for a closed-form law."""

    @property
    def within(self) -> bool:
        """Whether ellipticity is lost inside the training domain."""
        return self.lost is not None and self.lost <= self.edge

    def __str__(self) -> str:
        amount = "a stretch" if self.path.powers else "a shear"
        return f"{self.path.name} at {amount} of {self.path.amount(np.array(self.lost)):.3g}"


def survey(material: Material, furthest: float) -> list[Limit]:
    """Return the limit on each standard path, out to the stretch `furthest`.

    For a learned model, one mixed mode is added if it would give a worse `grade` than those paths
    do.
    """
    end = np.log(furthest)

    def limit(path: Path, t: Array) -> Limit:
        edge = 0.0
        if isinstance(material, Model):
            edge = t[np.append(material.in_domain(path.C(t[1:])), False).argmin()]
        return Limit(path, _first_loss(material, path, t), float(edge))

    found = [
        limit(path, _STEPS * end)
        for path in paths(material.symmetry, is_isochoric(material), material.voigt)
    ]
    if not isinstance(material, Model) or any(x.within for x in found):
        return found
    C, isochoric = material.data.C, is_isochoric(material)
    # A training state that is itself unstable is a loss within the data.
    if len(failing := C[material.ellipticity(C) <= 0][:1]):
        ray, size = rays(failing, False)[0], np.abs(np.log(np.linalg.eigvalsh(failing))).max() / 2
        if size <= end:
            return [*found, Limit(ray, _first_loss(material, ray, _STEPS * size) or size, size)]
    # Otherwise refine the ten rays that fail soonest, and report at most one.
    t, mixed = _STEPS[4::5] * min(end, np.log(reach(C))), rays(C, isochoric)
    unstable = _is_unstable(material, np.array([ray.C(t) for ray in mixed]))
    onset = np.where(unstable.any(axis=1), unstable.argmax(axis=1), np.inf)
    first = np.argsort(onset, kind="stable")
    losses = [limit(mixed[i], np.append(0, t)) for i in first[:10] if unstable[i].any()]
    if any(x.lost is not None for x in found):
        losses = [x for x in losses if x.within]
    return found + sorted(losses, key=lambda x: not x.within)[:1]


def grade(limits: list[Limit]) -> str:
    """Return where the material is stable, as `info["stable"]` puts it.

    That is "everywhere", only "in the data", or "no" if it loses ellipticity inside the data.
    """
    if any(limit.within for limit in limits):
        return "no"
    return "everywhere" if all(limit.lost is None for limit in limits) else "in the data"


def stability_limits(material: Material, furthest: float | None = None) -> dict[str, float]:
    """Return the load paths on which a material loses strong ellipticity, each with where it does.

    That is a stretch, or the amount of a simple shear. The paths run in the material's axes, out to
    the stretch `furthest` and its inverse: by default 3, or past a model's data if they go further.
    "uniaxial" has traction-free lateral faces, "pure shear" keeps the volume, and "confined" holds
    the other lengths.

    A model is also tried in other modes around its data, and "a mixed mode" is listed if one of
    those fares worse. So the result is empty exactly when `info["stable"]` is "everywhere".

    For a material with memory these are the limits of the relaxed, virgin material, as a warning says.
    """
    if material.has_memory:
        warnings.warn(
            "This material has memory, and these limits are those of the relaxed, virgin material. "
            "hyperkrig.check also tries its instantaneous and softened responses.",
            stacklevel=2,
        )
    if furthest is None:
        furthest = horizon(material.data.C) if isinstance(material, Model) else _USUAL_STRETCH
    elif not 1 < furthest < 1e3:
        raise InputError(f"furthest is {furthest!r}; it must be a stretch between 1 and 1,000.")
    losses = (limit for limit in survey(material, furthest) if limit.lost is not None)
    return {limit.path.name: float(limit.path.amount(np.array(limit.lost))) for limit in losses}


def _is_unstable(material: Material, C: Array) -> Mask:
    with np.errstate(all="ignore"):
        return material.ellipticity(C) <= 0


def _first_loss(material: Material, path: Path, t: Array) -> float | None:
    """Return the least t at which the path is not strongly elliptic, or None.

    The given grid of t is refined twice around the first failure.
    """
    found = None
    for _ in range(3):
        lost = np.flatnonzero(_is_unstable(material, path.C(t)))
        if not len(lost):
            break
        found, t = float(t[lost[0]]), np.linspace(t[max(lost[0] - 1, 0)], t[lost[0]], 60)
    return found
