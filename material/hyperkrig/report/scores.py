"""A model against data: its own, other data, and tests that a second training left out."""

import warnings
from dataclasses import dataclass

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments.cleaning.pipeline import FEATURES
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.specimens import Specimens
from hyperkrig.mechanics.tensors import Array, Mask
from hyperkrig.models.material import States
from hyperkrig.models.model import Model, deviation, is_isochoric
from hyperkrig.training.measurements import Settled, compare, misfit, observe
from hyperkrig.training.train import train

TRAINING, AGAIN, HELD_OUT, LEFT_OUT, SET_ASIDE = (
    "training",
    "already in the training data",
    "held out",
    "left out of a second training",
    "set aside",
)
"""The roles of data. The last is for random rows, where the data are no tests."""
_MOST_ROWS = 2000
_MOST_LEFT_OUT = 6


@dataclass(frozen=True)
class Score:
    """A model against the rows of one name."""

    name: str
    role: str
    model: Model
    data: Data
    measured: Array
    predicted: Array
    deviation: Array
    inside: Mask

    @classmethod
    def of(cls, model: Model, data: Data, name: str, role: str) -> "Score":
        isochoric = is_isochoric(model)
        data = Settled.by(model, data[:: 1 + len(data) // _MOST_ROWS], isochoric)
        predicted, measured = compare(model, data, isochoric)
        spread = deviation(model, States.of(model.symmetry, data.C), observe(data, isochoric)[0])
        return cls(name, role, model, data, measured, predicted, spread, model.in_domain(data.C))

    @property
    def error(self) -> float:
        return misfit(self.predicted, self.measured)

    @property
    def covered(self) -> float:
        """The share of the measured values within the 95 % band, widened by the model's noise."""
        band = 1.96 * np.hypot(self.deviation, self.model.info["noise"] or 0)
        inside = (np.abs(self.predicted - self.measured) <= band)[self.measured != 0]
        return float(inside.mean()) if inside.size else 1.0


def scores(model: Model, others: Data | None) -> list[Score]:
    """Of every name in the training data and in `others`; and of a second training, if none is new."""
    found = [Score.of(model, rows, name, TRAINING) for name, rows in _by_name(model.data).items()]
    for name, rows in ({} if others is None else _by_name(others)).items():
        found.append(Score.of(model, rows, name, AGAIN if _was_seen(rows, model) else HELD_OUT))
    if any(score.role == HELD_OUT for score in found):
        return found
    return found + (_tests_left_out(model) if is_from_tests(model) else _rows_set_aside(model))


def is_from_tests(model: Model) -> bool:
    return model.info.get("prior") == "forms" or bool((model.data.mode != "").all())


def _by_name(data: Data) -> dict[str, Data]:
    return {str(name): data[data.name == name] for name in dict.fromkeys(data.name)}


def _was_seen(data: Data, model: Model) -> bool:
    """Whether training had these stresses at these states. It may have stored only some of them."""

    def keys(rows: Data) -> set[bytes]:
        C = np.where(
            (rows.mode == "")[:, None, None], rows.C, 0
        )  # A curve's sides were solved for.
        numbers = np.nan_to_num(np.concatenate([C, rows.stress], axis=1))
        return {row.tobytes() for row in numbers.astype(np.float32) + 0.0}

    given, stored = keys(data), model.data
    thinned = keys(stored[stored.name == data.name[0]]) if model.info["samples"] > 5000 else set()
    return len(given & keys(stored)) >= 0.9 * len(given) or bool(thinned and thinned <= given)


def _tests_left_out(model: Model) -> list[Score]:
    """Each whole test, with all its specimens, from the others. Rows of one curve prove little."""
    data, found = model.data, []
    tests = Specimens.of(data).tests
    step = -(-len(tests) // _MOST_LEFT_OUT)
    for number, rows in list(enumerate(tests))[::step] if len(tests) > 1 else []:
        aside = np.isin(range(len(data)), rows)
        name = " and ".join(dict.fromkeys(data.name[rows]))
        if np.isin(data.name[~aside], data.name[rows]).any():
            earlier = sum(data.name[other[0]] == data.name[rows[0]] for other in tests[:number])
            name += f", test {earlier + 1}"
        found += _retrained(model, aside, name, LEFT_OUT)
    return found


def _rows_set_aside(model: Model) -> list[Score]:
    aside = np.random.default_rng(0).permutation(len(model.data)) < len(model.data) // 5
    return _retrained(model, aside, "a fifth of the rows", SET_ASIDE) if aside.any() else []


def _retrained(model: Model, aside: Mask, name: str, role: str) -> list[Score]:
    data, info = model.data, model.info
    try:
        with warnings.catch_warnings(action="ignore"):
            again = train(
                data[~aside],
                model.symmetry,
                info["method"],
                local=info.get("local"),
                incompressible=info["incompressible"],
                bulk_modulus=info.get("bulk_modulus"),
                branch="all",
                keep=FEATURES,
                progress=True,
            )
        return [Score.of(again, data[aside], name, role)]
    except InputError:
        return []
