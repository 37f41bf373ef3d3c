"""What to do about a job's band: which test to add, and whether to draw."""

from pathlib import Path

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.analysis import quantities
from hyperkrig_fem.analysis.equations import Equations
from hyperkrig_fem.analysis.record import Findings, Record
from hyperkrig_fem.homogenisation.refinement import visited
from hyperkrig_fem.material.sensitivity import deviations
from hyperkrig_fem.output import folder
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.collective import on_root, together
from hyperkrig_fem.uncertainty.adjoint import Doubt

_NARROW, _WIDE = 1e-3, 0.1
"""Standard deviations, over the results, that need no further test; and that need draws."""
_STATES = 2000
"""How many of the part's states the advice looks at."""


def advise(equations: Equations, doubts: list[Doubt], steps: list[Record]) -> Findings:
    """From the doubts at the last step. Collective."""
    structure, case = equations.structure, equations.structure.case
    sizes = quantities.sizes(case, quantities.read(equations))[:, None]
    shares = [doubt.rows / sizes for doubt in doubts]
    widest = deviations(shares).max()
    lines = [
        "± is one standard deviation. It covers the material's doubt only, not the mesh's or the loads'."
    ]
    strains = [step["peak_stretch"]["value"] - 1 for step in steps if "peak_stretch" in step]
    if strains and strains[-1] < max(strains) / 2:
        lines.append(
            "The last step is mostly unloaded. For advice on tests, or for draws, end the history "
            "at the load that matters."
        )
        return lines, {}
    reason = (
        "The band is wide"
        if widest > _WIDE
        else "The load is near a limit point" * (_softens(steps) and not case.until)
    )
    if reason and widest > _NARROW and not case.draws:
        lines.append(
            f"{reason}, so linearising may not be enough. draws = 100 under [output] solves again "
            "with materials from the posterior."
        )
    variances, tests = [float((rows**2).sum()) for rows in shares], list[object]()
    for doubt, rows, variance in zip(doubts, shares, variances, strict=True):
        number = doubt.regions[0] + 1
        if (
            widest <= _NARROW
            or variance < 0.01 * sum(variances)
            or number - 1 in structure.learners
        ):
            continue
        path = case.folder / folder.ADVICE.format("" if not tests else f"-{number}")
        ranked = _ranked(structure, doubt, rows, sum(variances) - variance, path)
        tests += [{"material": number, **test} for _, test in ranked]
        lines.append(f"The tests of material {number} that would narrow the band most:")
        lines += [f"  {line}" for line, _ in ranked[:3]]
    return lines, {"next_tests": tests}


def _ranked(
    structure: Structure, doubt: Doubt, rows: Array, others: float, path: Path
) -> list[tuple[str, dict[str, object]]]:
    """Each test as a line and as a table, best first. It draws the picture."""
    comm, regions = structure.comm, structure.regions
    with together(comm):
        C = np.concatenate([visited(regions[i].material.points) for i in doubt.regions])
    # An even sample, from the most strained state on.
    order = np.argsort(-((C - np.eye(3)) ** 2).sum(axis=(1, 2)))
    C = np.concatenate(comm.allgather(C[order[:: max(comm.allreduce(len(C)) // _STATES, 1)]]))

    def rank() -> list[tuple[str, dict[str, object]]]:
        advice = hk.advise(doubt.model, rows, C, others=others)
        advice.save(path)
        return [(str(test), test._asdict()) for test in advice.tests]

    return on_root(comm, rank)


def _softens(steps: list[Record]) -> bool:
    """Whether the last step moved three times as far for its load as the whole path did."""
    (before, last), (start, end) = (
        [np.array(step["largest_displacement"]) for step in steps[-2:]],
        [step["load_factor"] for step in steps[-2:]],
    )
    return bool(
        np.linalg.norm(last - before) * abs(end) > 3 * np.linalg.norm(last) * abs(end - start) > 0
        and end
    )
