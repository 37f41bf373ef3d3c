"""Finding the stable built-in law that best follows a material in homogeneous tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
from scipy.optimize import least_squares, nnls

from hyperkrig.exporting.built_in.laws import FAMILIES, BuiltIn, LawFamily
from hyperkrig.exporting.built_in.modes import Mode, PathPoints
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.acoustic import critical_wave
from hyperkrig.models.stability.survey import horizon

_BEYOND = 0.1
"""The weight of a test's points beyond the data, where the model is still a better guess than none."""
_FLOOR = 0.02
"""Errors are relative to the nominal stress plus this share of its peak."""
WORTHWHILE = 0.9
"""A later family must bring the error below this share of an earlier one's."""
_EXACT = 1e-5
"""Once the error is below this, no further family is tried."""
_STARTS = 2
"""The most nonlinear fits for each family."""
_ABAQUS_STRETCH = 10.0
"""Abaqus checks a law's stability up to this stretch."""


@dataclass(frozen=True)
class FitTarget:
    """The weighted least-squares problem of fitting a law to points of the tests."""

    points: PathPoints
    weights: Array
    bulk_modulus: float | None
    """The bulk modulus if it is given, or None if it is to be fitted."""

    @classmethod
    def of(cls, modes: Sequence[Mode], bulk_modulus: float | None) -> "FitTarget":
        """Return the problem with up to 16 points of each test within the data, and 6 beyond them."""
        parts, weights = [], []
        for mode in modes:
            force = np.abs(mode.points.force)
            within, beyond = (0, mode.near, 16, 1), (mode.near, len(force), 6, _BEYOND)
            for start, stop, most, weight in (within, beyond):
                if stop > start:
                    picked = np.unique(np.linspace(start, stop - 1, most + 1)[1:].astype(int))
                    parts.append(mode.points[picked])
                    weights.append(weight / (force[picked] + _FLOOR * force[:stop].max()))
        return cls(reduce(add, parts), np.concatenate(weights), bulk_modulus)

    def residuals(self, law: BuiltIn) -> Array:
        """Return the weighted errors of the nominal stress, with a large one for an unsolved point."""
        errors = (self.points.force_of(law) - self.points.force) * self.weights
        return np.clip(np.nan_to_num(errors, nan=1e3), -1e3, 1e3)

    def error(self, law: BuiltIn) -> float:
        """Return the root mean square of the residuals."""
        return float(np.sqrt(np.mean(self.residuals(law) ** 2)))

    def fits(self, family: LawFamily) -> list[BuiltIn]:
        """Return fits of a family from its most promising starts, the best fit first.

        A fit keeps the signs of its shape parameters, so no two starts have the same signs.
        """
        shapes = sorted(map(np.array, family.shapes()), key=lambda s: self._linear(family, s)[1])
        starts: dict[bytes, Array] = {}
        for shape in shapes:
            starts.setdefault(np.sign(shape).tobytes(), shape)
        return sorted((self._fit(family, s) for s in [*starts.values()][:_STARTS]), key=self.error)

    def _fit(self, family: LawFamily, start: Array) -> BuiltIn:
        """Return the nonlinear fit from one starting shape.

        It begins from the linear fit at the material's own states, and then lets the law find its
        own lateral stretches.
        """
        given = [] if self.bulk_modulus is None else [self.bulk_modulus]
        sizes = self._linear(family, start)[0]
        count = len(sizes)

        def law(x: Array) -> BuiltIn:
            moduli = x[:count] / np.linalg.norm(self._matrix(family, x[count:]), axis=0)
            return BuiltIn(family, np.append(moduli, given), x[count:])

        bounds = [(-np.inf if i in family.signed else 0, np.inf) for i in range(count)]
        result = least_squares(
            lambda x: self.residuals(law(x)),
            np.append(np.maximum(sizes, 1e-2), start),
            bounds=np.transpose(bounds + family.bounds(start)),
            ftol=1e-4,
            max_nfev=40,
        )
        return law(result.x)

    def _matrix(self, family: LawFamily, shape: Array) -> Array:
        """Return the design matrix of the linear fit, with a column for each modulus to be fitted.

        Its rows are the weighted nominal stresses, then the stresses on the traction-free faces.
        """
        points = self.points
        terms = (
            family.terms(shape, points.e) * (self.weights * np.exp(-points.e[:, 0]))[:, None, None]
        )
        side = points.free[:, 2:] * terms[:, 2]
        matrix = np.concatenate([terms[:, 0] - side, side * (self.bulk_modulus is None)])
        return matrix if self.bulk_modulus is None else matrix[:, :-1]

    def _linear(self, family: LawFamily, shape: Array) -> tuple[Array, float]:
        """Return the non-negative least-squares moduli, each times its column's norm, and the error."""
        matrix, force = self._matrix(family, shape), self.points.force * self.weights
        matrix = np.nan_to_num(matrix / np.linalg.norm(matrix, axis=0))
        return nnls(matrix, np.append(force, 0 * force), maxiter=1000)


