"""A model's errors: on its own data, on other data, and by cross-validation."""

import warnings
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments.cleaning.pipeline import FEATURES
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.specimens import Specimens
from hyperkrig.mechanics.tensors import Array, Mask
from hyperkrig.models.material import States
from hyperkrig.models.model import Model, deviation, is_isochoric
from hyperkrig.training.measurements import TractionFreeData, compare, measurement_equations, misfit
from hyperkrig.training.train import STORED_ROWS, train

# The roles that data can have in a report. The last is for random rows, where the data are no tests.
TRAINING = "training"
AGAIN = "already in the training data"
HELD_OUT = "held out"
LEFT_OUT = "left out of a second training"
SET_ASIDE = "set aside"
_MOST_ROWS = 2000
"""About the most rows of one name that are scored."""
_PARTS = np.array([0, 0.1, 0.25, 0.5, 0.75, 1])
"""The ends of the parts of a test that are scored apart, as shares of its largest strain."""
_MOST_LEFT_OUT = 6
"""The most tests that are left out in turn, since each costs a training."""


@dataclass(frozen=True)
class Score:
    """A model's predictions for the rows of one name, beside what was measured.

    `measured`, `predicted` and its standard `deviation` are (n, 9), in the measure of each row.
    """

    name: str
    role: str
    model: Model
    data: Data
    measured: Array
    predicted: Array
    deviation: Array
    inside: Mask
    """Whether each row lies within the model's training domain."""

    @classmethod
    def of(cls, model: Model, data: Data, name: str, role: str) -> "Score":
        """Score a model on some data, with its own traction-free lateral stretches."""
        isochoric = is_isochoric(model)
        data = TractionFreeData.of(model, data[:: 1 + len(data) // _MOST_ROWS], isochoric)
        predicted, measured = compare(model, data, isochoric)
        operator, _ = measurement_equations(data, isochoric)
        spread = deviation(model, States.of(model.symmetry, data.C), operator)
        return cls(name, role, model, data, measured, predicted, spread, model.in_domain(data.C))

    @classmethod
    def of_training(cls, model: Model) -> list["Score"]:
        """Return a score for every name in the training data."""
        return [cls.of(model, rows, name, TRAINING) for name, rows in _by_name(model.data).items()]

    @classmethod
    def of_all(cls, model: Model, others: Data | None) -> list["Score"]:
        """Return a score for every name in the training data and in `others`.

        If none of the others is new to the model, scores from cross-validation are added.
        """
        found = cls.of_training(model)
        for name, rows in ({} if others is None else _by_name(others)).items():
            found.append(cls.of(model, rows, name, AGAIN if _was_seen(rows, model) else HELD_OUT))
        if any(score.role == HELD_OUT for score in found):
            return found
        return found + (_tests_left_out(model) if is_from_tests(model) else _rows_set_aside(model))

    @property
    def error(self) -> float:
        """The relative error over all the rows."""
        return misfit(self.predicted, self.measured)

    @property
    def covered(self) -> float:
        """The share of the measured values within the 95 % band, widened by the model's noise."""
        band = 1.96 * np.hypot(self.deviation, self.model.noise.std)
        inside = (np.abs(self.predicted - self.measured) <= band)[self.measured != 0]
        return float(inside.mean()) if inside.size else 1.0

    def worst_part(self) -> tuple[float, float, float] | None:
        """Return the largest systematic error over a part of the range, and the strains at its ends.

        The product of neighbouring residuals has no share of their noise, so its mean gives the
        square of that error. Parts with hardly any stress, or under three rows, do not count.
        """
        strain = np.abs(np.linalg.eigvalsh(self.data.C) ** 0.5 - 1).max(axis=1)
        size, found = np.linalg.norm(self.measured, axis=1), []
        for low, high in pairwise(_PARTS * strain.max()):
            rows = np.flatnonzero((low < strain) & (strain <= high))
            if len(rows) >= 3 and size[rows].max() > 0.02 * size.max():
                left = (self.predicted - self.measured)[rows]
                products = np.sum(left[1:] * left[:-1], axis=1)
                square = max(products.mean() - 2 * products.std() / np.sqrt(len(products)), 0)
                found.append((float(np.sqrt(square / np.mean(size[rows] ** 2))), low, high))
        return max(found, default=None)


def is_from_tests(model: Model) -> bool:
    """Tell whether a model was trained on a few tests, and not on states that fill the space."""
    return model.settings.prior == "parametric" or bool((model.data.mode != "").all())


def _by_name(data: Data) -> dict[str, Data]:
    return {str(name): data[data.name == name] for name in dict.fromkeys(data.name)}


def _was_seen(data: Data, model: Model) -> bool:
    """Tell whether training had these stresses at these states. The model may keep only some of them."""

    def keys(rows: Data) -> set[bytes]:
        # Training has changed the lateral stretches of a curve, so only its stresses are compared.
        C = np.where((rows.mode == "")[:, None, None], rows.C, 0)
        numbers = np.nan_to_num(np.concatenate([C, rows.stress], axis=1))
        return {row.tobytes() for row in numbers.astype(np.float32) + 0.0}

    given, stored = keys(data), model.data
    was_thinned = model.info["samples"] > STORED_ROWS
    thinned = keys(stored[stored.name == data.name[0]]) if was_thinned else set()
    return len(given & keys(stored)) >= 0.9 * len(given) or bool(thinned and thinned <= given)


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
    """Train again without the rows `aside`, and score those. Return nothing if the rest are too few.

    The model's data are clean already, so they are not cleaned again.
    """
    data, settings = model.data, model.settings
    try:
        with warnings.catch_warnings(action="ignore"):
            again = train(
                data[~aside],
                model.symmetry,
                settings.method,
                local=settings.local,
                incompressible=settings.incompressible,
                bulk_modulus=settings.bulk_modulus,
                branch="all",
                keep=FEATURES,
                progress=True,
            )
        return [Score.of(again, data[aside], name, role)]
    except InputError:
        return []
