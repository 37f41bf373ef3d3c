"""The figures of the report, of experimental design and of active learning."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hyperkrig.display import percent
from hyperkrig.errors import InputError
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.domain import strains
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import Curve, States
from hyperkrig.models.model import Model, curve_deviation, is_isochoric
from hyperkrig.models.stability import survey
from hyperkrig.report.drawing import COLOURS, STRESS_NAMES, band, figure_of, name_stress
from hyperkrig.report.findings import Findings
from hyperkrig.report.memory import history_plots
from hyperkrig.report.scores import AGAIN, HELD_OUT, SET_ASIDE, TRAINING, Score

MOST_PANELS = 24
"""The most sets of data that are plotted against the model."""


def against_data(findings: Findings) -> Figure:
    """Plot the model against each set of data: a lab curve, a load path, or scattered states."""
    scores = [score for score in findings.scores if score.role != AGAIN]
    scores = sorted(scores, key=lambda score: score.role == TRAINING)[:MOST_PANELS]
    figure, panels = figure_of(len(scores))
    draw_scores(panels, scores, findings.left_out)
    return figure


def draw_scores(
    panels: list[Axes], scores: list[Score], left_out: dict[str, list[list[float]]]
) -> None:
    """Draw each score in a panel, with the points that cleaning has `left_out` of its curve."""
    for axes, score in zip(panels, scores, strict=True):
        data = score.data
        alike = score.role != SET_ASIDE and len(set(data.mode)) == len(set(data.measure)) == 1
        if score.is_table:
            history_plots.draw_table(axes, score)
        elif score.tests and alike and data.mode[0]:
            history_plots.draw_histories(axes, score, left_out.get(score.name, []))
        elif alike and data.mode[0]:
            _lab_curve(axes, score, left_out)
        elif alike and _is_path(data):
            _load_path(axes, score)
        else:
            _parity(axes, score)
        name = "\n".join(textwrap.wrap(score.name, 34, max_lines=2))
        title = f"{name}\n{score.role}, error {percent(score.error)}"
        axes.set_title(title, parse_math=False, fontsize=10)


def _is_path(data: Data) -> bool:
    """Return whether successive states are close together, compared with the spread of all of them."""
    steps = np.linalg.norm(np.diff(data.C, axis=0), axis=(1, 2))
    return len(data) > 2 and bool(np.median(steps) < 0.4 * np.linalg.norm(data.C.std(axis=0)))


def _lab_curve(axes: Axes, score: Score, left_out: dict[str, list[list[float]]]) -> None:
    """Plot stress against stretch: the data, the points that cleaning left out, and the model's band."""
    data = score.data
    test = HomogeneousTest.from_code(data.mode[0])
    sheared, component = test.mode == "simple_shear", test.components[0]
    x = data.F[:, *component]
    if test.mode == "biaxial":
        return _load_path(axes, score)
    gone = np.reshape(left_out.get(score.name, []), (-1, 2))
    axes.plot(*gone.T, "x", color="#999999", markersize=3, label="left out" if len(gone) else None)
    if sheared or test.measured:  # Predict at the specimen's own states.
        order = np.argsort(x)
        fine, mean, deviation = x[order], score.predicted[order], score.deviation[order]
    else:
        fine = np.linspace(min(x.min(), 1) ** 1.04, max(x.max(), 1) ** 1.04, 100)
        measure = "true" if data.measure[0] == "cauchy" else "nominal"
        ones = np.ones((100, len(test.components)))
        path = Data.from_curve(test.mode, fine, ones, measure=measure, axes=test.axes)
        along = Score.of(score.model, path, "", "")
        mean, deviation = along.predicted, along.deviation
    for (i, j), colour in zip(test.components, COLOURS, strict=False):
        if not np.isnan(data.stress[:, i, j]).all():
            size = 3 if len(x) < 150 else 1
            axes.plot(x, data.stress[:, i, j], "o", color="black", markersize=size)
            band(axes, fine, mean[:, 3 * i + j], deviation[:, 3 * i + j], colour)
    if len(gone):
        axes.legend(fontsize=8, frameon=False)
    axes.set_xlabel("amount of shear" if sheared else "stretch")
    name_stress(axes, STRESS_NAMES[data.measure[0]], score.model)