def best_law(modes: Sequence[Mode], C: Array, bulk_modulus: float | None) -> BuiltIn | None:
    """Return the stable law that fits the tests best, or None if no fit is stable.

    C holds the data's states. A bulk modulus is given for a material that is known only at constant
    volume.
    """
    target, best, least = FitTarget.of(modes, bulk_modulus), None, np.inf
    for family in FAMILIES:
        if least > _EXACT and (family.has_bulk or bulk_modulus is None):
            with np.errstate(all="ignore"):
                for law in target.fits(family):
                    if (
                        (error := target.error(law)) < WORTHWHILE * least
                        and all(np.isfinite(mode.points.force_of(law)).all() for mode in modes)
                        and is_stable(law, C, bulk_modulus is not None)
                    ):
                        best, least = law, error
    return best


def stable_reach(C: Array) -> float:
    """Return the stretch up to which `is_stable` checks Drucker's condition, for data at C."""
    return max(_ABAQUS_STRETCH, horizon(C))


def is_stable(law: BuiltIn, C: Array, isochoric: bool) -> bool:
    """Return whether a law meets Drucker's condition, and is strongly elliptic, on a grid of states.

    Drucker's condition, which Abaqus checks too, must hold out to `stable_reach(C)`. Strong
    ellipticity must hold as far as a model of data at C is surveyed.
    """
    log_J = np.log(np.linalg.det(C)) / 2
    volumes = np.zeros(1) if isochoric else np.array([log_J.min(), 0, log_J.max()])
    e = _states(stable_reach(C), volumes)
    stiffness = _stiffness(law, e)
    if not np.isfinite(stiffness).all():
        return False
    values = np.linalg.eigvalsh(stiffness)
    if (values[:, 0] <= -1e-12 * values[:, 2]).any():
        return False

    # Strong ellipticity, from the tangent in principal axes.
    e = _states(horizon(C), volumes)
    e = e[e.min(axis=1) >= -np.log(horizon(C))]
    tau, stiffness, c = law.kirchhoff(e), _stiffness(law, e), np.exp(2 * e)
    S, D = tau / c, np.zeros((len(e), 3, 3, 3, 3))
    for a, b in np.ndindex(3, 3):
        D[:, a, a, b, b] = (stiffness[:, a, b] - 2 * (a == b) * tau[:, a]) / (c[:, a] * c[:, b])
        if a != b:
            D[:, a, b, a, b] = D[:, a, b, b, a] = (S[:, a] - S[:, b]) / (c[:, a] - c[:, b])
    F = np.exp(e)[..., None] * np.eye(3)
    least = critical_wave(F, S[..., None] * np.eye(3), D, isochoric)[0]
    return bool((least > -1e-12 * np.abs(stiffness).max(axis=(1, 2))).all())


def _states(furthest: float, volumes: Array) -> Array:
    """Return distinct principal log-stretches in modes from uniaxial to equibiaxial, at each ln J."""
    largest = np.log(furthest) * np.linspace(0.03, 1, 60)[:, None, None] ** 1.5
    middle = np.linspace(-0.499, 0.999, 13)
    e = (largest * np.stack([1 + 0 * middle, middle, -1 - middle], axis=1)).reshape(-1, 3)
    return (e + volumes[:, None, None] / 3).reshape(-1, 3)


def _stiffness(law: BuiltIn, e: Array) -> Array:
    """Return the derivative dτ/de of the principal Kirchhoff stresses, (n, 3, 3)."""
    return np.stack([law.slope(e, direction)[1] for direction in np.eye(3)], axis=-1)
