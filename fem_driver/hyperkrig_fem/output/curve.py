"""Which force and which displacement a job's curve shows."""

import numpy as np

from hyperkrig_fem.analysis.record import Readings, Record
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.output.pictures import Axis
from hyperkrig_fem.runtime.arrays import Array


def axes_of(case: Case, steps: list[Record]) -> tuple[Axis, Axis]:
    """The force is the reaction of the support or obstacle that moves, or else the sum of the loads."""

    def spread(each: list[Readings | None], name: str | None, c: int) -> Array:
        return np.array([np.nan if std is None else std[name][c] if name else 0 for std in each])

    driven = [fix.name for fix in case.supports if any(f.source != 0 for f in fix.values.values())]
    driver = next(iter(driven + [o.name for o in case.obstacles if any(o.value)]), None)
    probe = case.until.probe if case.until else next(iter(steps[0]["probes"]), None)
    forces = np.array([s["reactions"][driver] if driver else s["applied_force"] for s in steps])
    moves = np.array([s["probes"][probe] if probe else s["largest_displacement"] for s in steps])
    i, reach = int(np.abs(forces).max(axis=0).argmax()), np.abs(moves).max(axis=0)
    j = i if reach[i] > 0.1 * reach.max() else int(reach.argmax())
    displacement = Axis(
        moves[:, j],
        spread([s.get("probes_std") for s in steps], probe, j),
        f"{'xyz'[j]} displacement " + (f"of {probe}" if probe else "(largest)"),
    )
    if case.control == "arc_length" and not driver:  # A pressure's sum grows with the area.
        loads = np.array([[s["load_factor"], s.get("load_factor_std", np.nan)] for s in steps])
        return displacement, Axis(loads[:, 0], loads[:, 1], "load factor")
    return displacement, Axis(
        forces[:, i],
        spread([s.get("reactions_std") for s in steps], driver, i),
        f"{'xyz'[i]} reaction on {driver}" if driver else f"{'xyz'[i]} force applied",
    )
