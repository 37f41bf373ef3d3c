"""The warnings about a viscoelastic job's times: that it has none, or that no test was so fast or so long."""

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.case.schema import Case, LoadEntry, ObstacleEntry
from hyperkrig_fem.problem.structure import Structure

_FAR = 10.0
"""A time is far outside the tests if it is so many times longer or shorter than theirs."""


def time_warnings(structure: Structure) -> dict[str, str]:
    """Return the warnings by their keys."""
    case, found = structure.case, {}
    models = {i + 1: r.material.model for i, r in structure.memory.regions.items()}
    models = {number: model for number, model in models.items() if model.viscoelastic}
    if models and case.times is None:
        found["times"] = (
            f"Material {' and '.join(map(str, models))} is viscoelastic, and the case gives no times. So "
            "each leg of the history was assumed to take 1 s. Give the time of each of its points in "
            f"seconds, as in times = {list(range(len(case.history)))} under [analysis]."
        )
    fastest, whole = _fastest_change(case), case.duration(0, len(case.history) - 1)
    for number, model in models.items():
        shortest, longest = tested_times(model)
        tests = f"The tests of material {number} show times from {shortest:.3g} to {longest:.3g} s"
        if fastest < shortest / _FAR:
            how = (
                f"at a rate that would span its range in {fastest:.3g} s" if fastest else "suddenly"
            )
            found[f"untested rate {number}"] = (
                f"{tests}, but the load changes {how}. The stiffness at that rate is an extrapolation: "
                "add a faster test, or slow the load down."
            )
        if whole > _FAR * longest:
            found[f"untested duration {number}"] = (
                f"{tests}, but the job lasts {whole:.3g} s. How far it relaxes or creeps in that time "
                "is an extrapolation: add a longer relaxation test."
            )
    return found


def tested_times(model: hk.Material) -> tuple[float, float]:
    """Return the shortest and the longest time that a material is known for. A law is known for all."""
    return getattr(model, "tested_times", (0.0, np.inf))


def _fastest_change(case: Case) -> float:
    """Return the least time in which any load would span its range, at the rate of any leg."""
    entries: list[LoadEntry | ObstacleEntry] = [o for o in case.obstacles if any(o.value)]
    entries += (
        load
        for load in (*case.supports, *case.forces)
        if any(formula.source != 0 for formula in load.values.values())
    )
    return min(
        (
            float(case.duration(leg, leg + 1) * np.ptp(entry.history) / abs(change))
            for entry in entries
            for leg, change in enumerate(np.diff(entry.history))
            if change
        ),
        default=np.inf,
    )
