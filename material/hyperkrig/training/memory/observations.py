"""Tests with a history, as gauges along their paths, with the values that were measured."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hyperkrig.experiments import lateral_stretches
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.histories import histories
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.mechanics.tensors import Array, Indices
from hyperkrig.models.material import Material
from hyperkrig.models.memory.model import COARSE_STRAIN_STEP
from hyperkrig.models.memory.paths import LoadPath
from hyperkrig.models.memory.response import Gauges
from hyperkrig.training import constants
from hyperkrig.training.measurements import TractionFreeData, measurement_equations
from hyperkrig.training.memory.thinning import thinned_history

_ROWS, _FEWEST, _MOST = 3000, 80, 400
"""How many rows the histories share, and the limits on each one's part."""
_STATES = 12_000
"""About the most states, with substeps, along which the fit integrates."""


def tests_of(data: Data, thin: bool = True) -> list[Data]:
    """Return each history, thinned if asked, and then each DMA table."""
    found, tables = [data[rows] for rows in histories(data)], data[np.isfinite(data.frequency)]
    if thin and found:
        most = int(np.clip(_ROWS // len(found), _FEWEST, _MOST))
        found = [thinned_history(own, most) for own in found]
    for key in dict.fromkeys(zip(tables.name, tables.mode, strict=True)):
        own = tables[(tables.name == key[0]) & (tables.mode == key[1])]
        found.append(own[np.argsort(own.frequency)][:: 1 + len(own) // _MOST if thin else 1])
    return found


def is_table(test: Data) -> bool:
    """Tell whether a test is a DMA table."""
    return bool(np.isfinite(test.frequency[0]))


@dataclass(frozen=True)
class HistoryObservations:
    """m measured numbers. Those of one component of one test, in order, are a series."""

    tests: Sequence[Data]
    gauges: Gauges
    values: Array
    test: Indices
    row: Indices
    component: Indices
    """(m,): each one's test, its row in that test, and which of the nine stresses it is. A loss is 9."""

    @classmethod
    def of(
        cls, tests: Sequence[Data], material: Material, isochoric: bool
    ) -> "HistoryObservations":
        """Observe the tests, with the lateral stretches that this material has in them."""
        travel = sum(np.abs(np.diff(np.log(np.trace(t.C, 0, 1, 2)))).sum() for t in tests)
        strain_step = float(np.clip(travel / _STATES, COARSE_STRAIN_STEP, 5 * COARSE_STRAIN_STEP))
        paths, parts, first = [], [], 0
        for number, test in enumerate(tests):
            path, operator, values = _followed(test, material, isochoric, strain_step)
            omega = np.zeros_like(values) + 2 * np.pi * np.nan_to_num(test.frequency)[:, None]
            if is_table(test):
                own = int(np.abs(values).sum(axis=0).argmax())
                operator = np.concatenate([operator, operator[:, [own]]], axis=1)
                values, omega = (
                    np.column_stack([values, test.loss]),
                    np.hstack([omega, -omega[:, :1]]),
                )
            component, row = np.nonzero(np.abs(operator).max(axis=2).T > 0)
            at = row, component
            state = first + path.rows[row]
            parts.append((state, operator[at], omega[at], values[at], 0 * row + number, *at))
            paths.append(path)
            first += len(path.dt)
        state, operator, omega, *rest = map(np.concatenate, zip(*parts, strict=True))
        return cls(tests, Gauges(LoadPath.joined(paths), state, operator, omega), *rest)

    @property
    def series(self) -> list[Indices]:
        """The numbers of the observations in each series."""
        cuts = np.flatnonzero(np.diff(10 * self.test + self.component)) + 1
        return np.split(np.arange(len(self.values)), cuts)

    def scales(self) -> tuple[Array, Array]:
        """Return the stress that each error is relative to, and each observation's share of its series.

        A curve's errors are relative to its RMS stress. Rows count by the length of the curve that they
        stand for, and half by their number, so that the rate of sampling matters little.
        """
        scale, share = np.empty(len(self.values)), np.empty(len(self.values))
        for rows in self.series:
            test = self.tests[self.test[rows[0]]]
            if is_table(test):
                floor = 0.05 * np.nanmax(np.abs(test.stress), axis=(1, 2))
                scale[rows], share[rows] = np.hypot(self.values[rows], floor), 1 / len(rows)
                continue
            of_test = self.values[self.test == self.test[rows[0]]]
            scale[rows] = np.sqrt(of_test @ of_test / len(test)) + 1e-6 * np.abs(self.values).max()
            F = test.F[self.row[rows]].reshape(-1, 9) - np.eye(3).ravel()
            curve = np.column_stack(
                [F / (np.abs(F).max() + 1e-300), self.values[rows] / scale[rows] / 2]
            )
            lengths = np.linalg.norm(
                np.diff(curve, axis=0, prepend=curve[:1], append=curve[-1:]), axis=1
            )
            own = lengths[1:] + lengths[:-1] + 1e-300
            share[rows] = (own / own.sum() + 1 / len(rows)) / 2
        return scale, share


@dataclass(frozen=True)
class Errors:
    """How large the residuals are, relative to the stress, and how much each observation therefore counts.

    A residual is independent noise plus a smooth misfit. More rows average out only the noise: for the
    misfit, a series counts as `constants.INDEPENDENT_MISFITS` measurements.
    """

    noise: float
    misfit: float
    assumed: float
    """The misfit that is allowed for. It is more than a single history shows, since a fit can follow that
    closely with the wrong spectrum."""
    whitener: Array
    """(m,): the factor that makes each residual count as a standard normal one."""

    @classmethod
    def of(cls, observed: HistoryObservations, residual: Array | None) -> "Errors":
        """Estimate the errors from a fit's residual. Without one, take the misfit to be rough."""
        scale, share = observed.scales()
        noise, misfit, series = 0.0, constants.ROUGH, observed.series
        if residual is not None:
            r, sums = residual / scale, np.zeros(2)
            for rows in series:
                # The product of two neighbours has no share of their noise.
                neighbour = np.append(r[rows[1:]], r[rows[-2:][0]])
                sums += [share[rows] @ r[rows] ** 2, share[rows] @ (r[rows] * neighbour)]
            total, smooth = sums / len(series)
            smooth = float(np.clip(smooth, 0, total))
            noise, misfit = np.sqrt(total - smooth), np.sqrt(smooth)
        counts = np.concatenate([np.full(len(rows), len(rows)) for rows in series])
        independent = np.minimum(counts, constants.INDEPENDENT_MISFITS)
        tables = any(map(is_table, observed.tests))
        timed = sum(np.isfinite(test.time).all() for test in observed.tests)
        unproven = constants.UNPROVEN if timed == 1 and not tables else 0.0
        assumed = float(np.linalg.norm([misfit, unproven, constants.LEAST_MISFIT]))
        variance = noise**2 / counts + assumed**2 / independent
        weight = np.array([test.weight[0] for test in observed.tests])[observed.test]
        return cls(float(noise), float(misfit), assumed, np.sqrt(weight * share / variance) / scale)


def _followed(
    data: Data, material: Material, isochoric: bool, strain_step: float
) -> tuple[LoadPath, Array, Array]:
    """Return a test's path, and the operator (rows, 9, 6) and the values (rows, 9) of its stresses."""
    test = HomogeneousTest.from_code(data.mode[0]) if data.mode[0] else None
    moving = test and lateral_stretches.depend_on_material(test, material.symmetry, isochoric)
    marching = moving and material.has_memory and not is_table(data)
    if moving and not marching:
        data = TractionFreeData.of(material.relaxed(), data, isochoric)
    operator, values = measurement_equations(data, isochoric)
    if is_table(data):
        n = len(data)
        return LoadPath(data.F, np.zeros(n), np.ones(n, dtype=bool), np.arange(n)), operator, values
    time = data.time if np.isfinite(data.time).all() else None
    path = LoadPath.through(test, data.F, time, strain_step)
    if test and marching:
        path, operator, _ = path.traction_free(material, test, data.measure[0], isochoric)
        operator = operator * ~np.isnan(data.stress.reshape(-1, 9, 1))
    return path, operator, values
