"""Whether a job's error bars are right, and its advice comes true. See docs/error-bars.md.

With the argument "memory" it measures only the jobs with memory.
"""

import harness  # isort: skip

import contextlib
import io
import sys
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np

import history_bars
import hyperkrig as hk
import jobs
import reference
import results
import rubbers

SETS, DRAWS = 20, 200
MODES = ("uniaxial", "equibiaxial", "pure_shear")
BLOCK = """
mesh = {{ box = [2.0, 1.0], cells = [4, 2] }}
analysis = {{ kind = "plane_strain", steps = 2, outside = "ignore" }}
material = [{{ {material} }}]
fix = [{{ on = "xmin" }}, {{ on = "xmax", components = ["x"], value = [{pull}], name = "grip" }}]
traction = [{{ on = "xmax", value = [0.0, {shear}] }}]
probe = [{{ name = "tip", at = [2.0, 0.5] }}]
output = {{ fields = false, draws = {draws} }}
"""
BALLOON = """
mesh = {{ file = "{meshes}/balloon.msh" }}
material = [{{ model = "model.npz" }}]
fix = [{{ on = "equator", components = ["y"] }}]
pressure = [{{ on = "inner", value = 1.0 }}]
probe = [{{ name = "wall", at = [10.0, 0.0] }}]
output = {{ fields = false }}
[analysis]
kind = "axisymmetric"
control = "arc_length"
until = {{ probe = "wall", displacement = {displacement} }}
outside = "ignore"
"""


def solve(case, model=None):
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        if model:
            model.save(Path(folder) / "model.npz")
        return jobs.solve(Path(folder), case)


@cache
def design():
    return hk.sample(hk.Isotropic(), 100, 0.175)


def from_tensors(noise):
    def train(seed):
        S = reference.noisy(reference.mooney_rivlin(design()), noise, seed)
        return hk.train(hk.Data(C=design(), S=S), hk.Isotropic())

    return train, 'law = "mooney_rivlin"', {"pull": 0.2, "shear": 0.08}


def from_curves(noise, scatter=0.0, modes=MODES):
    """Each measurement has its noise, and each curve comes from a specimen with its own stiffness."""

    def train(seed):
        random, curves = np.random.default_rng(seed), []
        for mode in modes:
            factor = 1 + scatter * random.normal()
            curves.append(rubbers.curve("Ogden", mode, noise, random.integers(2**32), factor))
        return hk.train(sum(curves), hk.Isotropic(), incompressible=True)

    return train, 'law = "ogden", incompressible = true', {"pull": 1.5, "shear": 0.1}


SOURCES = {
    "Mooney–Rivlin, 100 tensors, 2 % noise": from_tensors(0.02),
    "Ogden, 3 curves, 2 % noise": from_curves(0.02),
    "Ogden, 3 curves, 5 % noise": from_curves(0.05),
    "Ogden, 3 curves, 2 % noise, specimens 2 % apart": from_curves(0.02, 0.02),
}


def quantities(summary, suffix=""):
    return np.array(
        [summary[f"probes{suffix}"]["tip"][1], summary[f"reactions{suffix}"]["grip"][0]]
    )


def calibration(name):
    """A block that is pulled by a grip and sheared by a force."""
    train, law, loads = SOURCES[name]
    true = quantities(solve(BLOCK.format(material=law, draws=0, **loads)))
    case = BLOCK.format(material='model = "model.npz"', draws=0, **loads)
    summaries = [solve(case, train(seed)) for seed in range(SETS)]
    errors = np.array([quantities(summary) for summary in summaries]) / true - 1
    stds = np.array([quantities(summary, "_std") for summary in summaries]) / np.abs(true)
    for result, error, std in zip(("displacement", "reaction"), errors.T, stds.T, strict=True):
        covered, rms = np.mean(np.abs(error) <= 1.96 * std), np.sqrt(np.mean(error**2))
        ratios = std.mean() / error.std(ddof=1), std.mean() / rms
        yield [name, result, f"{covered:.0%}", f"{std.mean():.2%}", *(f"{x:.2f}" for x in ratios)]


