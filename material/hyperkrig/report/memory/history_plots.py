"""A model against a test with a history: a loop, a hold against time, or a DMA table."""

from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from hyperkrig.experiments.data import DMA_AMPLITUDE
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.mechanics.tensors import Array
from hyperkrig.report.drawing import COLOURS, STRESS_NAMES, band, name_stress
from hyperkrig.report.following import LOSS
from hyperkrig.report.history import History
from hyperkrig.report.scores import Score

_MOST_DOTS = 200
"""About the most rows of a history that are drawn as dots, so that the model's line shows between them."""


def draw_histories(axes: Axes, score: Score, left_out: list[list[float]]) -> None:
    """Draw a score's histories in order: against time if most of it is spent in holds, or else as loops."""
    histories = [History(score.data[rows]) for rows in score.tests]
    in_time = all(_share_held(history) > 0.3 for history in histories)
    test = HomogeneousTest.from_code(score.data.mode[0])
    logarithmic = in_time and all(_is_one_long_hold(history) for history in histories)
    for rows, history in zip(score.tests, histories, strict=True):
        x = history.data.time if in_time else history.strain + (not history.sheared)
        if logarithmic:
            # Time counts from rest, or as given if the first row is strained already.
            start = x[0] if abs(history.strain[0]) < 0.02 * history.peak else min(x[0], 0)
            x = np.where(x > start, x - start, np.nan)
        dots = slice(None, None, 1 + len(rows) // _MOST_DOTS)
        for (i, j), colour in zip(test.components, COLOURS, strict=False):
            if not np.isnan(history.data.stress[:, i, j]).all():
                axes.plot(
                    x[dots], history.data.stress[dots, i, j], "o", color="black", markersize=1.8
                )
                mean, deviation = score.predicted[rows, 3 * i + j], score.deviation[rows, 3 * i + j]
                loop(axes, x, mean, deviation, colour, [] if in_time else turning_rows(history))
    if left_out and not in_time:
        axes.plot(*np.transpose(left_out), "x", color="#999999", markersize=3, label="left out")
        axes.legend(fontsize=8, frameon=False)
    if logarithmic:
        axes.set_xscale("log")
    axes.set_xlabel("time [s]" if in_time else strain_name(histories[0]))
    name_stress(axes, STRESS_NAMES[score.data.measure[0]], score.model)


def loop(
    axes: Axes, x: Array, mean: Array, deviation: Array, colour: str, turns: list[int]
) -> None:
    """Plot a curve that turns back at some rows, with a band for each of its legs."""
    # Opaque, so that legs which overlap look no darker.
    tint = 0.2 * np.array(to_rgb(colour)) + 0.8
    axes.plot(x, mean, color=colour, linewidth=1.3)
    for first, last in pairwise(sorted({0, *turns, len(x) - 1})):
        leg = slice(first, last + 1)
        low, high = mean[leg] - 1.96 * deviation[leg], mean[leg] + 1.96 * deviation[leg]
        axes.fill_between(x[leg], low, high, color=tuple(tint), linewidth=0)


def turning_rows(history: History) -> list[int]:
    """Return the rows at which the strain turns back."""
    signs = [np.sign(np.diff(history.strain[rows[[0, -1]]]))[0] for rows in history.branches]
    pairs = zip(history.branches[1:], pairwise(signs), strict=True)
    return [int(rows[0]) for rows, (before, after) in pairs if before != after]


def strain_name(history: History) -> str:
    return "amount of shear" if history.sheared else "stretch"


def draw_table(axes: Axes, score: Score) -> None:
    """Draw the storage and loss moduli of a DMA table against frequency."""
    storage = int(np.abs(score.measured[:, :LOSS]).sum(axis=0).argmax())
    symbol = "G" if storage % 4 else "E"
    for k, label, colour in (
        (storage, "storage, {}′", COLOURS[0]),
        (LOSS, "loss, {}″", COLOURS[1]),
    ):
        for number, rows in enumerate(score.tests):
            f = score.data.frequency[rows]
            measured, mean, deviation = (
                a[rows, k] / DMA_AMPLITUDE
                for a in (score.measured, score.predicted, score.deviation)
            )
            axes.plot(f, measured, "o", color=colour, markersize=3)
            band(axes, f, mean, deviation, colour, None if number else label.format(symbol))
    known = score.measured[score.measured > 0] / DMA_AMPLITUDE
    axes.set(xscale="log", yscale="log", xlabel="frequency [Hz]")
    axes.set_ylim(known.min() / 2, known.max() * 2)
    axes.legend(fontsize=8, frameon=False)
    name_stress(axes, "modulus", score.model)


def _share_held(history: History) -> float:
    """Return the share of a history's time that is spent in holds."""
    time = history.data.time
    return float(sum(np.ptp(time[rows]) / np.ptp(time) for rows in history.holds))


def _is_one_long_hold(history: History) -> bool:
    return len(history.holds) == 1 and _share_held(history) > 0.9
