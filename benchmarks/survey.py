"""A survey of ordinary small jobs: is each one right, or does it say that it may not be?

    python benchmarks/survey.py [--seed 0] [--jobs 200] [--only 3 17] [--processes 2]

Each job is compared with the same job in many small steps on a finer mixed mesh, and that one, where it
can be, with CalculiX. The exit status is 1 if any job crashes, or is off by over 20 % in silence.
The cases and their logs are kept in benchmarks/results/survey.
"""

import harness  # isort: skip

import argparse
import contextlib
import json
import multiprocessing
import shutil
import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np

import hyperkrig as hk
import survey_calculix
import survey_jobs

FOLDER = harness.RESULTS / "survey"
OFF = 0.2
MINOR = 0.05
"""A result below this share of the largest of its kind is compared with that share, and not itself."""


@dataclass
class Outcome:
    number: int
    description: str
    verdict: str
    error: float = np.nan
    warnings: list[str] = field(default_factory=list)
    confirmed: bool = False
    """Whether the reference bears the warnings out: it warns too, or differs by more than 5 %."""
    against_calculix: float | None = None


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(v)}" for key, v in value.items()) + " }"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def solve(case, folder):
    """Return the exit status, which is None after a crash, and the summary."""
    from hyperkrig_fem.cli import main

    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    (folder / "case.toml").write_text("".join(f"{k} = {toml(v)}\n" for k, v in case.items()))
    with (
        (folder / "log.txt").open("w") as log,
        contextlib.redirect_stdout(log),
        contextlib.redirect_stderr(log),
    ):
        try:
            status = main([str(folder / "case.toml")])
        except Exception:
            traceback.print_exc()
            return None, {}
    return status, {} if status else json.loads((folder / "results/summary.json").read_text())


def errors(ours, true, job):
    """Return each result's relative error, and the job's estimate of its mesh error on the same scale.

    An axisymmetric part's radial reactions are left out: around the ring they add up to nothing.
    """
    found, forces = [], [np.linalg.norm(f) for f in true["reactions"].values()]
    least = {"probes": 1e-3 * job.size, "reactions": MINOR * max(forces)}
    for kind in ("probes", "reactions"):
        part = slice(kind == "reactions" and job.kind == "axisymmetric", None)
        for name, value in true[kind].items():
            estimate = ours.get(f"{kind}_mesh_error", {}).get(name, [0, 0])
            vectors = value, np.subtract(ours[kind][name], value), estimate
            size, *misses = (np.linalg.norm(v[part]) for v in vectors)
            found.append(np.array(misses) / max(size, least[kind]))
    return np.array(found).T


def examine(seed, learned, number):
    job, folder = survey_jobs.draw(seed, number, learned), FOLDER / f"{seed}-{number}"
    cells = job.case["mesh"].get("cell_type", "box")
    text = f"{job.family}, {job.kind}, degree {job.degree} {cells}, κ/μ = {job.ratio}"
    outcome = partial(Outcome, number, text)
    status, ours = solve(job.case, folder / "job")
    finer = survey_jobs.reference(job)
    true_status, true = solve(finer, folder / "reference")
    if None in (status, true_status):
        return outcome("crashed")
    if status:
        return outcome("stopped, as its reference did" if true_status else "stopped with a reason")
    warnings = ours["warnings"]
    if true_status or any("Refine the mesh" in text for text in true["warnings"]):
        return outcome("has no reference", warnings=warnings)
    error, estimate = errors(ours, true, job)
    if error.max() <= OFF:
        verdict = "good, but warned" if warnings else "good"
    elif warnings:
        verdict = "off, and warned"
    elif (estimate >= error / 2)[error > OFF].all():
        verdict = "off, as its mesh error shows"
    else:
        verdict = "off in silence"
    found = outcome(verdict, error.max(), warnings, bool(true["warnings"]) or error.max() > 0.05)
    if shutil.which("ccx") and survey_calculix.can_solve(finer):
        force = survey_calculix.force_on_top(finer, folder)
        if force is not None:
            found.against_calculix = abs(true["reactions"]["ymax"][1] / force - 1)
    return found


def learn():
    """Train a rubber on the demo's three curves. Return its file and its shear modulus."""
    folder, path = harness.ROOT / "demos/rubber_plate", FOLDER / "rubber.npz"
    modes = ("uniaxial", "equibiaxial", "pure_shear")
    data = sum(hk.read(folder / f"{mode}.csv", mode=mode) for mode in modes)
    model = hk.train(data, hk.Isotropic(), incompressible=True)
    FOLDER.mkdir(parents=True, exist_ok=True)
    model.save(path)
    return path, float(f"{model.voigt(np.eye(3))[2][3, 3]:.3g}")


def report(outcomes):
    counts = Counter(outcome.verdict for outcome in outcomes)
    harness.table(["A job that is or has", "Count"], sorted(counts.items()))
    good = [o for o in outcomes if o.verdict.startswith("good")]
    warned = [o for o in good if o.warnings]
    print(
        f"Of {len(good)} good jobs, {len(warned)} got a warning, and the reference bears "
        f"{sum(o.confirmed for o in warned)} of those out."
    )
    gaps = [o.against_calculix for o in outcomes if o.against_calculix is not None]
    if gaps:
        print(
            f"{len(gaps)} references differ from CalculiX by {100 * np.median(gaps):.2g} % in the "
            f"median, and {100 * max(gaps):.2g} % at most."
        )
    return int(bool(counts["crashed"] or counts["off in silence"]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of the jobs to run")
    parser.add_argument("--processes", type=int, default=1)
    arguments, outcomes = parser.parse_args(), []
    work = partial(examine, arguments.seed, learn())
    with ProcessPoolExecutor(arguments.processes, multiprocessing.get_context("spawn")) as pool:
        for o in pool.map(work, arguments.only or range(arguments.jobs)):
            outcomes.append(o)
            details = [f"{100 * o.error:.3g} %"] * int(np.isfinite(o.error))
            details += [text[:50] for text in o.warnings]
            print(f"{o.number}: {o.description}: {o.verdict}.", *details, flush=True)
    return report(outcomes)


if __name__ == "__main__":
    sys.exit(main())
