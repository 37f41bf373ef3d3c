"""Ranking the standard lab tests by how much they would narrow the band of a job's results."""

import os
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.errors import InputError
from hyperkrig.files.atomic import write_atomically
from hyperkrig.kernels.checks import checked_C
from hyperkrig.mechanics.tensors import Array, as_floats
from hyperkrig.models.model import Model, is_isochoric
from hyperkrig.test_design.checks import checked_results, require_energy
from hyperkrig.test_design.forecast import Forecast
from hyperkrig.test_design.lab_tests import PlannedTest, standard_tests


class AdvisedTest(NamedTuple):
    """A lab test, and the `factor` by which it is expected to multiply the band of the results.

    `mode`, `axes` and `stretch` are as for `Data.from_curve`.
    """

    mode: str
    axes: str | None
    stretch: float
    factor: float

    def __str__(self) -> str:
        name, sheared = self.mode.replace("_", " "), self.mode == "simple_shear"
        if self.mode in ("uniaxial", "volumetric"):
            name += " tension" if self.stretch > 1 else " compression"
        if self.axes:
            name += f" {'along' if len(self.axes) == 1 else 'in'} {self.axes}"
        end = f"{'an amount' if sheared else 'a stretch'} of {self.stretch:.8g}"
        return f"{name} to {end}: {self.factor:.2g} times the band"


@dataclass(frozen=True, eq=False)
class Advice:
    """The standard lab tests, ranked by `advise`."""

    tests: list[AdvisedTest]
    """The tests, with the one that narrows the band most first."""
    _model: Model = field(repr=False)
    _visited: Array = field(repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a PNG of the visited states over the tested ones, with the best test's path."""
        from hyperkrig.report.plots import advice  # Slow to import.

        best = self.tests[0]
        advised = PlannedTest(best.mode, best.axes, best.stretch).outcome(self._model).C
        figure = advice(self._model, self._visited, advised, str(best))
        with write_atomically(path) as file:
            figure.savefig(file, format="png", dpi=130)


def advise(
    model: Model, sensitivity: ArrayLike, visited: ArrayLike, *, others: float = 0.0
) -> Advice:
    """Rank the standard lab tests by how much each would narrow the band of some results.

    A test is one more specimen, measured as well as the model's data were, and with its lateral
    stretch if the model is compressible. It goes as far as the most strained of `visited`.

    Args:
        model: An energy model.
        sensitivity: (k, columns), from `model.sensitivity`: a row for each result, over its size.
        visited: C (n, 3, 3) of the part's states, turned so that fibres lie as in the model's data.
        others: The summed variance of those results that comes from other materials.
    """
    model = require_energy(model)
    results = checked_results("sensitivity", sensitivity, model)
    states = checked_C(visited, "visited").reshape(-1, 3, 3).copy()
    if not len(states):
        raise InputError("visited holds no state. Give C at the points of the part.")
    if (rest := as_floats("others", others)).ndim or not 0 <= rest < np.inf:
        raise InputError(f"others is {others!r}; it must be a variance, finite and not negative.")
    forecast, before = Forecast(model), np.sum(results**2) + rest
    # For a rubber, compression has the states of equibiaxial tension, and simple shear those of
    # pure shear. They tell no more than those do, and friction and edges spoil them sooner.
    is_rubber = is_isochoric(model) and model.symmetry.frames() is None
    tests: list[AdvisedTest] = []
    for plan in standard_tests(model, states):
        after = forecast.variance_after(results, forecast.observations(plan.outcome(model))) + rest
        factor = min(float(np.sqrt(after / before)), 1.0) if before else 1.0
        if is_rubber and (plan.mode == "simple_shear" or plan.stretch < 1):
            factor = max(factor, tests[-1].factor)
        tests.append(AdvisedTest(plan.mode, plan.axes, plan.stretch, factor))
    return Advice(sorted(tests, key=lambda test: test.factor), model, states)
