"""The summary of a job's steps, summary.json."""

import json
from collections.abc import Callable
from pathlib import Path

import hyperkrig as hk
from hyperkrig_fem.analysis.record import OracleRecord, Peak, Record, shown_time
from hyperkrig_fem.output import folder

_OF_LAST_STEP = (
    "time load_factor probes reactions applied_force obstacles dissipated_energy "
    "probes_std reactions_std load_factor_std "
    "probes_mesh_error reactions_mesh_error load_factor_mesh_error bulk_modulus_effect"
).split()


def as_json(steps: list[Record], status: str, message: str, further: dict[str, object]) -> str:
    """Return the summary, with the `further` entries that the records do not hold."""
    summary = {
        "converged": status == "converged",
        "status": status,
        **({"message": message} if message else {}),
        **{key: value for key, value in steps[-1].items() if key in _OF_LAST_STEP},
        "time": shown_time(steps[-1]),
        **peaks(steps, shown_time),
        "warnings": warnings(steps),
        "stability": stability(steps),
        "bifurcations": [step["bifurcation"] for step in steps if "bifurcation" in step],
        "share_outside": max(step["outside"] for step in steps),
        "oracles": oracles(steps),
        "steps": len(steps) - 1,
        "iterations": [step["iterations"] for step in steps[1:]],
        "cutbacks": sum(step["cutbacks"] for step in steps),
        "linear_iterations": [step.get("linear_iterations", 0) for step in steps[1:]],
        **further,
    }
    return json.dumps(summary, indent=2)


def write(results: Path, text: str) -> None:
    with hk.write_atomically(results / folder.SUMMARY) as file:
        file.write(text.encode() + b"\n")


def warnings(steps: list[Record]) -> list[str]:
    """Return the last warning of each kind."""
    return list({k: v for step in steps for k, v in step.get("warnings", {}).items()}.values())


def stability(steps: list[Record]) -> str:
    """Return "stable" if every step was found so, "unstable" if any was not, and else "not checked"."""
    counts = [step.get("unstable_modes") for step in steps[1:]]
    return "unstable" if any(counts) else "not checked" if None in counts else "stable"


def peaks(
    steps: list[Record], time: Callable[[Record], float] = lambda step: step["time"]
) -> dict[str, Peak]:
    """Return the peaks of stress and of stretch over all steps, each with the `time` of its step.

    Steps of checkpoint format 1 have none, and those on the chord of a turning support do not count.
    """
    known = [s for s in steps if "peak_stretch" in s and "turning" not in s.get("warnings", {})]
    if not known:
        return {}
    stress = max(known, key=lambda step: step["peak_von_mises"]["value"])
    stretch = max(known, key=lambda step: step["peak_stretch"]["value"])
    return {
        "peak_von_mises": {**stress["peak_von_mises"], "time": time(stress)},
        "peak_stretch": {**stretch["peak_stretch"], "time": time(stretch)},
    }


def oracles(steps: list[Record]) -> list[OracleRecord]:
    """Return where each oracle's material stands at the end.

    One that fell short of its tolerance at any step keeps that status, since that step is not redone.
    """
    iterations = sum(step["iterations"] for step in steps)
    found: list[OracleRecord] = []
    for i, last in enumerate(steps[-1].get("oracles", [])):
        statuses = [step["oracles"][i]["status"] for step in steps[1:]]
        status = next((s for s in statuses if s != "converged"), last["status"])
        found.append({**last, "status": status, "nested_calls": last["points"] * iterations})
    return found
