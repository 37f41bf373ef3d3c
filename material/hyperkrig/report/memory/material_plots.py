"""What a model's memory predicts: moduli over frequency, relaxation, and softening in cycles."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.models.memory.model import MemoryModel
from hyperkrig.models.model import Model
from hyperkrig.report.drawing import COLOURS, STRESS_NAMES, band, figure_of, name_stress
from hyperkrig.report.following import LOSS, Followed
from hyperkrig.report.history import History
from hyperkrig.report.memory import history_plots, probes
from hyperkrig.report.scores import HELD_OUT, TRAINING, Score

_BEYOND = 100
"""The plots go beyond the tested times by this factor, at both ends."""


def panel_count(model: Model) -> int:
    """Return the number of panels that `draw` fills."""
    has_curves = bool(np.isnan(model.data.frequency).any())
    return model.viscoelastic * (2 + has_curves) + (model.mullins and has_curves)


def figure(model: Model, scores: list[Score]) -> Figure:
    """Plot the memory of a model, with the DMA tables among the scores."""
    whole, panels = figure_of(panel_count(model))
    draw(panels, model, scores)
    return whole


def draw(panels: list[Axes], model: Model, scores: list[Score]) -> None:
    """Draw the panels of `figure`."""
    assert isinstance(model, MemoryModel)
    history = probes.furthest(model)
    if model.viscoelastic:
        tables = [own for own in scores if own.is_table and own.role in (TRAINING, HELD_OUT)]
        _moduli(panels[:2], model, tables)
    if model.viscoelastic and history:
        _relaxation(panels[2], model, history)
    if model.mullins and history:
        _cycles(panels[-1], model, history)


def _moduli(panels: list[Axes], model: MemoryModel, tables: list[Score]) -> None:
    """Plot the storage and loss moduli in shear. Tables in other modes are converted by the model's ratio."""
    tested = 1 / (2 * np.pi * np.array(model.tested_times[::-1]))
    f = np.geomspace(tested[0] / _BEYOND, tested[1] * _BEYOND, 161)
    names, means, deviations = ("storage", "loss"), model.moduli(f), model.moduli_std(f)
    for k, axes in enumerate(panels):
        band(axes, f, means[k], deviations[k], COLOURS[k])
        for number, score in enumerate(tables):
            column = LOSS if k else np.abs(score.measured[:, :LOSS]).sum(axis=0).argmax()
            own = score.data.frequency
            in_shear = model.moduli(own)[k] * score.measured[:, column] / score.predicted[:, column]
            label = None if number else "DMA data"
            axes.plot(own, in_shear, "o", color="black", markersize=2.5, label=label)
        if tables:
            axes.legend(fontsize=8, frameon=False)
        axes.set_title(f"{names[k]} modulus in shear, at small strain", fontsize=10)
        axes.set(xscale="log", xlabel="frequency [Hz]")
        if means[0][-1] > 30 * means[0][0]:
            axes.set(yscale="log", ylim=(means[k].min() / 2, 3 * means[k].max()))
        else:
            axes.set_ylim(0, min(axes.get_ylim()[1], 3 * means[k].max()))
        name_stress(axes, "G" + "′″"[k], model)
        _shade_untested(axes, tested)


def _relaxation(axes: Axes, model: MemoryModel, history: History) -> None:
    """Plot the stress after a sudden step to the largest tested strain."""
    tested = np.array(model.tested_times)
    times = np.geomspace(tested[0] / _BEYOND, tested[1] * _BEYOND, 81)
    held, at = Followed.of(model, [probes.relaxation(history, times)]), -len(times)
    mean, deviation = held.predicted[at:, history.component], held.deviation[at:, history.component]
    band(axes, times, mean, deviation, COLOURS[2])
    strain = history.describe(history.strain[np.abs(history.strain).argmax()])
    axes.set_title(f"relaxation at {strain}\n{_mode(history)}", fontsize=10)
    axes.set(xscale="log", xlabel="time [s]")
    axes.set_ylim(*sorted([0, 1.4 * mean[0]]))
    name_stress(axes, STRESS_NAMES[history.data.measure[0]], model)
    _shade_untested(axes, tested)


def _cycles(axes: Axes, model: MemoryModel, history: History) -> None:
    """Plot relaxed cycles to three growing strains."""
    probe = History(probes.growing_cycles(history))
    own, x = Followed.of(model, [probe.data]), probe.strain + (not probe.sheared)
    mean, deviation = own.predicted[:, probe.component], own.deviation[:, probe.component]
    history_plots.loop(axes, x, mean, deviation, COLOURS[3], history_plots.turning_rows(probe))
    slow = ", relaxed" * model.viscoelastic
    axes.set_title(f"softening in growing cycles\n{_mode(history)}{slow}", fontsize=10)
    axes.set_xlabel(history_plots.strain_name(history))
    name_stress(axes, STRESS_NAMES[history.data.measure[0]], model)


def _mode(history: History) -> str:
    code = history.data.mode[0]
    return HomogeneousTest.from_code(code).label if code else "on the path of the largest strain"


def _shade_untested(axes: Axes, tested: np.ndarray) -> None:
    ends = tested * [1 / _BEYOND, _BEYOND]
    for end, edge in zip(ends, tested, strict=True):
        axes.axvspan(end, edge, color="black", alpha=0.07, linewidth=0)
    axes.set_xlim(*ends)
