"""One specimen on one path, as the steps of cleaning see and change it."""

import numpy as np

from hyperkrig.experiments.cleaning.series import Series, resolution
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.mechanics.tensors import Array, Indices, cauchy_green

type Component = tuple[int, int]

VISCOELASTIC_HINT = " To learn this, train with `--viscoelastic`, or `viscoelastic=True` in Python."
CYCLES_HINT = (
    " To learn the cycles, train with `--mullins` for softening and `--viscoelastic` for the loss that "
    "depends on rate, or with those arguments in Python."
)
_SMALLEST_SIDE = 0.1
"""Tension or compression below this share of the largest strain is an overshoot, and no test of its own."""
_STRAIGHT = 0.1
"""A biaxial path is straight if it keeps within this share of its length from a line."""
_HELD_STRAIN = 1e-3
"""A second strain below this share of the first's range, or of 1, is too small to give a stress."""


class Run:
    """The rows of one run. Its methods change the data that it is given.

    Attributes:
        x: (n,), the engineering strain or the amount of shear, as read. In a biaxial test it is the
            strain of the axis that moves most.
        components: The stress components that every row has, the main one first. It is empty if the
            run cannot be cleaned, as on a biaxial path that is not straight.
        unloaded_at_zero: Whether the specimen is undeformed at x = 0, so that it can bear no stress
            there. It is not if another axis is held at a stretch.
        keep: The artefacts that the user wants to be left in.
        hints: Whether notes point to training with memory.
        notes: A few sentences for each thing that was found.
        has_levels: Whether cycles at several levels of strain were found.
    """

    def __init__(self, name: str, data: Data, keep: tuple[str, ...], hints: bool = True) -> None:
        self.name, self.data, self.keep, self.hints = name, data, keep, hints
        self.notes: list[str] = []
        self.has_levels = False
        self.test = test = HomogeneousTest.from_code(data.mode[0])
        self.components = [c for c in test.components if not np.isnan(data.stress[:, *c]).any()]
        self.x, self._driven = test.amount(data.F).copy(), test.components[0]
        self._origin, held = 0.0, 0.0
        if test.mode == "biaxial":
            held = self._follow_biaxial_path()
        elif test.mode == "simple_shear":
            held = np.abs(data.F[np.abs(self.x).argmin()].diagonal() - 1).max()
        self.unloaded_at_zero = bool(held <= _HELD_STRAIN * min(np.ptp(self.x), 1))
        if test.mode == "biaxial" and not self.unloaded_at_zero:
            # Zero strain is no special state on this path, so x counts from its start.
            self._origin = float(self.x[0])
            self.x -= self._origin
        # A true stress may have been rounded itself, or computed from a rounded force.
        self._resolution = {
            c: max(resolution(data.stress[:, *c] * factor) for factor in (1, self._to_nominal(c)))
            for c in self.components
        }

    def _follow_biaxial_path(self) -> float:
        """Take x along the axis that moves most. Return the other's strain at x = 0, less its uncertainty."""
        strains = {c: self.data.F[:, *c] - 1 for c in self.test.components}
        self._driven, other = sorted(strains, key=lambda c: -np.ptp(strains[c]))
        self.x = strains[self._driven]
        self.components.sort(key=lambda c: c != self._driven)
        line = np.column_stack([np.ones(len(self.x)), self.x])
        weights = np.linalg.lstsq(line, strains[other])[0]
        off_line = strains[other] - line @ weights
        if np.abs(off_line).max() > _STRAIGHT * np.ptp(self.x):
            self.components = []
        # The other axis may be stretched first, while x stays at 0.
        at_zero = np.abs(self.x) <= np.abs(self.x).min() + _HELD_STRAIN * np.ptp(self.x)
        held = np.abs(weights[0] + off_line[at_zero]).max()
        return float(held - 4 * Series(strains[other], self.x).jitter)

    @property
    def measures_driven_stress(self) -> bool:
        """Whether the main stress is the one that does work on x."""
        return self._driven in self.components

    def series(self, rows: Indices, sign: int = 1, component: Component | None = None) -> Series:
        """Return x and a nominal stress, by default the main one, at these rows. Both are times `sign`."""
        component = component or self.components[0]
        y = self.data.stress[:, *component] * self._to_nominal(component)
        return Series(sign * self.x[rows], sign * y[rows], self._resolution[component])

    def note(self, text: str, hint: str = "") -> None:
        """Record a sentence about this run. `hint` says how training with memory would follow it."""
        self.notes.append(f"{self.name}: {text}{hint * self.hints}")

    def sides(self, rows: Indices) -> list[int]:
        """Return the signs of the strain that the rows test: 1, −1 or both."""
        x = self.x[rows]
        return [sign for sign in (1, -1) if (sign * x).max() >= _SMALLEST_SIDE * np.abs(x).max()]

    def describe(self, x: float) -> str:
        """Return a value of x in words, such as "a stretch of 1.25"."""
        if self.test.mode == "simple_shear":
            return f"a shear of {x:.3g}"
        return f"a stretch of {1 + self._origin + x:.4g}"

    def subtract_stress(self, component: Component, nominal: float) -> None:
        """Subtract a nominal stress from every row."""
        self.data.stress[:, *component] -= nominal / self._to_nominal(component)

    def measure_strain_from(self, start: float) -> None:
        """Make the state at x = `start` the undeformed one. The nominal stress is kept, and so is `x`."""
        test, data = self.test, self.data
        before = [self._to_nominal(component) for component in self.components]
        if test.mode == "simple_shear":
            data.F[:, test.second, test.first] -= start
        else:
            F = test.deformation((1 + self.x) / (1 + start))
            F[:, test.measured, test.measured] = data.F[:, test.measured, test.measured]
            if test.mode == "uniaxial" and len(test.measured) == 1:
                F[:, test.third, test.third] = F[:, test.second, test.second]
            data.F = F
        data.C = cauchy_green(data.F)
        for component, factor in zip(self.components, before, strict=True):
            for values in (data.stress, data.stress_std):
                values[:, *component] *= factor / self._to_nominal(component)

    def _to_nominal(self, component: Component) -> Array:
        """Return the factor (n,) from a stored stress component to the nominal one: J / Fjj, or 1."""
        F, true = self.data.F, self.data.measure == "cauchy"
        if not true.any():
            return np.ones(len(F))
        return np.where(true, np.linalg.det(F) / F[:, component[1], component[1]], 1.0)
