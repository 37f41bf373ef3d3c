"""What one specimen went through: its loadings, unloadings, holds and rates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hyperkrig.experiments.cleaning import cycles
from hyperkrig.experiments.cleaning.holds import find_holds
from hyperkrig.experiments.cleaning.run import Run
from hyperkrig.experiments.cleaning.series import Series
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.histories import histories
from hyperkrig.mechanics.tensors import Array, Indices

_SHORTEST_HOLD = 0.2
"""A pause that is shorter than this share of the time of a ramp to the largest strain is no hold."""


@dataclass(frozen=True)
class History:
    """The rows of one history, seen in the measured component whose strain moves most."""

    data: Data

    @classmethod
    def all_of(cls, data: Data) -> list["History"]:
        """Return the histories in some data, without the DMA tables."""
        return [cls(data[rows]) for rows in histories(data)]

    @cached_property
    def component(self) -> int:
        """The place of that component among the nine of F and of the stress."""
        strain = np.abs(self.data.F - np.eye(3)).max(axis=0)
        return int((strain + ~np.isnan(self.data.stress).all(axis=0) * strain.max()).argmax())

    @property
    def sheared(self) -> bool:
        """Whether the strain is an amount of shear."""
        return self.component % 4 != 0

    @cached_property
    def strain(self) -> Array:
        return (self.data.F - np.eye(3)).reshape(-1, 9)[:, self.component]

    @cached_property
    def stress(self) -> Array:
        return np.nan_to_num(self.data.stress.reshape(-1, 9)[:, self.component])

    @property
    def peak(self) -> float:
        """The size of the largest strain."""
        return float(np.abs(self.strain).max())

    @property
    def timed(self) -> bool:
        return bool(np.isfinite(self.data.time).all())

    @cached_property
    def branches(self) -> list[Indices]:
        """The rows between each turning point, or passage through rest, and the next."""
        return cycles.branches(Series(self.strain, self.stress))

    @property
    def unloadings(self) -> list[Indices]:
        size = np.abs(self.strain)
        return [rows for rows in self.branches if size[rows[-1]] < size[rows[0]]]

    @property
    def reloadings(self) -> list[Indices]:
        """The rows of each later loading that lie below the largest strain before it, on its side of rest."""
        found = []
        for rows in self.branches:
            x = self.strain * np.sign(self.strain[rows].sum())
            again = rows[x[rows] < x[: rows[0] + 1].max()]
            if x[rows[-1]] > x[rows[0]] and len(again) > 1 and np.ptp(x[again]) > 0.1 * self.peak:
                found.append(again)
        return found

    @cached_property
    def holds(self) -> list[Indices]:
        """The rows of each interval in which the strain stands still, away from rest."""
        if not self.timed or len(self.data) < 4 or not self.peak:
            return []
        if np.ptp(self.strain) < 0.02 * self.peak:
            # A relaxation that was recorded without its ramp.
            return [np.arange(len(self.data))]
        # Cleaning looks for holds in lab curves, so the component is handed to it as one.
        time = self.data.time
        curve = Data.from_curve(
            "simple_shear", self.strain, self.stress, measure="nominal", time=time
        )
        found = [hold.rows for hold in find_holds(Run("", curve, ()), np.arange(len(time)))]
        ramp = self.peak / self.rates.max() if len(self.rates) else 0.0
        return [rows for rows in found if np.ptp(time[rows]) > _SHORTEST_HOLD * ramp]

    @cached_property
    def rates(self) -> Array:
        """The strain per second over each stretch of rows that moves by a tenth of the largest strain."""
        if not self.timed:
            return np.empty(0)
        marks, strain, least = [0], self.strain.tolist(), 0.1 * self.peak
        for row, value in enumerate(strain):
            if abs(value - strain[marks[-1]]) > least:
                marks.append(row)
        moves, spans = np.abs(np.diff(self.strain[marks])), np.diff(self.data.time[marks])
        return moves[spans > 0] / spans[spans > 0]

    def describe(self, strain: float) -> str:
        """Return a value of the strain in words, such as "a stretch of 1.25"."""
        return f"a shear of {strain:.3g}" if self.sheared else f"a stretch of {1 + strain:.3g}"
