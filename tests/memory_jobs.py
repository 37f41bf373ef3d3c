"""Small jobs whose materials have memory."""

import numpy as np

import hyperkrig_fem as hf

STRIP = """
mesh = { box = [4, 1], cells = [4, 2], cell_type = "triangle" }
regions = { left = "x < 1", right = "x > 1" }
material = [
    { model = "rubber.npz", region = "left" },
    { law = "neo_hooke", parameters = { mu = 3.0 }, region = "right" },
]
fix = [{ on = "xmin" }]
traction = [{ on = "xmax", value = [1.5, 0.02] }]
probe = [{ name = "tip", at = [4, 1] }]
output = { error_bars = false }

[analysis]
kind = "plane_strain"
steps = 2
history = [0, 1, 1, 0]
times = [0, 1, 20, 21]
time_tolerance = 0.01
"""
"""Only its first quarter has memory, so some ranks have no cell of that material."""


def block(model, history, times, amplitude=1.0, load="fix", kind="3d", **analysis):
    """The case of a unit cell in uniaxial stress, with a prescribed displacement or traction."""
    axes = "xyz" if kind == "3d" else "xy"
    pulled = "y" if kind == "axisymmetric" else "x"
    case = {
        "mesh": {"box": [1] * len(axes), "cells": [1] * len(axes)},
        "analysis": {"kind": kind, "degree": 1, "history": history, "times": times, **analysis},
        "material": [{"model": model}],
        "fix": [{"on": f"{x}min", "components": x} for x in axes],
        "probe": [{"name": "tip", "at": [1] * len(axes)}],
        "output": {"error_bars": False},
    }
    if load == "fix":
        case["fix"].append({"on": f"{pulled}max", "components": pulled, "value": amplitude})
    else:
        case["traction"] = [{"on": "xmax", "value": [amplitude * (x == "x") for x in axes]}]
    return case


def solve(case, **options):
    """Solve with a log, so that warnings stay in the result."""
    return hf.solve(case, log=lambda line: None, **options)


def stretch_and_stress(result, axis=0):
    history = result.history
    return 1 + history.probes["tip"][:, axis], -history.reactions["xy"[axis] + "min"][:, axis]


def curve(model, mode, stretch, time, substeps=10):
    """The model's own nominal stress, for a stretch that is linear in time between the rows."""
    rows = np.arange((len(time) - 1) * substeps + 1) / substeps
    stretch, time = (np.interp(rows, range(len(time)), column) for column in (stretch, time))
    return model.curve(mode, stretch, measure="nominal", time=time)[::substeps]


def creep(model, stress, time, substeps=30):
    """The stretch under a nominal stress that is linear in time between the rows, by small steps."""
    rows = np.arange((len(time) - 1) * substeps + 1) / substeps
    stress, time = (np.interp(rows, range(len(time)), column) for column in (stress, time))
    state, stretches = model.initial_state(2), [1.0]
    for target, dt in zip(stress[1:], np.diff(time), strict=True):
        x = stretches[-1]
        for _ in range(4):
            pair = np.array([x, x + 1e-7])
            C = np.eye(3) * np.stack([pair**2, 1 / pair, 1 / pair], axis=1)[:, None]
            S, _, new = model.step(C, state, dt)
            nominal = pair * S[:, 0, 0] - S[:, 1, 1] / pair**2
            x -= (nominal[0] - target) * 1e-7 / (nominal[1] - nominal[0])
        state = new[[0, 0]]
        stretches.append(x)
    return np.array(stretches[::substeps])
