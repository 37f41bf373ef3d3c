"""Curves whose signs are wrong: a stress against its strain, or a compression with positive signs."""

from itertools import product

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments.cleaning.run import Run
from hyperkrig.experiments.cleaning.series import Series, least_squares
from hyperkrig.mechanics.tensors import Array, Indices

_STRAINS = 0.15, 0.95
"""A shorter curve is too straight to tell, and no compression goes further."""
_FEWEST_ROWS = 6
"""The fewest rows that show a curve's shape."""
_MISFIT = 0.02
"""A rubber's compression is fitted to this share of its stress, beyond the noise."""
_RUBBERS = np.array(list(product(np.linspace(0, 1, 21) ** 2, np.linspace(0, 0.7, 29) ** 2))).T[..., None]
"""C01 and C20 of rubbers and gels, over C10, in ψ = C10 (I1 − 3) + C01 (I2 − 3) + C20 (I1 − 3)²."""
_TISSUE_EXPONENTS = np.geomspace(0.1, 40, 600)[:, None]
"""The rates of stiffening of the tensile curves with which a compression is compared."""
_BETTER = 4
"""The compression must lower χ² by this much: two standard deviations."""
_PLATEAU = 0.3
"""A foam's plateau has less than this share of the stiffness before and after it. No rubber softens so much."""


def require_stress_along_strain(run: Run, rows: Indices) -> None:
    """Refuse a curve whose stress falls with the strain, with or without an offset, by more than its noise."""
    curve = run.series(rows)
    x, y = curve.x, curve.y
    rise = y - np.median(y[np.argsort(np.abs(x))[:2]])
    opposed = max(x @ rise, x @ y) < -4 * curve.noise() * np.linalg.norm(x) and x @ rise**3 < 0
    if opposed and run.measures_driven_stress:
        raise InputError(
            f"{run.name}: the stress opposes the strain. Tension is positive, with a stretch "
            "above 1; compression is negative, with a stretch below 1."
        )


def note_compression(run: Run, rows: Indices) -> None:
    """Add a note if a uniaxial loading with positive signs has the shape of a compression."""
    strain = run.test.amount(run.data.F[rows])
    curve = Series(strain, run.series(rows).y)[strain > 0].by_strain()
    if len(curve) < _FEWEST_ROWS or not _STRAINS[0] < curve.x[-1] < _STRAINS[1]:
        return
    curve = curve.binned(60)
    if _is_compressed_rubber(curve, run.data.measure[0] == "cauchy") or _is_compressed_foam(curve):
        run.note(
            "it was read as tension, but it stiffens as a specimen does in compression. If it is a "
            "compression test with positive signs, read it with the mode `compression`. If it is "
            "tension, there is nothing to do."
        )


def _is_compressed_rubber(curve: Series, true_stress: bool) -> bool:
    """Say whether a rubber in compression fits the curve, and better than the usual laws of tissues in tension."""
    x, y, b, (c01, c20) = curve.x, curve.y, _TISSUE_EXPONENTS, _RUBBERS
    short = 1 - x
    pressed = (short**-2 - short) * (1 + c01 / short + 2 * c20 * (short**2 + 2 / short - 3))
    if true_stress:  # It was made nominal with the stretch 1 + x, where 1 − x was right.
        pressed *= short / (1 + x)
    stretch = 1 + x
    neo_hooke, I1, E = _ogden(stretch, np.array(2.0)), stretch**2 + 2 / stretch - 3, stretch**2 - 1
    pulled = [
        np.expm1(b * x),
        _ogden(stretch, b),
        _ogden(stretch, -b),
        neo_hooke * np.exp(b * I1),  # Demiray
        stretch * E * np.exp(b * E**2 / 10),  # Fung, and the fibres of Holzapfel and Ogden
    ]
    compression, tension = (
        least_squares(shapes[..., None], y)[1].min() for shapes in (pressed, np.concatenate(pulled))
    )
    fits = compression < _MISFIT**2 * (y @ y) + 1.5 * len(y) * curve.noise() ** 2
    return bool(fits and compression + _BETTER * curve.noise() ** 2 < tension)


def _ogden(stretch: Array, alpha: Array) -> Array:
    """Return the nominal uniaxial stress of one incompressible Ogden term."""
    return (stretch ** (alpha - 1) - stretch ** (-alpha / 2 - 1)) / alpha


def _is_compressed_foam(curve: Series) -> bool:
    """Say whether the curve has a plateau between a stiff start and a stiff end."""
    marks = curve.x[-1] * np.array([0, 0.15, 0.25, 0.55, 0.85, 1])
    y = np.interp(marks, np.append(0, curve.x), np.append(0, curve.y))
    start, _, plateau, _, end = np.diff(y) / np.diff(marks)
    error = 4 * curve.noise() / np.diff(marks)[2]
    return bool(curve.x[0] < marks[1] and max(plateau, 0) + error < _PLATEAU * min(start, end))
