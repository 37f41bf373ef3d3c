"""What some tests are able to show of a material's memory, in words for a user whose model has none."""

from collections.abc import Iterator

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments.cleaning import holds
from hyperkrig.experiments.cleaning.run import Run
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.histories import histories
from hyperkrig.experiments.timing import path_length
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.model import Model, TrainingSettings

_UNLOADED = 0.1
"""A history unloads if its strain falls back by this share of the largest."""
_DIFFERENT = 1.5
"""Two rates differ if their ratio is above this."""
_WORDS = {
    "viscoelastic": (
        "viscoelasticity",
        "they load one way at one rate",
        "Hold the strain and record the relaxation, or repeat a test ten times as fast.",
    ),
    "mullins": (
        "Mullins softening",
        "no specimen is unloaded",
        "Load, unload and reload one specimen, to rising strains.",
    ),
}
"""For each kind of memory: its name, why tests may be unable to show it, and the test that would."""


class MemoryEvidence:
    """The histories of some data, beside the kinds of memory that training was asked for."""

    def __init__(self, data: Data, settings: TrainingSettings) -> None:
        self.settings, self.histories = settings, [data[rows] for rows in histories(data)]
        self.timed = [own for own in self.histories if np.isfinite(own.time).all()]
        self.has_moduli = bool(np.isfinite(data.frequency).any())
        self.asked = [kind for kind in _WORDS if getattr(settings, kind)]
        for own in self.histories if settings.mullins else ():
            _require_order(own)

    def could_show(self, kind: str) -> bool:
        """Say whether the tests would show this kind of memory, "viscoelastic" or "mullins"."""
        if kind == "mullins":
            return any(map(_unloads, self.histories))
        rates = np.concatenate([[], *map(_rates, self.timed)])
        several = len(rates) and not rates.max() < _DIFFERENT * rates.min()
        return bool(self.has_moduli or several or any(map(_unloads, self.timed)))

    def notes(self, model: Model | None) -> Iterator[str]:
        """Yield what a user should know of the model that was found. None stands for an elastic one."""
        missing = [kind for kind in self.asked if not (model and getattr(model, kind))]
        if missing:
            found = [_WORDS[kind][0] for kind in self.asked if kind not in missing]
            start = f"The model has {found[0]} alone." if found else _NONE
            yield " ".join([start, *map(self._why_missing, missing)])
        untimed = [own.name[0] for own in self.histories if np.isnan(own.time).any()]
        if self.settings.viscoelastic and self.timed and untimed:
            yield (
                f"{'; '.join(dict.fromkeys(untimed))}: no times are given, so the specimen was taken as "
                "fully relaxed in every row. Unless the test was that slow, give its `rate` or a column "
                "of time."
            )
        relaxing = [own.name[0] for own in self.histories if _relaxes(own)]
        if model and not self.settings.viscoelastic and relaxing:
            yield (
                f"{'; '.join(dict.fromkeys(relaxing))}: the stress relaxes in a hold, which softening "
                "cannot follow. Add `--viscoelastic`, or `viscoelastic=True` in Python."
            )

    def _why_missing(self, kind: str) -> str:
        name, reason, test = _WORDS[kind]
        if self.could_show(kind):
            text = f"The tests could have shown {name}, but it does not improve the fit enough."
            if kind == "viscoelastic" and self.timed:
                longest = max(np.ptp(own.time) for own in self.timed)
                text += f" They last up to {longest:.3g} s, and the band allows for no slower relaxation."
            return text
        return f"The tests cannot show {name}, since {reason}. {test}"


_NONE = "The data show no memory, so the model is elastic."


def _strain(history: Data) -> Array:
    """Return the component of F − I that goes furthest."""
    strain = (history.F - np.eye(3)).reshape(-1, 9)
    return strain[:, np.abs(strain).max(axis=0).argmax()]


def _unloads(history: Data) -> bool:
    size = np.linalg.norm(history.F - np.eye(3), axis=(1, 2))
    return bool((np.maximum.accumulate(size) - size).max() > _UNLOADED * size.max())


def _rates(history: Data) -> Array:
    """Return the rate of strain in each tenth of a history's time."""
    if not (duration := np.ptp(history.time)):
        return np.empty(0)
    marks = history.time[0] + np.linspace(0, duration, 11)
    return np.diff(np.interp(marks, history.time, path_length(_strain(history)))) / duration * 10


def _relaxes(history: Data) -> bool:
    run = Run("", history, ()) if history.mode[0] and len(history) > 3 else None
    if run is None or not run.components:
        return False
    return any(hold.relaxes for hold in holds.find_holds(run, np.arange(len(history))))


def _require_order(history: Data) -> None:
    """Refuse a table of tensors whose rows are separate states, and not the steps of a history."""
    strain = (history.F - np.eye(3)).reshape(-1, 9)
    if history.mode[0] or len(history) < 10 or np.isfinite(history.time).any():
        return
    steps, sizes = (np.linalg.norm(x, axis=1) for x in (np.diff(strain, axis=0), strain))
    if np.median(steps) > 0.8 * np.median(sizes):
        raise InputError(
            f"{history.name[0]}: its rows jump from state to state, but mullins follows them in order "
            "as one history. Give each load path in small steps from rest, or leave mullins out."
        )
