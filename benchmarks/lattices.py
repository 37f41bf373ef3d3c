"""Train cubic lattice cells on their ten basic paths, and predict their six mixed ones.

    python benchmarks/lattices.py FOLDER [--all]

It takes every eighth of the first 80 cells, which had no part in setting the constants, or all 87.
"""

import harness  # isort: skip

import argparse
import sys
from pathlib import Path

import numpy as np

import hyperkrig as hk
import splits

SCORED = range(0, 80, 8)


def held_out(folder, cell):
    """Return the `splits.Scores` of one cell. Its error is that of P, and its band that of S."""
    with np.load(folder / "lattice_parametric/cells.npz") as cells:
        F, P, names = cells["F"][cell], cells["P"][cell], cells["path"]
    model = hk.train(sum(hk.Data(F=F[k], P=P[k], name=names[k]) for k in range(10)), hk.Cubic())
    F, P = F[10:], P[10:]
    S, spread, true = model.stress(F.mT @ F), model.stress_std(F.mT @ F), np.linalg.solve(F, P)
    loaded = np.abs(true) > 1e-3 * np.abs(true).max()
    scores = splits.scores(S[loaded], spread[loaded], true[loaded])
    return scores._replace(error=np.linalg.norm(F @ S - P) / np.linalg.norm(P))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--all", action="store_true")
    arguments = parser.parse_args()
    cells = range(87) if arguments.all else SCORED
    scores = np.array([held_out(arguments.folder, cell)[:3] for cell in cells]) * [100, 100, 1]
    rows = [*zip(cells, *scores.T.tolist(), strict=True), ["Mean", *scores.mean(axis=0).tolist()]]
    harness.table(["Cell", "Error, %", "Coverage, %", "Deviation / error"], rows)
    return not arguments.all and bool(scores[:, 0].mean() > 4)


if __name__ == "__main__":
    sys.exit(main())
