"""Small jobs with memory, and their error bars against draws. The tests and a benchmark share them."""

from functools import cache

import numpy as np

import histories
import hyperkrig as hk
import hyperkrig_fem

_RUBBER = histories.yeoh(0.5, 0.02, 0)
LAWS = {
    "viscoelastic": histories.simo(_RUBBER, histories.PRONY),
    "softening": histories.ogden_roxburgh(_RUBBER),
    "both": histories.maxwell(histories.ogden_roxburgh(_RUBBER), [(1.2, 0.7), (0.8, 6.0)]),
}
LEGS = ("loaded", "held", "unloaded", "held again")


@cache
def model(name):
    """An incompressible model, trained on synthetic uniaxial histories with 1 % noise."""
    data = histories.measured(LAWS[name], histories.programme(2.5, rows=15))
    kinds = {"viscoelastic": name != "softening", "mullins": name != "viscoelastic"}
    return hk.train(data, hk.Isotropic(), incompressible=True, **kinds)


def strip(material, control="displacement", **tables):
    """A clamped strip that is pulled and sheared, held, unloaded to a quarter, and held again."""
    case = {
        "mesh": {"box": [2.0, 1.0], "cells": [2, 1]},
        "material": [{"model": material}] if isinstance(material, hk.Model) else material,
        "fix": [{"on": "xmin", "name": "wall"}],
        "traction": [{"on": "xmax", "value": [1.5 * (control == "force"), 0.1]}],
        "probe": [{"name": "tip", "at": [2.0, 0.5]}],
    }
    if control == "displacement":
        case["fix"].append({"on": "xmax", "components": ["x"], "value": [1.2], "name": "grip"})
    analysis = {"kind": "plane_strain", "steps": 2, "outside": "ignore", "time_tolerance": 1.0}
    analysis |= {"history": [0, 1, 1, 0.25, 0.25], "times": [0, 2, 12, 14, 24]}
    return case | tables | {"analysis": analysis | tables.get("analysis", {})}


def solve(case, **options):
    return hyperkrig_fem.solve(case, log=lambda line: None, **options)


def columns(result, suffix=""):
    """All probes and reactions at all steps, (steps, components), or with "_std" their error bars."""
    named = (getattr(result.history, kind + suffix) for kind in ("probes", "reactions"))
    return np.hstack([values for each in named for values in each.values()])


def over_draws(name, control, draws=100, **tables):
    """The ± over the draws' scatter at the end of each leg: of the tip's deflection, and of the pull."""
    result = solve(strip(model(name), control, output={"draws": draws}, **tables))
    found, history, ratios = result.summary["draws"], result.history, []
    assert found["failed"] == 0
    pull = ("probes_std", "tip", 0) if control == "force" else ("reactions_std", "grip", 0)
    for leg in found["legs"]:
        step = history.time.tolist().index(leg["time"])
        wanted = ("probes_std", "tip", 1), pull
        ratios.append([getattr(history, k)[n][step, c] / leg[k][n][c] for k, n, c in wanted])
    return np.array(ratios)
