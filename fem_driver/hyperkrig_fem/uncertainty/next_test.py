"""Experimental design for a job: which further test would narrow its error bars most."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.analysis.record import Record, Remarks
from hyperkrig_fem.homogenisation.refinement import visited_states
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.collective import on_root, together
from hyperkrig_fem.uncertainty.adjoint import ModelSensitivity
from hyperkrig_fem.uncertainty.propagation import standard_deviations

_NARROW, _WIDE = 1e-3, 0.1
"""The relative standard deviations below which no test is needed, and above which draws are."""
_SQUEEZED = 0.997
"""The stretch to which a volumetric test is advised. It takes 1 % of the volume, about 20 MPa in rubber."""
_STATES = 2000
"""About how many of the part's states the ranking of tests takes into account."""
_MEANING = (
    "± is one standard deviation. It covers the material's uncertainty only, not the mesh's or the "
    "loads'."
)
_TRY_DRAWS = (
    "so linearising may not be enough. draws = 100 under [output] solves again with materials from "
    "the posterior."
)
_NOTABLE_MISFIT = 0.01


def recommend(
    structure: Structure,
    sensitivities: list[ModelSensitivity],
    scales: Array,
    steps: list[Record],
    picture: Callable[[int | None], Path | None],
) -> Remarks:
    """Say what the error bars cover, whether to solve draws, and which tests to add. Collective.

    Args:
        sensitivities, scales: Those of the job's quantities at the last step.
        picture: Gives the file for the picture of a material, by its number. The first gets None.
            It returns None for no picture.
    """
    case, relative = structure.case, [each.matrix / scales[:, None] for each in sensitivities]
    widest = standard_deviations(relative).max()
    lines = [_MEANING]
    tests: list[object] = []
    if "bulk modulus" in steps[-1].get("warnings", {}):
        lines.append(
            "Run a volumetric test first: the bulk modulus matters more than any test below."
        )
        tests += _volumetric_tests(structure, steps[-1], widest)
    first = len(tests)
    strains = [step["peak_stretch"]["value"] - 1 for step in steps if "peak_stretch" in step]
    if strains and strains[-1] < max(strains) / 2:
        lines.append(
            "The last step is mostly unloaded. For advice on tests, or for draws, end the history "
            "at the load that matters."
        )
        return Remarks(lines, {})
    near_limit = _softens(steps) and not case.until
    if (widest > _WIDE or near_limit) and widest > _NARROW and not case.draws:
        reason = "The band is wide" if widest > _WIDE else "The load is near a limit point"
        lines.append(f"{reason}, {_TRY_DRAWS}")
    variances = [float((matrix**2).sum()) for matrix in relative]
    for each, matrix, variance in zip(sensitivities, relative, variances, strict=True):
        number = each.regions[0] + 1
        matters = widest > _NARROW and variance >= 0.01 * sum(variances)
        if matters and each.regions[0] not in structure.learners:
            path = picture(number if len(tests) > first else None)
            ranked = _ranked(structure, each, matrix, sum(variances) - variance, path)
            tests += [{"material": number, **test} for _, test in ranked]
            lines.append(f"The tests of material {number} that would narrow the band most:")
            lines += [f"  {line}" for line, _ in ranked[:3]]
    return Remarks(lines, {"next_tests": tests})


def recommend_with_memory(structure: Structure, steps: list[Record]) -> Remarks:
    """Say what the error bars of a job with memory cover, and which time scales its tests lack."""
    case, lines = structure.case, [_MEANING]
    if _widest_band(steps) > _WIDE and not case.draws:
        lines.append(f"The band is wide, {_TRY_DRAWS}")
    legs = [case.duration(leg, leg + 1) for leg in range(len(case.history) - 1)]
    for i, region in structure.memory.regions.items():
        model, name = region.material.model, f"material {i + 1}"
        found = model.info.get("memory", {}) if isinstance(model, hk.Model) else {}
        if (misfit := found.get("misfit", 0.0)) > _NOTABLE_MISFIT:
            lines.append(
                f"Nor does it cover the {misfit:.1%} by which {name} misses its own tests."
            )
        lines.append(f"Further tests are not ranked, since {name} has memory.")
        if model.viscoelastic and "tested times" in found:
            shortest, longest = found["tested times"]
            if sum(legs) > longest:
                lines.append(
                    f"  The job lasts {sum(legs):.3g} s, and its tests show no more than {longest:.3g} s. "
                    "Add a relaxation test that holds as long as the job."
                )
            if min(legs) < shortest:
                lines.append(
                    f"  A leg of the history takes {min(legs):.3g} s, and its tests show no less than "
                    f"{shortest:.3g} s. Add a faster test, or a DMA sweep."
                )
    return Remarks(lines, {})


def _widest_band(steps: list[Record]) -> float:
    """Return the largest standard deviation of a history, relative to the largest result of its kind."""
    probes = [(step["probes"], step.get("probes_std", {})) for step in steps]
    reactions = [(step["reactions"], step.get("reactions_std", {})) for step in steps]
    widest = 0.0
    for pairs in (probes, reactions):
        value, std = (
            max((abs(x) for named in column for v in named.values() for x in v), default=0.0)
            for column in zip(*pairs, strict=True)
        )
        widest = max(widest, std / (value or np.inf))
    return widest


def _volumetric_tests(structure: Structure, last: Record, widest: float) -> list[object]:
    """Return the test that measures each assumed bulk modulus, in the form of the ranked ones.

    The change that a usual bulk modulus would make counts as a standard deviation, which the test removes.
    """
    change = last["bulk_modulus_effect"]["largest_share"] if "bulk_modulus_effect" in last else 1.0
    test = {"mode": "volumetric", "axes": None, "stretch": _SQUEEZED}
    return [
        {"material": number, **test, "factor": float(widest / np.hypot(widest, change))}
        for number, region in enumerate(structure.regions, start=1)
        if region.constraint and region.constraint.incompressible
    ]


def _ranked(
    structure: Structure,
    source: ModelSensitivity,
    relative: Array,
    others: float,
    path: Path | None,
) -> list[tuple[str, dict[str, object]]]:
    """Return each test for one model as a line and as a table, the best first, and draw the picture."""
    comm, regions = structure.comm, structure.regions
    with together(comm):
        C = np.concatenate([visited_states(regions[i].points) for i in source.regions])
    # An even sample, from the most strained state on.
    order = np.argsort(-((C - np.eye(3)) ** 2).sum(axis=(1, 2)))
    C = np.concatenate(comm.allgather(C[order[:: max(comm.allreduce(len(C)) // _STATES, 1)]]))

    def rank() -> list[tuple[str, dict[str, object]]]:
        advice = hk.advise(source.model, relative, C, others=others)
        if path:
            advice.save(path)
        return [(str(test), test._asdict()) for test in advice.tests]

    return on_root(comm, rank)


def _softens(steps: list[Record]) -> bool:
    """Whether the last step moved three times as far for its load as the whole path did."""
    before, last = (np.array(step["largest_displacement"]) for step in steps[-2:])
    start, end = (step["load_factor"] for step in steps[-2:])
    return bool(
        np.linalg.norm(last - before) * abs(end) > 3 * np.linalg.norm(last) * abs(end - start) > 0
        and end
    )
