"""The verdict on the rates, times and frequencies that no test saw, with the model's band there."""

from collections.abc import Iterator

import numpy as np

from hyperkrig.display import Line, percent, plus_minus
from hyperkrig.models.memory.model import MemoryModel
from hyperkrig.report.following import Followed
from hyperkrig.report.history import History
from hyperkrig.report.memory import probes

_BEYOND = 10
"""The band is read at this many times the fastest rate, and the longest time."""
_WIDE = 0.1
"""The relative band from which an untested rate or time gets a warning."""


def on_times(model: MemoryModel) -> Iterator[Line]:
    """Yield what the tests of a viscoelastic model leave open at both ends of time."""
    histories, history = History.all_of(model.data), probes.furthest(model)
    if history:
        yield _on_rates(model, histories, history)
        yield _on_long_times(model, history)
    frequencies = model.data.frequency[np.isfinite(model.data.frequency)]
    if len(frequencies):
        yield _on_frequencies(model, frequencies)
    if not any(own.holds or not own.timed for own in histories):
        if history:
            band = Followed.of(model, [probes.ramp(history, np.nan)]).band()
        else:
            band = float(1.96 * model.moduli_std(0.0)[0] / model.moduli(0.0)[0])
        yield (
            False,
            "No test held its strain still, so the long-term stiffness rests on the prior: the relaxed "
            f"model is unsure by {plus_minus(band)} (95 % band). Add a relaxation test.",
        )


def _on_rates(model: MemoryModel, histories: list[History], history: History) -> Line:
    rates = np.concatenate([own.rates for own in histories])
    if not len(rates):
        rate = history.peak / model.tested_times[0]
        lacking, at = "ramps at any known strain rate", f"At {rate:.2g} per second"
    else:
        rate = _BEYOND * rates.max()
        lacking, at = f"strain rates above {rates.max():.2g} per second", f"At {_BEYOND} times that"
    band = Followed.of(model, [probes.ramp(history, rate)]).band()
    unsure = f"the model is unsure by {plus_minus(band)} (95 % band)"
    return band < _WIDE, f"Not tested: {lacking}. {at}, {unsure}."


def _on_long_times(model: MemoryModel, history: History) -> Line:
    shortest, longest = model.tested_times
    held = probes.relaxation(history, np.geomspace(shortest, _BEYOND * longest, 12))
    band = Followed.of(model, [held]).band(slice(-1, None))
    return (
        band < _WIDE,
        f"Not tested: times longer than {_seconds(longest)}. After a hold {_BEYOND} times as long, the "
        f"model is unsure by {plus_minus(band)} (95 % band).",
    )


def _on_frequencies(model: MemoryModel, tested: np.ndarray) -> Line:
    beyond = np.array([tested.min() / _BEYOND, tested.max() * _BEYOND])
    low, high = 1.96 * np.hypot(*model.moduli_std(beyond)) / np.hypot(*model.moduli(beyond))
    return (
        max(low, high) < _WIDE,
        f"Not tested: frequencies below {tested.min():.3g} Hz and above {tested.max():.3g} Hz. A decade "
        f"further, the complex modulus is unsure by ± {percent(low)} and ± {percent(high)} (95 % band).",
    )


def _seconds(time: float) -> str:
    return f"{time:,.0f} s" if time >= 100 else f"{time:.2g} s"
