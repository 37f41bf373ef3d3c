"""Dependence on the rate of strain, which a hyperelastic model cannot follow. It is named, and not removed.

It needs the rows' times. Without them, curves at different rates cannot be told from specimens
that scatter.
"""

from collections.abc import Iterator

import numpy as np

from hyperkrig.experiments.cleaning.run import Run
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.specimens import Specimens
from hyperkrig.mechanics.tensors import Array, Indices

_DIFFERENT = 1.5
"""Two rates differ if their ratio is above this. Slip and a soft machine give less."""
_SMALLEST_EFFECT = 0.02
"""A change of the stress below this share does no harm."""
_LEAST_CORRELATION = 0.8
"""With this correlation of stress and log rate, the rate explains about two thirds of the variance."""


def strain_rate(x: Array, time: Array) -> float:
    """Return the typical |dx/dt|, or NaN if the times do not give it.

    It is the median over ten parts of the rows, so that neither noise nor a pause affects it.
    """
    marks = np.unique(np.linspace(0, len(x) - 1, 11).round().astype(int))
    strains, durations = np.abs(np.diff(x[marks])), np.abs(np.diff(time[marks]))
    moving = (durations > 0) & (strains > 0.01 * np.ptp(x))
    return float(np.median(strains[moving] / durations[moving])) if moving.any() else np.nan


def on_cycles(run: Run, loadings: list[Indices]) -> str:
    """Return a sentence on the rates of one specimen's cycles, or "" unless they are known to differ."""
    rates = np.array([strain_rate(run.x[rows], run.data.time[rows]) for rows in loadings])
    if not rates.max() > _DIFFERENT * rates.min():
        return ""
    return (
        f" The cycles ran at strain rates from {rates.min():.2g} to {rates.max():.2g} per second, "
        "which may also change the stress."
    )


def rate_dependence(data: Data) -> Iterator[str]:
    """Yield a note for each test whose specimens are stiffer the faster they were strained."""
    timed = data[(data.mode != "") & np.isfinite(data.time)]
    if not len(timed):
        return
    specimens = Specimens.of(timed)
    runs = [Run(str(timed.name[rows[0]]), timed[rows], ()) for rows in specimens.runs]
    rates = np.array([strain_rate(run.x, run.data.time) for run in runs])
    for test in np.unique(specimens.test):
        own = np.flatnonzero((specimens.test == test) & (rates > 0))
        own = own[np.argsort(rates[own])]
        if len(own) and (effect := _effect(rates[own], specimens.factor[own])):
            yield f"{'; '.join(dict.fromkeys(runs[i].name for i in own))}: {effect}"


def _effect(rates: Array, factors: Array) -> str:
    """Describe how the stresses grow with the rates, which are sorted. Return "" if they do not."""
    groups = np.split(
        np.arange(len(rates)), np.flatnonzero(rates[1:] > _DIFFERENT * rates[:-1]) + 1
    )
    if len(groups) == 1 and rates[-1] > _DIFFERENT**2 * rates[0]:  # Many rates, each near the next.
        groups = np.array_split(groups[0], 2)
    means = np.array([factors[group].mean() for group in groups])
    if means[-1] < (1 + _SMALLEST_EFFECT) * means[0]:
        return ""
    if np.corrcoef(np.log(rates), factors)[0, 1] < _LEAST_CORRELATION:
        return ""
    slowest, *others = (f"{np.median(rates[group]):.2g}" for group in groups)
    changes = (
        f"{abs(100 * change):.0f} % {'higher' if change >= 0 else 'lower'} at {rate}"
        for change, rate in zip(means[1:] / means[0] - 1, others, strict=True)
    )
    caveat = " Two specimens may also differ by chance." if len(rates) == 2 else ""
    return (
        f"the stress depends on the strain rate. Compared with {slowest} per second, it is "
        f"{' and '.join(changes)} per second.{caveat} A hyperelastic model has no rate, so it is "
        "their mean. Train only on the curves whose rate is nearest to your part's."
    )