def _load_path(axes: Axes, score: Score) -> None:
    """Plot the larger stress components against the row number, shading states outside the domain."""
    rows, sizes = np.arange(float(len(score.data))), np.abs(score.measured).max(axis=0)
    symbol = score.data.measure[0].replace("cauchy", "σ")
    marked = slice(None, None, 1 + len(rows) // 30)
    for k in np.flatnonzero(sizes > 0.02 * sizes.max()):
        if symbol == "P" or k // 3 <= k % 3:
            colour, label = COLOURS[k], f"{symbol}{k // 3 + 1}{k % 3 + 1}"
            band(axes, rows, score.predicted[:, k], score.deviation[:, k], colour, label)
            axes.plot(rows[marked], score.measured[marked, k], "o", color=colour, markersize=2.5)
    axes.fill_between(
        rows,
        0,
        1,
        where=~score.inside,
        transform=axes.get_xaxis_transform(),
        color="black",
        alpha=0.07,
        linewidth=0,
    )
    low, high = (f([score.measured, score.predicted]) for f in (np.min, np.max))
    if high > low:
        axes.set_ylim(low - 0.15 * (high - low), high + 0.15 * (high - low))
        axes.legend(fontsize=8, frameon=False)
    axes.set_xlabel("row")
    name_stress(axes, STRESS_NAMES[score.data.measure[0]], score.model)


def _parity(axes: Axes, score: Score) -> None:
    """Plot the residuals of scattered states against the measured stress, with 95 % error bars."""
    known = ~np.isnan(score.data.stress.reshape(-1, 9))
    some = slice(None, None, 1 + known.sum() // 600)
    x, y, deviation = (
        a[:, :9][known][some] for a in (score.measured, score.predicted, score.deviation)
    )
    axes.errorbar(
        x, y - x, 1.96 * deviation, fmt="o", markersize=2, color=COLOURS[0], ecolor="#0072b230"
    )
    axes.axhline(0, color="black", linewidth=0.7)
    axes.set(xlabel="measured stress", ylabel="predicted − measured")


def standard_paths(findings: Findings) -> Figure:
    """Plot the model alone in three standard tests, through its data and beyond, where it is shaded."""
    figure, panels = figure_of(3)
    draw_paths(panels, findings.model)
    return figure


def draw_paths(panels: list[Axes], model: Model) -> None:
    """Draw the three panels of `standard_paths`."""
    third = "pure_shear" if model.symmetry.frames() is None else "simple_shear"
    for axes, mode in zip(panels, ("uniaxial", "equibiaxial", third), strict=True):
        test, end = HomogeneousTest.of(mode), 0.85 * np.log(survey.reach(model.data.C))
        end *= 0.75 if mode == "equibiaxial" else 1
        t = np.linspace(-min(end, 0.7) if mode == "uniaxial" else 0, end, 121)
        x = 2 * np.sinh(t) if mode == "simple_shear" else np.exp(t)
        axes.set_title(test.label + ", relaxed and virgin" * model.has_memory, fontsize=10)
        try:
            curve = Curve.of(model, is_isochoric(model), mode, x, "nominal")
            mean = curve.stress()
        except InputError:
            axes.text(0.5, 0.5, "unstable", ha="center", transform=axes.transAxes)
            continue
        band(axes, x, mean, curve_deviation(model, curve), COLOURS[0])
        outside = ~model.in_domain(curve.C)
        limits = axes.get_ylim()
        axes.fill_between(x, *limits, where=outside, color="black", alpha=0.07, linewidth=0)
        # The far end of the curve may soar, so it does not set the scale.
        peak = 1.5 * np.abs(mean[: 100 if mode != "uniaxial" else 108]).max() + 1e-300
        axes.set_ylim(max(limits[0], -peak), min(limits[1], peak))
        axes.set_xlabel("amount of shear" if mode == "simple_shear" else "stretch")
        name_stress(axes, "nominal stress", model)


def _strain_planes(model: Model, inputs: Inputs) -> tuple[list[str], list[tuple[int, int]]]:
    """Return the names of the domain's strain coordinates, and the pairs of them to plot."""
    names = ["ln J", "largest deviatoric log-stretch", "smallest deviatoric log-stretch"]
    anisotropic = inputs.table[inputs.isochoric[2:], 0]
    names += [f"strain in {model.symmetry.invariants[a].name}" for a in anisotropic]
    pairs = [(1, 2)] if is_isochoric(model) else [(1, 2), (0, 1)]
    half = len(anisotropic) // 2
    return names, pairs + [(3 + i, 3 + i + half) for i in range(half)]


def coverage(findings: Findings) -> Figure:
    """Plot where the training and held-out states lie in the planes of strain."""
    model, inputs = findings.model, Inputs(findings.model.symmetry)
    names, pairs = _strain_planes(model, inputs)
    figure, panels = figure_of(len(pairs))
    held = [score for score in findings.scores if score.role == HELD_OUT]
    sets = [("training", model.data.C, COLOURS[0])]
    if held:
        near = np.concatenate([score.data.C[score.inside] for score in held])
        far = np.concatenate([score.data.C[~score.inside] for score in held])
        sets.append(("held out, near the data", near, COLOURS[2]))
        sets.append(("held out, outside", far, COLOURS[1]))
    for label, C, colour in sets:
        x = strains(inputs, States.of(model.symmetry, C[:: 1 + len(C) // 1000]))
        for axes, (i, j) in zip(panels, pairs, strict=True):
            axes.plot(
                x[:, i], x[:, j], ".", color=colour, markersize=3, label=label if len(C) else None
            )
            axes.set(xlabel=names[i], ylabel=names[j])
    panels[0].legend(fontsize=8, frameon=False)
    return figure


def advice(model: Model, visited: Array, recommended: Array, title: str) -> Figure:
    """Plot the states C that a part visits, with those of the data and of the recommended next test."""
    inputs = Inputs(model.symmetry)
    names, pairs = _strain_planes(model, inputs)
    columns = min(len(pairs), 3)
    rows = math.ceil(len(pairs) / columns)
    figure = Figure((2.5 + 4 * columns, 0.9 + 3.7 * rows), layout="constrained")
    tested, part, path = (
        strains(inputs, States.of(model.symmetry, C))
        for C in (model.data.C, visited, np.concatenate([np.eye(3)[None], recommended]))
    )
    for number, (i, j) in enumerate(pairs, start=1):
        axes = figure.add_subplot(rows, columns, number, xlabel=names[i], ylabel=names[j])
        axes.spines[["top", "right"]].set_visible(False)
        axes.plot(*tested.T[[i, j]], "o", color=COLOURS[0], markersize=4, label="tested")
        axes.plot(*part.T[[i, j]], ".", color=COLOURS[1], markersize=3, label="the part")
        axes.plot(*path.T[[i, j]], color=COLOURS[2], linewidth=5, alpha=0.4, label="recommended")
        if (i, j) == (1, 2):
            end = max(x[:, 1].max() for x in (tested, part, path))
            for name, slope in (("uniaxial", 0.5), ("shear", 1), ("equibiaxial", 2)):
                tip = np.array([1, -slope]) * 1.05 * end / max(slope, 1) ** 0.5
                axes.plot([0, tip[0]], [0, tip[1]], ":", color="#999999", linewidth=1, zorder=0)
                axes.text(tip[0], tip[1], name, color="#555555", fontsize=8, ha="right", va="top")
    figure.axes[0].legend(fontsize=9, frameon=False, loc="lower left")
    figure.suptitle(title, fontsize=11)
    return figure


def stable_ranges(findings: Findings) -> Figure:
    """Plot a bar for each standard path: how far the data reach, and where strong ellipticity is lost."""
    limits, end = findings.limits, np.log(findings.furthest)
    figure = Figure((10.5, 1 + 0.24 * len(limits)), layout="constrained")
    axes, t = figure.add_subplot(), np.linspace(0, end, 150)
    for row, limit in enumerate(limits):
        lost = findings.model.ellipticity(limit.path.C(t)) <= 0
        for where, colour, label in (
            (t >= 0, "#b7e0d3", "stable"),
            (lost, COLOURS[1], "not strongly elliptic"),
        ):
            axes.fill_between(
                np.exp(t),
                row - 0.35,
                row + 0.35,
                where=where,
                color=colour,
                linewidth=0,
                label=None if row else label,
            )
        legend = None if row else "near the data"
        axes.plot(np.exp([0, limit.edge]), [row, row], color="black", label=legend)
    axes.set_yticks(range(len(limits)), [limit.path.name for limit in limits], fontsize=9)
    axes.set(
        xlim=(1, findings.furthest),
        ylim=(len(limits) - 0.4, -0.6),
        xlabel="stretch, or its inverse in compression",
    )
    figure.legend(loc="outside upper right", ncols=3, frameon=False, fontsize=9)
    return figure


def learning(history: list[tuple[int, float]], tolerance: float, status: str) -> Figure:
    """Plot active learning's error estimate against the number of oracle calls."""
    figure = Figure((6, 4), layout="constrained")
    axes = figure.add_subplot(
        title=status, xlabel="oracle calls", ylabel="error estimate", yscale="log"
    )
    calls, errors = np.reshape([pair for pair in history if pair[1] > 0], (-1, 2)).T
    axes.plot(calls, errors, "o-", color=COLOURS[0], markersize=4)
    axes.axhline(tolerance, color="black", linestyle="--", linewidth=1, label="tolerance")
    axes.legend(frameon=False)
    return figure
