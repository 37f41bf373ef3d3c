"""The histories on which a card with memory is fitted, and compared with the data and with the model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import root

from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.exporting.built_in.hereditary import BuiltInMemory, PrincipalGauges
from hyperkrig.exporting.built_in.modes import Mode
from hyperkrig.mechanics.measures import stress_operator
from hyperkrig.mechanics.tensors import Array, Indices
from hyperkrig.models.memory.model import MemoryModel
from hyperkrig.models.memory.paths import LoadPath
from hyperkrig.models.memory.response import Gauges
from hyperkrig.models.model import is_isochoric
from hyperkrig.training.memory.observations import HistoryObservations, is_table

_AMOUNTS = np.array([0.25, 0.5, 0.5, 0.2, 0.75, 1, 1, 1, 0.7, 0.4, 0.1])
_SPANS = np.array([0.25, 0.25, 1, 0.3, 0.55, 0.25, 1, 10, 0.3, 0.3, 0.3])
"""Two cycles with holds. Each row is a share of the peak strain, with the time to reach it."""
_RATES, _STRAIN_STEP, _SMALL = 3, 0.1, 1e-4
_MARGIN = np.array([0.1, 100])
"""The moduli are followed from this multiple of the shortest tested time to that of the longest."""


@dataclass(frozen=True)
class Target:
    """Values that a card should give, in named groups. `weights` make the errors relative."""

    gauges: PrincipalGauges
    values: Array
    weights: Array
    names: Sequence[str]
    group: Indices

    @classmethod
    def of_data(cls, observed: HistoryObservations) -> "Target":
        """Return the measured stresses. The weighted errors have the norm of a mean relative error."""
        scale, share = observed.scales()
        share = share * np.array([test.weight[0] for test in observed.tests])[observed.test]
        names = [str(test.name[0]) for test in observed.tests]
        weights = np.sqrt(share / share.sum()) / scale
        return cls(PrincipalGauges(observed.gauges), observed.values, weights, names, observed.test)

    @classmethod
    def of_cycles(cls, model: MemoryModel, modes: Sequence[Mode]) -> "Target":
        """Return the model's true stresses in cycles to the end of each mode, at some tested rates."""
        spans = np.geomspace(*model.tested_times, _RATES) if model.viscoelastic else np.ones(1)
        paths = [
            LoadPath.through(None, F, span * np.cumsum(_SPANS), _STRAIN_STEP)
            for mode in modes
            for F in [np.exp(np.outer(_AMOUNTS, mode.points.e[-1]))[..., None] * np.eye(3)]
            for span in spans
        ]
        path = LoadPath.joined(paths)
        operator = stress_operator(path.F[path.rows], "cauchy")[:, ::4]
        if is_isochoric(model):
            operator = operator - operator.mean(axis=1, keepdims=True)
        gauges = Gauges(path, np.repeat(path.rows, 3), operator.reshape(-1, 6))
        values = model.along(gauges).reshape(len(paths), -1)
        sizes = np.linalg.norm(values, axis=1) * np.sqrt(len(paths))
        weights, group = np.repeat(1 / sizes, values.shape[1]), np.arange(len(modes))
        names, group = [mode.name for mode in modes], np.repeat(group, values.size // len(modes))
        return cls(PrincipalGauges(gauges), values.ravel(), weights, names, group)

    @classmethod
    def of_moduli(cls, model: MemoryModel) -> "Target":
        """Return the model's storage and loss moduli in shear, at the tested times and beyond them."""
        shortest, longest = _MARGIN * model.tested_times
        omega = 1 / np.geomspace(shortest, longest, 40)
        F, count = HomogeneousTest.of("simple_shear").deformation([_SMALL]), 2 * len(omega)
        path = LoadPath(F, np.zeros(1), np.ones(1, dtype=bool), np.zeros(1, dtype=int))
        operator = np.tile(stress_operator(F, "cauchy")[0, 1] / _SMALL, (count, 1))
        first = np.zeros(count, dtype=int)
        gauges = Gauges(path, first, operator, np.append(omega, -omega))
        storage, loss = model.moduli(omega / (2 * np.pi))
        weights = np.tile(1 / np.hypot(storage, loss), 2) / np.sqrt(len(omega))
        names = ["shear moduli at small strain"]
        return cls(PrincipalGauges(gauges), np.append(storage, loss), weights, names, first)

    def misfits(self, values: Array) -> Array:
        """Return the norm of the errors over that of the target, for each group."""
        gap, size = (np.bincount(self.group, x**2) for x in (values - self.values, self.values))
        return np.sqrt(gap / np.maximum(size, 1e-300))


def in_tests(card: BuiltInMemory, observed: HistoryObservations) -> Array:
    """Return what a card gives in the training tests, with its own traction-free lateral stretches.

    The values of a test are NaN if those are not found.
    """
    gauges, path = observed.gauges, observed.gauges.path
    values = PrincipalGauges(gauges).values(card)
    for number, data in enumerate(observed.tests):
        test = HomogeneousTest.from_code(data.mode[0]) if data.mode[0] else None
        if test and test.free and test.mode != "simple_shear" and not is_table(data):
            own = np.flatnonzero(observed.test == number)
            if len(own):
                state = gauges.state[own]
                first = np.flatnonzero(path.starts[: state.min() + 1])[-1]
                part, state = slice(first, state.max() + 1), state - first
                alone = LoadPath(path.F[part], path.dt[part], path.starts[part], state)
                alone, found = _traction_free(card, alone, test)
                operator = stress_operator(alone.F[state], data.measure[0])
                operator = operator[np.arange(len(own)), observed.component[own]]
                read = PrincipalGauges(Gauges(alone, state, operator)).values(card)
                values[own] = read if found else np.nan
    return values


def _traction_free(
    card: BuiltInMemory, path: LoadPath, test: HomogeneousTest
) -> tuple[LoadPath, bool]:
    """Solve for the lateral stretches of a whole history at once, and tell whether they were found."""
    e, free = np.log(path.F.diagonal(axis1=1, axis2=2)), np.eye(3)[test.free].sum(axis=0)
    e[:, test.free] = e[:, test.free].mean(axis=1, keepdims=True)
    stiffness = np.abs(card.law.slope(e, free)[1][:, test.third])

    def moved(x: Array) -> LoadPath:
        return replace(path, F=np.exp(e + np.outer(x, free))[..., None] * np.eye(3))

    def residual(x: Array) -> Array:
        own = moved(x)
        kirchhoff = np.eye(6)[test.third] * own.F[:, test.third, test.third, None] ** 2
        return PrincipalGauges(Gauges(own, np.arange(len(e)), kirchhoff)).values(card) / stiffness

    try:
        options = {"fatol": 1e-11, "maxiter": 60}
        result = root(residual, np.zeros(len(e)), method="krylov", options=options)
    except (ValueError, np.linalg.LinAlgError):  # A trial state overflowed.
        return path, False
    return moved(result.x), bool(result.success)