def against_draws(name):
    train, _, loads = SOURCES[name]
    summary = solve(BLOCK.format(material='model = "model.npz"', draws=DRAWS, **loads), train(0))
    std, drawn = quantities(summary, "_std"), quantities(summary["draws"], "_std")
    bands = (f"{x:.2%}" for x in std / np.abs(quantities(summary)))
    return [name, summary["draws"]["solved"], *bands, *(f"{x:.2f}" for x in std / drawn)]


def advice(name, stretch, noise):
    data = rubbers.curve(name, "uniaxial", noise)
    case = BALLOON.format(meshes=jobs.MESHES, displacement=10 * stretch - 10)
    before = solve(case, hk.train(data, hk.Isotropic(), incompressible=True))
    best, std = before["next_tests"][0], before["load_factor_std"]
    x = np.linspace(1, best["stretch"], 21)[1:]
    stress = rubbers.nominal(rubbers.LAWS[name][0], best["mode"], x)
    stress *= 1 + noise * np.random.default_rng(1).normal(size=len(x))
    data += hk.Data.from_curve(best["mode"], x, stress, measure="nominal")
    after = solve(case, hk.train(data, hk.Isotropic(), incompressible=True))
    error = before["load_factor"] - results.true_value(name, results.balloon(stretch, 1.1))
    return [
        f"{name}, {noise:.0%} noise",
        f"{std / before['load_factor']:.1%}",
        f"{error / std:.1f}",
        f"{best['mode']} to {best['stretch']}",
        f"{best['factor']:.2f}",
        f"{after['load_factor_std'] / std:.2f}",
    ]


def history_against_draws(name, control):
    ratios = history_bars.over_draws(name, control)
    return [name, control, *(f"{deflection:.2f}, {pull:.2f}" for deflection, pull in ratios)]


def cost_of_following(name, linear):
    """The CPU time of a 3D job with error bars, over that of the job without."""
    model, seconds = history_bars.model(name), []
    case = history_bars.strip(model, solver={"linear": linear})
    case["mesh"] = {"box": [2.0, 1.0, 1.0], "cells": [4, 2, 2]}
    case["analysis"] |= {"kind": "3d", "history": [0, 1, 1], "times": [0, 2, 12], "steps": 4}
    case["traction"][0]["value"].append(0.0)
    case["probe"][0]["at"].append(0.5)
    for bars in (False, False, True):  # The first compiles.
        start = time.process_time()
        result = history_bars.solve(case | {"output": {"error_bars": bars}})
        seconds.append(time.process_time() - start)
    counts = result.summary["unknowns"], len(model.perturbations())
    return [name, linear, *counts, seconds[2] / seconds[1]]


def with_memory():
    names = "viscoelastic", "both"
    harness.table(
        ["Memory", "Control", *(f"± over draws, {leg}" for leg in history_bars.LEGS)],
        [history_against_draws(n, control) for n in names for control in ("displacement", "force")],
    )
    harness.table(
        ["Memory", "Solver", "Unknowns", "Directions", "Time over the job without bars"],
        [cost_of_following("both", linear) for linear in ("direct", "iterative")],
    )


def elastic():
    harness.table(
        ["Data", "Result", "Covered", "Mean std", "Over the scatter", "Over the RMS error"],
        [row for name in SOURCES for row in calibration(name)],
    )
    harness.table(
        ["Data", "Draws", "Std of u", "Of the force", "Adjoint over draws, u", "The force"],
        [against_draws(name) for name in list(SOURCES)[:2]],
    )
    balloons = [("Ogden", 2.0, 0.01), ("Ogden", 3.0, 0.03), ("Gent", 2.5, 0.01)]
    balloons += [("Tube", 2.5, 0.02), ("Mooney–Rivlin", 1.6, 0.01), ("Yeoh", 1.8, 0.02)]
    harness.table(
        ["Balloon", "Std of the pressure", "Error over std", "Advice", "Predicted", "Measured"],
        [advice(*balloon) for balloon in balloons],
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:] != ["memory"]:
        elastic()
    with_memory()
