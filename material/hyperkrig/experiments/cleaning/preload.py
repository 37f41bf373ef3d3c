"""A preload: a stress that is recorded while the specimen is undeformed."""

import numpy as np
from numpy.polynomial import polynomial

from hyperkrig.experiments.cleaning.run import Run
from hyperkrig.experiments.cleaning.series import Series
from hyperkrig.mechanics.tensors import Indices

_NEAR_REST = 0.01
"""A curve that starts beyond this share of its range, or this strain, does not show its stress at rest."""
_FIRST_ROWS = 0.003
"""The rows within this share of the range from the first are averaged. A foam's knee lies further out."""
_NEGLIGIBLE = 0.03
"""An offset below this share of the rise over the first tenth of the range does no harm."""
_FEWEST_ROWS = 8
"""The fewest rows from which a parabola gives a better value at rest than the first row does."""


def subtract_preload(run: Run, rows: Indices, sign: int) -> None:
    """Subtract from the whole run the nominal stress that the loading `rows` has at rest.

    A specimen that is held at a stretch along another axis is never at rest, and bears real stress.
    """
    if "preload" in run.keep or (run.test.mode == "biaxial" and not run.unloaded_at_zero):
        return
    for component in run.components:
        if not (offset := sign * stress_at_rest(run.series(rows, sign, component))):
            continue
        size = f"{offset:.3g} {run.data.unit}".strip()
        if run.unloaded_at_zero:
            run.subtract_stress(component, offset)
            run.note(
                f"a preload: the stress at rest is {size}. Subtracted that offset; "
                "`keep preload` keeps it."
            )
        else:
            run.note(
                f"the shear stress is {size} at no shear. The prestretch gives that if fibres lie at "
                "an angle to it, so nothing was changed. If there are none, subtract that offset."
            )


def stress_at_rest(loading: Series) -> float:
    """Return the stress at zero strain, or 0 if noise or the material could explain the first rows.

    The evidence is the first rows alone, since a fit through more could miss a stiff start. Their
    strain and its noise may account for twice the stress that the slope after them suggests.
    """
    curve = loading.by_strain()
    x, y, reach = curve.x, curve.y, min(curve.x[-1], 1)
    if len(x) < 4 or x[0] >= _NEAR_REST * reach:
        return 0.0
    if x[0] > 1e-4 * reach and x[2] > 3 * _NEAR_REST * reach:  # Too few rows to extrapolate from.
        return 0.0
    first = curve[x <= max(x[0], 0) + _FIRST_ROWS * reach]
    offset, slope = _start(curve, first)
    strain = np.abs(first.x).mean() + loading.jitter
    explained = 2 * abs(slope) * strain + loading.noise_limit(0) / np.sqrt(len(first))
    explained = max(explained, curve.resolution)
    rise = abs(np.interp(0.1 * reach, x, y) - offset)
    harmless = max(_NEGLIGIBLE * rise, 1e-4 * np.abs(y).max())
    return (
        offset if np.sign(offset) * first.y.mean() > explained and abs(offset) > harmless else 0.0
    )


def _start(curve: Series, first: Series) -> tuple[float, float]:
    """Estimate the stress and the slope at zero strain.

    Parabolas are fitted to ever more rows, for as long as each value at zero lies within two
    standard errors of all the earlier ones (Lepski's rule).
    """
    x, y, noise = curve.x, curve.y, curve.noise(0)
    ahead = curve[len(first) : 2 * len(first) + 1]
    run = ahead.x.mean() - first.x.mean() if len(ahead) else np.inf
    slope = (ahead.y.mean() - first.y.mean()) / run if len(ahead) else 0.0
    offset = first.y.mean() - slope * first.x.mean()
    error = noise / np.sqrt(len(first)) * (1 + abs(first.x.mean()) / run)
    low, high = offset - 2 * error, offset + 2 * error
    count = max(_FEWEST_ROWS, 2 * len(first))
    while count <= len(x) / 2 and x[count - 1] > x[0]:
        inverse = np.linalg.pinv(polynomial.polyvander(x[:count] / x[count - 1], 2))
        value, gradient, _ = inverse @ y[:count]
        error = noise * np.linalg.norm(inverse[0])
        if not low <= value <= high:
            break
        offset, slope = value, gradient / x[count - 1]
        low, high = max(low, value - 2 * error), min(high, value + 2 * error)
        count *= 2
    return float(offset), float(slope)
