"""Curves whose signs are wrong: a stress against its strain, or a compression with positive signs."""

import re

import numpy as np
from scipy.optimize import nnls

from hyperkrig.errors import InputError
from hyperkrig.experiments.cleaning.run import Run
from hyperkrig.experiments.cleaning.series import Series, least_squares
from hyperkrig.mechanics.tensors import Array, Indices

_STRAINS = 0.15, 0.95
"""A shorter curve is too straight to tell, and no compression goes further."""
_FEWEST_ROWS = 6
"""The fewest rows that show a curve's shape."""
_MISFIT = 0.03
"""A rubber's compression is fitted to this share of its stress, beyond the noise."""
_EXACT = 0.0015
"""A misfit below this share of the stress may come from the grid of exponents alone."""
_RUBBERS = np.array([[0, 0], [1, 0], [0, 0.5], [1, 0.5]]).T[..., None]
"""The extreme a and b of rubbers and gels, in ∂ψ/∂I1 ∝ 1 + b (I1 − 3)ⁿ and ∂ψ/∂I2 ∝ a, with n = 1, 2 or 3."""
_TISSUE_EXPONENTS = np.geomspace(0.1, 40, 600)[:, None]
"""The rates of stiffening of the tensile curves with which a compression is compared."""
_BETTER = 4
"""The compression must lower χ² by this much: two standard deviations."""
_PLATEAU = 0.3
"""A foam's plateau has less than this share of the stiffness before and after it. No rubber has."""


def require_stress_along_strain(run: Run, rows: Indices) -> None:
    """Refuse a curve whose stress clearly falls with the strain, with or without an offset."""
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
    """Add a note if a uniaxial loading with positive signs has the shape of a compression.

    A curve whose name says that it is tension, as the mode `tension` makes it do, is believed.
    """
    if re.search("(?<![a-z])tension", run.name.lower()):
        return
    strain = run.test.amount(run.data.F[rows])
    curve = Series(strain, run.series(rows).y)[strain > 0].by_strain()
    if len(curve) < _FEWEST_ROWS or not _STRAINS[0] < curve.x[-1] < _STRAINS[1]:
        return
    curve = curve.binned(60)
    # A rubber that is compressed grows wider, which a measured lateral stretch would show.
    widens = all(run.data.F[rows, axis, axis].mean() > 1 for axis in run.test.measured)
    rubber = widens and _is_compressed_rubber(curve, run.data.measure[0] == "cauchy")
    if rubber or _is_compressed_foam(curve):
        run.note(
            "it was read as tension, but it stiffens as a specimen does in compression. If it is a "
            "compression test with positive signs, read it with the mode `compression`. If it is "
            "tension, the mode `tension` says so."
        )


def _is_compressed_rubber(curve: Series, true_stress: bool) -> bool:
    """Say whether a rubber in compression fits the curve, and better than a tissue in tension does."""
    misfit, variance = _misfit_in_compression(curve, true_stress), curve.noise() ** 2
    if misfit > _MISFIT**2 * (curve.y @ curve.y) + 1.5 * len(curve) * variance:
        return False
    one_term, fibres_in_a_matrix = _misfits_in_tension(curve)
    # Weak fibres in a matrix mimic any compression closely, so they count only if they fit within the noise.
    within_noise = 1.5 * len(curve) * variance + _EXACT**2 * float(curve.y @ curve.y)
    fibred = fibres_in_a_matrix < min(misfit - variance, within_noise)
    return misfit + _BETTER * variance < one_term and not fibred


def _misfit_in_compression(curve: Series, true_stress: bool) -> float:
    """Return the least squared misfit of a rubber, if the strains are those of a compression."""
    stretch, (a, b) = 1 - curve.x, _RUBBERS
    neo_hooke, I1 = stretch**-2 - stretch, stretch**2 + 2 / stretch
    if true_stress:  # It was made nominal with the stretch 1 + x, where 1 − x was right.
        neo_hooke *= stretch / (1 + curve.x)
    rubbers = (neo_hooke * (1 + a / stretch + b * (I1 - 3) ** n) for n in (1, 2, 3))
    return float(min(nnls(extremes.T, curve.y)[1] for extremes in rubbers) ** 2)


def _misfits_in_tension(curve: Series) -> tuple[float, float]:
    """Return the least squared misfits of one-term laws of tissues, and of Holzapfel and Ogden's."""
    stretch, k = 1 + curve.x, _TISSUE_EXPONENTS
    neo_hooke, I1, I4 = stretch - stretch**-2, stretch**2 + 2 / stretch, stretch**2
    fibres = stretch * (I4 - 1) * np.exp(k / 10 * (I4 - 1) ** 2)
    demiray, ogden = neo_hooke * np.exp(k * (I1 - 3)), _ogden(stretch, np.concatenate([k, -k]))
    terms = np.concatenate([np.expm1(k * curve.x), ogden, demiray, fibres])
    pairs = np.stack(np.broadcast_arrays(neo_hooke, fibres), axis=-1)
    weights, misfits = least_squares(pairs, curve.y)
    one_term = least_squares(terms[..., None], curve.y)[1].min()
    return float(one_term), float(misfits[(weights > 0).all(axis=1)].min(initial=np.inf))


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
