"""Cross-validation: a model is trained again without a part of its data, and scored on that part."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hyperkrig.display import listed
from hyperkrig.errors import InputError
from hyperkrig.experiments.cleaning.pipeline import FEATURES
from hyperkrig.experiments.data import Data, joined
from hyperkrig.experiments.lateral_stretches import depend_on_material
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.experiments.specimens import Specimens
from hyperkrig.mechanics.tensors import Mask
from hyperkrig.models.model import Model, TrainingSettings, is_isochoric
from hyperkrig.report.history import History
from hyperkrig.report.scores import LEFT_OUT, SET_ASIDE, Score, is_from_tests
from hyperkrig.training.memory.observations import is_table, tests_of
from hyperkrig.training.train import train

_MOST_LEFT_OUT = 6
"""The most tests that are left out in turn, since each costs a training."""
_MOST_WITH_MEMORY = 4
"""The same for a model with memory."""
_SAME_RATE, _SAME_STRAIN = 1.3, 1.1
"""Two histories are alike in rate, and in their largest strain, within these factors."""


def cross_validation(model: Model) -> list[Score]:
    """Return the scores of models that were each trained without the data that they are scored on."""
    if model.has_memory:
        return [] if trains_slowly(model) else _histories_left_out(model)
    return _tests_left_out(model) if is_from_tests(model) else _rows_set_aside(model)


def trains_slowly(model: Model) -> bool:
    """Tell whether training with memory solves for lateral stretches at every step, too slow to repeat."""
    codes = set(model.data.mode[np.isnan(model.data.frequency)]) - {""}
    tests, isochoric = map(HomogeneousTest.from_code, codes), is_isochoric(model)
    return model.has_memory and any(depend_on_material(t, model.symmetry, isochoric) for t in tests)


def trained_again(model: Model, data: Data, settings: TrainingSettings) -> Model:
    """Train on some of a model's data. They are clean already, so they are not cleaned again."""
    with warnings.catch_warnings(action="ignore"):
        return train(
            data,
            model.symmetry,
            settings.method,
            local=settings.local,
            incompressible=settings.incompressible,
            bulk_modulus=settings.bulk_modulus,
            branch="auto" if settings.viscoelastic or settings.mullins else "all",
            keep=FEATURES,
            viscoelastic=settings.viscoelastic,
            mullins=settings.mullins,
            progress=True,
        )


def _histories_left_out(model: Model) -> list[Score]:
    """Score each group of like histories, such as those at one rate, by a model of the others."""
    tests, found = tests_of(model.data, thin=False), []
    groups = _alike(tests, by_strain=False)
    groups = groups if len(groups) > 1 else _alike(tests, by_strain=True)
    count = min(len(groups), _MOST_WITH_MEMORY)
    for k in np.linspace(0, len(groups) - 1, count).round().astype(int) if count > 1 else []:
        aside = [tests[i] for i in groups[k]]
        rest = joined([test for i, test in enumerate(tests) if i not in groups[k]])
        name = listed((str(test.name[0]) for test in aside), most=2)
        if np.isin(rest.name, [test.name[0] for test in aside]).any():
            name += f", test {groups[k][0] + 1}"
        try:
            again = trained_again(model, rest, model.settings)
            found.append(Score.along(again, aside, name, LEFT_OUT))
        except InputError:
            continue
    return found


def _alike(tests: Sequence[Data], by_strain: bool) -> list[list[int]]:
    """Group the tests by mode, by rate, by whether they hold, and if asked by their largest strain."""
    groups: list[tuple[tuple[object, ...], float, float, list[int]]] = []
    for number, test in enumerate(tests):
        history = History(test)
        side = np.sign(history.strain[np.abs(history.strain).argmax()])
        kind = test.mode[0], side, is_table(test), history.timed, bool(history.holds)
        rate = float(np.median(history.rates)) if len(history.rates) else 1.0
        peak = history.peak if by_strain and history.peak else 1.0
        for other, its_rate, its_peak, members in groups:
            apart = np.abs(np.log([rate / its_rate, peak / its_peak]))
            if other == kind and (apart < np.log([_SAME_RATE, _SAME_STRAIN])).all():
                members.append(number)
                break
        else:
            groups.append((kind, rate, peak, [number]))
    return [group[-1] for group in groups]


def _tests_left_out(model: Model) -> list[Score]:
    """Score each whole test, with all its specimens, by a model of the other tests.

    Leaving out single rows of a curve would prove little.
    """
    data, found = model.data, []
    tests = Specimens.of(data).tests
    step = int(np.ceil(len(tests) / _MOST_LEFT_OUT))
    for number, rows in list(enumerate(tests))[::step] if len(tests) > 1 else []:
        aside = np.isin(range(len(data)), rows)
        name = " and ".join(dict.fromkeys(data.name[rows]))
        if np.isin(data.name[~aside], data.name[rows]).any():
            earlier = sum(data.name[other[0]] == data.name[rows[0]] for other in tests[:number])
            name += f", test {earlier + 1}"
        found += _retrained(model, aside, name, LEFT_OUT)
    return found


def _rows_set_aside(model: Model) -> list[Score]:
    """Score a random fifth of the rows by a model of the others."""
    aside = np.random.default_rng(0).permutation(len(model.data)) < len(model.data) // 5
    return _retrained(model, aside, "a fifth of the rows", SET_ASIDE) if aside.any() else []


def _retrained(model: Model, aside: Mask, name: str, role: str) -> list[Score]:
    """Train an elastic model again without the rows `aside`, and score those, unless the rest are too few."""
    elastic = replace(model.settings, viscoelastic=False, mullins=False)
    try:
        again = trained_again(model, model.data[~aside], elastic)
        return [Score.of(again, model.data[aside], name, role)]
    except InputError:
        return []
