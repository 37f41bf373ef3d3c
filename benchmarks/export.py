"""The exported C's time for each point, and the card for Treloar's rubber in CalculiX.

See docs/export.md. The exit status is 1 if CalculiX exceeds a misfit that the card prints.
"""

import harness  # isort: skip

import argparse
import ctypes
import sys
import tempfile
from functools import partial, reduce
from operator import add
from pathlib import Path

import numpy as np

import hosts
import hyperkrig as hk
import reference
from public_materials import MODES

POINTS = 100_000


def timing(folder):
    C = hk.sample(hk.Isotropic(), 275, 0.175)
    model = hk.train(hk.Data(C=C, S=reference.ogden(C)), hk.Isotropic())
    evaluate, C = hosts.C(model, folder, "-O2"), reference.random_C(POINTS)
    *outputs, flags, _ = evaluate(C)

    def work(flags):
        evaluate.function(ctypes.c_size_t(POINTS), *map(hosts.pointer, (C, None, *outputs, flags)))

    times = harness.race(
        {"Energy, S and D": partial(work, None), "With the flag too": partial(work, flags)}
    )
    harness.table(["C at -O2", "ns a point"], [(k, 1e9 * t / POINTS) for k, t in times.items()])


def treloar(data, folder):
    curves = (
        hk.Data.from_curve(
            mode, *np.loadtxt(data / key / "stress_stretch.txt").T[::-1], measure="nominal"
        )
        for key, mode in MODES.items()
    )
    model = hk.train(reduce(add, curves), hk.Isotropic(), incompressible=True)
    print(hk.export(model, folder / "treloar.inp", to="card"), end="\n\n")
    rows = list(hosts.against_calculix(model, folder / "treloar.inp"))
    harness.table(
        ["Mode", "To the stretch", "Printed misfit, %", "In CalculiX, %"],
        [(name, stretch, 100 * printed, 100 * found) for name, stretch, printed, found in rows],
    )
    return all(found <= printed for *_, printed, found in rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="the folder that holds treloar1944")
    data = parser.parse_args().data
    harness.pin()
    print(harness.hardware(), end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        timing(Path(folder))
        return bool(data) and not treloar(data / "treloar1944", Path(folder))


if __name__ == "__main__":
    sys.exit(main())
