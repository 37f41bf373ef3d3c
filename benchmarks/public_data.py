"""Fit the public data sets, and score each on what training did not see. See docs/accuracy.md.

The folder holds treloar1944, kawabata1981_three_modes, lattice_X and myocardium_dokos2002. The
exit status is 1 if a figure misses its target.
"""

import harness  # isort: skip

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import hyperkrig as hk
from hyperkrig.cli import main as command
from hyperkrig.observations import relative_error

MODES = {"UT": ("uniaxial", 0.5), "ET": ("equibiaxial", 2.0), "PS": ("pure_shear", 1.0)}
"""Each test's folder, its mode, and the k for which its thinnest stretch is λ^(−k)."""
CUBE = """
[mesh]
box = [1.0, 1.0, 1.0]
cells = [4, 4, 4]
[analysis]
kind = "3d"
degree = 1
steps = 5
[[material]]
model = "lattice.npz"
[[fix]]
on = "xmin"
[[fix]]
on = "xmax"
value = [0.15, 0.0, 0.0]
[output]
folder = "lattice"
"""


def ogden_error(curves):
    """The best three-term Ogden fit to the first two curves from 40 starts, scored on the third."""

    def terms(alpha, chosen):
        columns = [
            c.F[:, :1, 0] ** (alpha - 1) - c.F[:, :1, 0] ** (-k * alpha - 1) for c, k in chosen
        ]
        return np.concatenate(columns), np.concatenate([c.stress[:, 0, 0] for c, _ in chosen])

    pairs = [(curve, k) for curve, (_, k) in zip(curves, MODES.values(), strict=True)]

    def misfit(alpha, scored):
        A, y = terms(alpha, pairs[:2])
        scale = np.linalg.norm(A, axis=0) + 1e-300
        mu = np.linalg.lstsq(A / scale, y)[0] / scale
        A, y = terms(alpha, scored)
        return (A @ mu - y) / np.linalg.norm(y)

    starts = np.random.default_rng(0).uniform(-6, 8, (40, 3))
    best = min(
        (least_squares(misfit, x, bounds=(-20, 20), args=(pairs[:2],)) for x in starts),
        key=lambda r: r.cost,
    )
    return np.linalg.norm(misfit(best.x, pairs[2:]))


def rubber(folder, name, target, out):
    options = {"columns": "nominal_stress, stretch"}
    curves = [
        hk.read(folder / key / "stress_stretch.txt", mode=mode, **options)
        for key, (mode, _) in MODES.items()
    ]
    model = hk.train(curves[0] + curves[1], hk.Isotropic(), incompressible=True)
    model.save(out / f"{name.lower()}.npz")
    yield f"{name}: pure shear", relative_error(model, curves[2], True), target
    yield f"{name}: pure shear, three-term Ogden", ogden_error(curves), None


def lattice(folder, out):
    def read(*names):
        return hk.read(*(folder / f"X_{name}.txt" for name in names), columns="F, P")

    model = hk.train(read("uniaxial", "biaxial", "planar", "shear", "volumetric"), hk.Cubic())
    model.save(out / "lattice.npz")
    for name, target in (("test1", 0.08), ("test2", 0.08), ("test3", None)):
        data = read(name)
        inside = model.in_domain(data.C)
        band = np.linalg.norm(data.F @ model.stress_std(data.C)) / np.linalg.norm(data.stress)
        yield f"X lattice: {name}", relative_error(model, data, False), target
        yield f"X lattice: {name}, its own standard deviation", band, None
        yield f"X lattice: {name}, rows outside the domain", 1 - inside.mean(), None
    yield "X lattice: test3, on the rows inside", relative_error(model, data[inside], False), None
    (out / "lattice.toml").write_text(CUBE)
    subprocess.run(
        [Path(sys.executable).with_name("hyperkrig-solve"), out / "lattice.toml"], check=True
    )
    summary = json.loads((out / "lattice/summary.json").read_text())
    yield "X lattice: a clamped cube pulled by 15 %, points outside", summary["share_outside"], None


def myocardium(folder, out):
    data = hk.read(
        folder / "dokos_shear_experiment.csv",
        columns="shear, true_stress, axes",
        mode="simple_shear",
    )
    model = hk.train(data, hk.Orthotropic(), incompressible=True)
    model.save(out / "dokos.npz")
    command(["check", str(out / "dokos.npz")])
    errors = [relative_error(model, data[data.name == name], True) for name in set(data.name)]
    yield "Dokos: the six shears together (fitted)", relative_error(model, data, True), 0.1
    yield "Dokos: the worst of them", max(errors), 0.1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, out = parser.parse_args().folder, harness.RESULTS
    out.mkdir(exist_ok=True)
    figures = [
        *rubber(folder / "treloar1944", "Treloar", 0.025, out),
        *rubber(folder / "kawabata1981_three_modes", "Kawabata", None, out),
        *lattice(folder / "lattice_X", out),
        *myocardium(folder / "myocardium_dokos2002", out),
    ]
    rows = [
        [name, f"{100 * value:.1f} %", f"{100 * target:g} %" if target else ""]
        for name, value, target in figures
    ]
    harness.table(["", "Measured", "Target"], rows)
    return any(target and not value <= target for _, value, target in figures)


if __name__ == "__main__":
    sys.exit(main())
