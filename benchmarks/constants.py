"""Set the parametric prior's fitted constants, and score each public material without its own help.

    python benchmarks/constants.py FOLDER {rubbers,tissues,foams,lattices} [--trials N]

Each trial multiplies a group's starting values by up to a factor of 2.5 either way, and predicts the held-out
tests of public and synthetic materials. Its loss on one is ln(error) + ln(interval score). A quadratic
surface through the trials' mean loss, with a penalty on moving far, gives the values. The public and
the synthetic materials count equally.

For rubbers and tissues, each public material is then scored with values that were set without it.
"""

import harness  # isort: skip

import argparse
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.stats import qmc

import lattices
import public_materials
import random_laws
import splits
import textbook
from hyperkrig.training import constants

STARTS = {
    "rubbers": {
        "LOCKING": 0.3,
        "FILLERS": 0.05,
        "TUBES": 0.2,
        "AREAS": 0.06,
        "STRETCH_FAMILY": 0.4,
        "FUNG_FAMILY": 0.5,
        "OGDEN_FAMILY": 0.04,
        "BROAD_I1": 0.04,
    },
    "tissues": {"FIBRES": 0.4, "SHEAR": 0.05, "BROAD_DIRECTED": 0.1},
    "foams": {"CELLS": 1.0, "FACES": 0.02, "PACKING": 0.1},
    "lattices": {"WALLS": 0.03, "BENT_STRUTS": 0.4, "LATTICE_MATRIX": 0.01},
}
REACH, PENALTY, SEED = 2.5, 0.1, 100


def cases(folder, group):
    """Return a function that scores each case, by its name. A public material's name ends with a colon."""
    if group == "lattices":
        cells = [cell for cell in range(87) if cell not in lattices.SCORED][::9]
        return {f"cell {cell}": partial(lattices.held_out, folder, cell) for cell in cells}
    public, kinds, count = {
        "rubbers": (public_materials.splits, (0, 1), 20),
        "tissues": (public_materials.pig_skins, (3,), 6),
        "foams": (public_materials.foam_splits, (2,), 8),
    }[group]
    synthetic = (random_laws.sample(n, SEED) for n in range(1000) if n % 4 in kinds)
    synthetic = [sample for sample in synthetic if sample.held_out][:count]
    named = {f"synthetic {n}": sample for n, sample in enumerate(synthetic)}
    named |= {sample.name: sample for sample in public(folder)}
    return {name: partial(splits.held_out, sample) for name, sample in named.items()}


def scored(case, starts, x):
    """Score a case with each constant at its start times REACH^x."""
    with patch.multiple(constants, **values(starts, x)):
        return case()


def values(starts, x):
    pairs = zip(starts.items(), x, strict=True)
    return {name: float(f"{start * REACH**own:.2g}") for (name, start), own in pairs}


def best(trials, losses):
    """Return the x that minimises a quadratic surface through the mean of these losses, by case."""
    public = np.array([":" in name for name in losses])
    table = np.array(list(losses.values()))
    mean = np.mean([table[part].mean(axis=0) for part in (public, ~public) if part.any()], axis=0)
    surface = np.linalg.lstsq(np.column_stack([trials, trials**2, trials[:, 0] ** 0]), mean)[0]
    slopes, curvatures = surface[:-1].reshape(2, -1)
    return (-slopes / (2 * (np.maximum(curvatures, 0) + PENALTY))).clip(-1, 1)


def left_out(folder, group, trials, losses):
    """Print the public splits, each scored with constants that were set without its material."""
    samples = public_materials.splits if group == "rubbers" else public_materials.pig_skins
    peer, rows = textbook.tube if group == "rubbers" else textbook.fung, []
    for sample in samples(folder):
        material = sample.name.partition(":")[0]
        x = best(trials, {name: loss for name, loss in losses.items() if material not in name})
        own = scored(partial(splits.held_out, sample), STARTS[group], x)
        errors = 100 * own.error, 100 * splits.of_law(peer, sample)
        rows.append([sample.name, *errors, 100 * own.coverage, own.ratio])
    errors, peers, coverage, ratios = np.array([row[1:] for row in rows]).T
    means = np.exp(np.log([errors, peers]).mean(axis=1))
    rows.append(["All", *means, coverage.mean(), np.median(ratios)])
    harness.table(["Left out", "Error, %", "Peer, %", "Coverage, %", "Deviation / error"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("group", choices=STARTS)
    parser.add_argument("--trials", type=int, help="default: three for each constant, and two more")
    arguments = parser.parse_args()
    folder, group, starts = arguments.folder, arguments.group, STARTS[arguments.group]
    # Mirrored pairs keep the slopes of the surface apart from its curvatures.
    half = qmc.LatinHypercube(len(starts), optimization="random-cd", rng=0)
    half = 2 * half.random((arguments.trials or 3 * len(starts) + 2) // 2) - 1
    trials, losses = np.vstack([half, -half]), {}
    for name, case in cases(folder, group).items():
        scores = [scored(case, starts, x) for x in trials]
        losses[name] = [np.log(own.error * own.interval) for own in scores]
    found = values(starts, best(trials, losses))
    rows = [[name, starts[name], found[name], getattr(constants, name)] for name in starts]
    harness.table(["Constant", "Start", "Fitted", "In use"], rows)
    if group in ("rubbers", "tissues"):
        left_out(folder, group, trials, losses)


if __name__ == "__main__":
    main()
