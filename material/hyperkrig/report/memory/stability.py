"""Strong ellipticity of the responses that the survey of the relaxed, virgin material does not see."""

from collections.abc import Iterator

import numpy as np

from hyperkrig.display import Line
from hyperkrig.mechanics.tensors import Array, Mask
from hyperkrig.models.acoustic import critical_wave
from hyperkrig.models.model import Model
from hyperkrig.models.stability.survey import Limit
from hyperkrig.report.history import History
from hyperkrig.training.memory.thinning import thinned_history

_ROWS = 80
"""The most states of a history, or of a standard path, that are tried."""


def on_stability_with_memory(model: Model, limits: list[Limit], furthest: float) -> Line:
    """Return where the instantaneous or the softened response first loses stability, if anywhere."""
    if loss := next(_along_tests(model), None) or next(_at_once(model, limits, furthest), None):
        return False, loss
    kinds = ["instantaneous"] * model.viscoelastic + ["softened"] * model.mullins
    subject = f"The {' and '.join(kinds)} response{'s are' if kinds[1:] else ' is'}"
    paths = ", and so is a sudden strain on each standard path" * model.viscoelastic
    return True, f"{subject} stable along every test{paths}."


def _along_tests(model: Model) -> Iterator[str]:
    """Yield the losses at the states of the training histories, for a sudden and for a relaxed step."""
    steps = {"instantaneous": 0.0} if model.viscoelastic else {}
    steps |= {"softened": np.inf} if model.mullins else {}
    for whole in History.all_of(model.data):
        history = History(thinned_history(whole.data, _ROWS))
        C, time = history.data.C, history.data.time
        spans = np.diff(time, prepend=time[0]) if history.timed else np.full(len(C), np.inf)
        states = model.initial_state(len(C) + 1)
        for i, dt in enumerate(spans):
            states[i + 1] = model.voigt_step(C[i], states[i], dt)[3]
        for kind, dt in steps.items():
            if (lost := _is_unstable(model, C, states[1:], dt)).any():
                where = (
                    f"{history.data.name[0]} at {history.describe(history.strain[lost.argmax()])}"
                )
                yield f"The {kind} response loses stability within the data: {where}."


def _at_once(model: Model, limits: list[Limit], furthest: float) -> Iterator[str]:
    """Yield the losses of the virgin material in a sudden strain on the surveyed paths, the soonest first."""
    t, found = np.linspace(0, np.log(furthest), _ROWS), []
    for limit in limits if model.viscoelastic else []:
        lost = _is_unstable(model, limit.path.C(t), model.initial_state(len(t)), 0.0)
        if lost.any():
            found.append(Limit(limit.path, float(t[lost.argmax()]), limit.edge))
    for own in sorted(found, key=lambda own: (not own.within, own.lost)):
        where = "within" if own.within else "beyond"
        yield f"The instantaneous response loses stability {where} the data: {own}."


def _is_unstable(model: Model, C: Array, state: Array, dt: float) -> Mask:
    S, D, _ = model.step(C, state, dt)
    return critical_wave(np.linalg.cholesky(C).mT, S, D, model.incompressible)[0] <= 0
