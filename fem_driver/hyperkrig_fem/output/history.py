"""The records of a job's steps as arrays."""

from dataclasses import dataclass

import numpy as np

from hyperkrig_fem.analysis.record import NamedVectors, Record, shown_time
from hyperkrig_fem.runtime.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class LoadHistory:
    """A job's results at each converged step. The first row is that of rest.

    Attributes:
        time, load_factor: (steps + 1,). Under arc-length control, the time is the step's number.
        probes, reactions: By name, each (steps + 1, dimension).
        applied_force: The sum of the loads, (steps + 1, dimension).
        dissipated_energy: The whole body's so far, (steps + 1,). It is zero if no material has memory.
        probes_std, reactions_std, load_factor_std: One standard deviation, from the material's
            uncertainty. It is NaN where a step has none.
    """

    time: Array
    load_factor: Array
    probes: dict[str, Array]
    reactions: dict[str, Array]
    applied_force: Array
    probes_std: dict[str, Array]
    reactions_std: dict[str, Array]
    load_factor_std: Array
    dissipated_energy: Array

    @classmethod
    def of(cls, steps: list[Record]) -> "LoadHistory":
        probes, reactions = steps[0]["probes"], steps[0]["reactions"]
        return cls(
            time=np.array([shown_time(step) for step in steps], dtype=float),
            load_factor=np.array([step["load_factor"] for step in steps], dtype=float),
            probes=_stacked([step["probes"] for step in steps], probes),
            reactions=_stacked([step["reactions"] for step in steps], reactions),
            applied_force=np.array([step["applied_force"] for step in steps]),
            probes_std=_stacked([step.get("probes_std") for step in steps], probes),
            reactions_std=_stacked([step.get("reactions_std") for step in steps], reactions),
            load_factor_std=np.array([step.get("load_factor_std", np.nan) for step in steps]),
            dissipated_energy=np.array([step.get("dissipated_energy", 0.0) for step in steps]),
        )

    def __repr__(self) -> str:
        return (
            f"<history of rest and {len(self.time) - 1} steps: time, load_factor, applied_force, "
            f"probes {list(self.probes)}, reactions {list(self.reactions)}, and their _std>"
        )


def _stacked(rows: list[NamedVectors | None], like: NamedVectors) -> dict[str, Array]:
    return {
        name: np.array([row[name] if row else [np.nan] * len(vector) for row in rows], dtype=float)
        for name, vector in like.items()
    }
