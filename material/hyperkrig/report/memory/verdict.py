"""The verdict on memory: what the tests leave open, and what the model lacks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hyperkrig.display import Line, listed, percent
from hyperkrig.errors import InputError
from hyperkrig.experiments.cleaning.cycles import hysteresis
from hyperkrig.experiments.cleaning.series import Series
from hyperkrig.models.memory.model import MemoryModel
from hyperkrig.models.model import Model
from hyperkrig.report.cross_validation import trained_again, trains_slowly
from hyperkrig.report.history import History
from hyperkrig.report.memory.permanent_set import on_permanent_set
from hyperkrig.report.memory.times import on_times
from hyperkrig.report.scores import HELD_OUT, TRAINING, Score

_SAME_LEVEL = 1.25
"""Unloadings start from one level if their energies are within this factor."""
_WORTH_TRYING, _ERROR_LEFT = 0.01, 0.7
"""From this misfit the other kind of memory is tried, and it is advised if it leaves this share at most."""
_LOOP = 0.03
"""The share of its work that a reloading must lose against the unloading before it, to count as a loop."""
_NO_RATE = (
    "Its band does not allow for a relaxation that is faster or slower than the tests could show."
)
_SIGNS_OF_MEMORY = {
    "hysteresis of ": "hysteresis",
    "the stress relaxes by ": "relaxation",
    "depends on the strain rate": "a dependence on rate",
}
"""The words by which cleaning's notes, also those in earlier model files, tell of memory."""


def on_memory(model: Model, scores: list[Score], notes: list[str]) -> Iterator[Line]:
    """Yield the statements on a model's memory, or on the memory that an elastic model leaves out."""
    if not isinstance(model, MemoryModel):
        yield from _on_elastic(model, scores, notes)
        return
    histories = History.all_of(model.data)
    if model.viscoelastic:
        yield from _on_missing_times(scores)
        yield from on_times(model)
    if model.mullins:
        yield from _on_softening(model, histories)
    yield from _on_kinds_not_found(model, histories)
    yield from _on_kind_not_asked(model, histories)
    yield from on_permanent_set(model, scores)


def _on_elastic(model: Model, scores: list[Score], notes: list[str]) -> Iterator[Line]:
    signs = [sign for words, sign in _SIGNS_OF_MEMORY.items() if any(words in n for n in notes)]
    signs += ["a loss modulus"] * any(score.is_table for score in scores)
    if model.settings.viscoelastic:
        yield (
            False,
            f"Training looked for memory and found none, so the model is elastic. {_NO_RATE}",
        )
    if signs and not (model.settings.viscoelastic and model.settings.mullins):
        yield (
            False,
            f"The data show {' and '.join(signs)}, which this elastic model leaves out. Train with "
            "--viscoelastic for rates and relaxation, with --mullins for softening in cycles, or with both.",
        )
    elif model.settings.mullins and not model.settings.viscoelastic:
        yield True, "Training looked for memory and found none, so the model is elastic."


def _on_missing_times(scores: list[Score]) -> Iterator[Line]:
    measured = (own for own in scores if own.role in (TRAINING, HELD_OUT) and not own.is_table)
    if names := [own.name for own in measured if np.isnan(own.data.time).any()]:
        yield (
            False,
            f"Taken as fully relaxed at every row, for lack of times: {listed(names)}. Unless a test was "
            "that slow, give its time column or its `rate`.",
        )


def _on_softening(model: MemoryModel, histories: list[History]) -> Iterator[Line]:
    """Yield warnings if the tests never reload, or unload from one level only."""
    if not any(history.reloadings for history in histories):
        yield (
            False,
            "No test reloads. The model takes a reloading to follow the softened unloading curve, and "
            "nothing measured confirms that. Add a second cycle.",
        )
    turns = [(own, rows[0]) for own in histories for rows in own.unloadings]
    levels = [float(model.energy(own.data.C[: row + 1]).max()) for own, row in turns]
    if levels and max(levels) <= _SAME_LEVEL * min(levels):
        history, row = turns[int(np.argmax(levels))]
        yield (
            False,
            f"The tests unload from only one level, {history.describe(history.strain[row])}. The softening "
            "after any other strain rests on the form of the Ogden–Roxburgh law. Add smaller cycles.",
        )


def _on_kinds_not_found(model: MemoryModel, histories: list[History]) -> Iterator[Line]:
    """Yield a line for a kind of memory that was asked for, and that the model does not have."""
    if model.settings.viscoelastic and not model.viscoelastic:
        yield (
            False,
            f"Training found no dependence on time, so the model has only softening. {_NO_RATE}",
        )
    if model.settings.mullins and not model.mullins:
        if any(history.unloadings for history in histories):
            yield True, "Training found no Mullins softening, so the model is only viscoelastic."
        else:
            yield False, "No test unloads, so none can show Mullins softening. The model has none."


def _on_kind_not_asked(model: MemoryModel, histories: list[History]) -> Iterator[Line]:
    """Yield a warning if the kind of memory that was not asked for would remove much of the misfit."""
    settings = model.settings
    if (settings.viscoelastic and settings.mullins) or model.memory.misfit < _WORTH_TRYING:
        return
    if settings.mullins and not any(history.timed for history in histories):
        if (loop := max(map(_loop, histories), default=0.0)) > _LOOP:
            yield (
                False,
                f"A reloading lies {percent(loop)} above the unloading before it, which softening alone "
                "cannot give. Give the tests' times or rates, and add --viscoelastic.",
            )
        return
    if settings.viscoelastic and not any(history.unloadings for history in histories):
        return
    kind, flag = (
        ("softening", "mullins") if settings.viscoelastic else ("viscoelasticity", "viscoelastic")
    )
    if trains_slowly(model):
        if (left := model.memory.misfit) > _LOOP:
            yield (
                False,
                f"A misfit of {percent(left)} is left, which may be {kind}. Try --{flag} too.",
            )
        return
    try:
        both = trained_again(model, model.data, replace(settings, viscoelastic=True, mullins=True))
    except InputError:
        return
    if isinstance(both, MemoryModel) and both.viscoelastic and both.mullins:
        before, after = model.memory.misfit, both.memory.misfit
        if after < _ERROR_LEFT * before:
            yield (
                False,
                f"The misfit points to {kind}, which was not asked for: with --{flag} too, it falls from "
                f"{percent(before)} to {percent(after)} beyond the noise.",
            )


def _loop(history: History) -> float:
    """Return the most by which a reloading lies above the unloading before it, beyond the noise."""
    found = [0.0]
    for again in history.reloadings:
        sign = np.sign(history.strain[again].sum())
        curve = Series(sign * history.strain, sign * history.stress)
        earlier = [r for r in history.unloadings if r[-1] <= again[0] and curve.x[r[0]] > 0]
        if earlier:
            size, noise = hysteresis(curve[again], curve[earlier[-1]])
            found.append(size if size > noise else 0.0)
    return max(found)
