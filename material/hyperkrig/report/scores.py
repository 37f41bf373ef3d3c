"""A model's errors: on its own data and on other data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from hyperkrig.experiments.cleaning.series import Series
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.mechanics.tensors import Array, Indices, Mask
from hyperkrig.models.material import States
from hyperkrig.models.model import Model, deviation, is_isochoric
from hyperkrig.report.following import Followed
from hyperkrig.training.measurements import TractionFreeData, compare, measurement_equations, misfit
from hyperkrig.training.memory.observations import is_table, tests_of
from hyperkrig.training.memory.thinning import thinned_history
from hyperkrig.training.train import STORED_ROWS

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
_FEWEST_ROWS = 200
"""No history is thinned to fewer rows than this."""


@dataclass(frozen=True)
class Score:
    """A model's predictions for the rows of one name, beside what was measured.

    `measured`, `predicted` and its standard `deviation` are (n, 9), in the measure of each row. Along
    histories they have a tenth column, for the loss of a DMA table.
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
    tests: list[Indices] = field(default_factory=list)
    """The rows of each history or DMA table, if the model followed them in order."""

    @classmethod
    def of(cls, model: Model, data: Data, name: str, role: str) -> "Score":
        """Score a model on some data, with its own traction-free lateral stretches."""
        if model.has_memory or is_table(data):
            return cls.along(model, tests_of(data, thin=False), name, role)
        isochoric = is_isochoric(model)
        data = TractionFreeData.of(model, data[:: 1 + len(data) // _MOST_ROWS], isochoric)
        predicted, measured = compare(model, data, isochoric)
        operator, _ = measurement_equations(data, isochoric)
        spread = deviation(model, States.of(model.symmetry, data.C), operator)
        return cls(name, role, model, data, measured, predicted, spread, model.in_domain(data.C))

    @classmethod
    def along(cls, model: Model, tests: Sequence[Data], name: str, role: str) -> "Score":
        """Score a model along whole histories, each from a virgin specimen, or on DMA tables."""
        most = max(_MOST_ROWS // len(tests), _FEWEST_ROWS)
        own = Followed.of(model, [t if is_table(t) else thinned_history(t, most) for t in tests])
        arrays = own.measured, own.predicted, own.deviation
        return cls(name, role, model, own.data, *arrays, model.in_domain(own.data.C), own.tests)

    @classmethod
    def of_training(cls, model: Model) -> list["Score"]:
        """Return a score for every name in the training data."""
        return [cls.of(model, rows, name, TRAINING) for name, rows in _by_name(model.data, model)]

    @classmethod
    def of_all(cls, model: Model, others: Data | None) -> list["Score"]:
        """Return a score for every name in the training data and in `others`."""
        found = cls.of_training(model)
        for name, rows in [] if others is None else _by_name(others, model):
            found.append(cls.of(model, rows, name, AGAIN if _was_seen(rows, model) else HELD_OUT))
        return found

    @property
    def is_table(self) -> bool:
        """Whether the rows are those of a DMA table."""
        return is_table(self.data)

    @property
    def error(self) -> float:
        """The relative error over all the rows. Moduli span decades, so each counts by its own size."""
        size = np.linalg.norm(self.measured, axis=1, keepdims=True) if self.is_table else 1.0
        return misfit(self.predicted / size, self.measured / size)

    @property
    def noise(self) -> Array | float:
        """The standard deviation of the noise in a measured value."""
        std = self.model.noise.std
        if self.is_table:
            typical = np.sqrt(np.nanmean(self.model.data.stress**2))
            return std / typical * np.linalg.norm(self.measured, axis=1, keepdims=True)
        # The model knows the noise of thinned histories, which is less than that of their rows.
        main = np.abs(self.measured).max(axis=0).argmax()
        left = [(self.measured - self.predicted)[rows, main] for rows in self.tests]
        return max(
            [std, *(Series(np.arange(float(len(x))), x).noise() for x in left if len(x) > 80)]
        )

    @property
    def covered(self) -> float:
        """The share of the measured values within the 95 % band, widened by the noise."""
        band = 1.96 * np.hypot(self.deviation, self.noise)
        inside = (np.abs(self.predicted - self.measured) <= band)[self.measured != 0]
        return float(inside.mean()) if inside.size else 1.0

    def worst_part(self) -> tuple[float, float, float] | None:
        """Return the largest systematic error over a part of the range, and the strains at its ends.

        The product of neighbouring residuals has no share of their noise, so its mean gives the
        square of that error. Parts with hardly any stress, or under three rows, do not count.
        """
        if self.is_table:
            return None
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


def _by_name(data: Data, model: Model) -> list[tuple[str, Data]]:
    """Return the rows of each name. DMA tables stand apart, and with memory so does each mode."""
    found = []
    for name in dict.fromkeys(map(str, data.name)):
        own = data[data.name == name]
        labels = {c: HomogeneousTest.from_code(c).label if c else "tensors" for c in set(own.mode)}
        kinds = np.array([labels[code] if model.has_memory else "curves" for code in own.mode])
        kinds = np.where(np.isfinite(own.frequency), np.char.add("DMA in ", own.mode), kinds)
        for kind in (distinct := dict.fromkeys(kinds)):
            found.append((f"{name}, {kind}" if len(distinct) > 1 else name, own[kinds == kind]))
    return found


def _was_seen(data: Data, model: Model) -> bool:
    """Tell whether training had these stresses at these states. The model may keep only some of them."""

    def keys(rows: Data) -> set[bytes]:
        # Training has changed the lateral stretches of a curve, so only its stresses are compared.
        C = np.where((rows.mode == "")[:, None, None], rows.C, 0)
        numbers = np.nan_to_num(np.concatenate([C, rows.stress], axis=1))
        return {row.tobytes() for row in numbers.astype(np.float32) + 0.0}

    given, stored = keys(data), model.data
    was_thinned = model.info["samples"] > STORED_ROWS
    if was_thinned and model.has_memory:  # Thinning smooths a history, so it is repeated here.
        most = max(map(len, tests_of(stored, thin=False)))
        tests = (t if is_table(t) else thinned_history(t, most) for t in tests_of(data, thin=False))
        again = set().union(*map(keys, tests))
        return len(again & keys(stored)) >= 0.9 * len(again)
    thinned = keys(stored[stored.name == data.name[0]]) if was_thinned else set()
    return len(given & keys(stored)) >= 0.9 * len(given) or bool(thinned and thinned <= given)
