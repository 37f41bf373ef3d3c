"""Fit the public data sets, and score each on what training did not see. See docs/accuracy.md.

The folder holds the data sets under the names that this script and public_materials.py use. The exit
status is 1 if a figure misses its target.
"""

import harness  # isort: skip

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import hyperkrig as hk
import public_materials
import splits
import textbook
from hyperkrig.cli import main as command
from hyperkrig.training.measurements import relative_error
from jobs import write_mesh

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
"""
SPHERE = """
mesh = {{ file = "sphere.msh" }}
analysis = {{ kind = "axisymmetric", steps = 8 }}
material = [{{ model = "silicone.npz" }}]
pressure = [{{ on = "inner", value = {} }}]
probe = [{{ name = "wall", at = [1, 0] }}]
fix = [{{ on = "equator", components = "y" }}]
"""


def untested_modes(folder):
    """Print the table of splits, and yield its summary. Each figure is (name, value, target or None)."""
    rows = []
    for sample in public_materials.splits(folder):
        ours = splits.held_out(sample)
        rows.append((sample.name, ours.error, splits.of_law(textbook.tube, sample), *ours[1:3]))
    header = [
        "Fitted on → predicted",
        "Error, %",
        "Extended tube, %",
        "Coverage, %",
        "Deviation / error",
    ]
    harness.table(header, [(name, 100 * a, 100 * b, 100 * c, d) for name, a, b, c, d in rows])
    errors, tube, coverage, ratios = np.transpose([row[1:] for row in rows])
    peer = np.exp(np.log(tube).mean())
    yield "Untested modes: the extended tube's geometric mean", peer, None
    yield "Untested modes: geometric mean", np.exp(np.log(errors).mean()), 0.75 * peer
    yield "Untested modes: the worst", errors.max(), 0.273  # As at commit 08383ad.
    yield "Untested modes: Treloar's pure shear from the other two", errors[1], 0.025
    yield "Untested modes: points outside the 95 % band", 1 - coverage.mean(), 0.12
    yield "Untested modes: the same, in the worst split", 1 - coverage.min(), 0.3
    yield "Untested modes: standard deviation over error, median", np.median(ratios), 2.5


def skin(folder):
    """Yield the mean error on the four strip tests of pig skin, by Fung's law and by the model."""
    errors = []
    for sample in public_materials.pig_skins(folder):
        model = splits.trained(sample)
        for strip in (sample.held_out[:2], sample.held_out[2:]):
            ours = textbook.error(splits.predicted(model.curve, strip), strip)
            errors.append((ours, splits.of_law(textbook.fung, sample, strip)))
    ours, theirs = np.mean(errors, axis=0)
    yield "Pig skin: the strips by Fung's law", theirs, None
    yield "Pig skin: the strips", ours, theirs


def solved(out, name, case):
    """Run a case with `hyperkrig-solve`, and return its summary."""
    (out / f"{name}.toml").write_text(f'{case}[output]\nfolder = "{name}"\n')
    solver = Path(sys.executable).with_name("hyperkrig-solve")
    subprocess.run([solver, out / f"{name}.toml"], check=True, stdout=subprocess.DEVNULL)
    return json.loads((out / name / "summary.json").read_text())


def silicones(folder, out):
    """Fit each silicone to its one curve, and inflate it as a thick sphere to 1.5 times its inner radius."""

    def ring(r, t):
        return (1 + r) * np.cos(np.pi / 2 * t), (1 + r) * np.sin(np.pi / 2 * t)

    write_mesh(out / "sphere.msh", ring, (6, 6), ("inner", None, "equator", "pole"), order=2)
    for path in sorted(folder.glob("*.csv")):
        model = hk.train(hk.read(path, mode="uniaxial"), hk.Isotropic(), incompressible=True)
        model.save(out / "silicone.npz")
        ratio = np.divide(
            *(model.curve(m, 2, measure="nominal") for m in ("equibiaxial", "uniaxial"))
        )
        yield f"{path.stem}: equibiaxial over uniaxial stress at 2, less one", ratio - 1, 4.0
        x = np.linspace((1 + (1.5**3 - 1) / 8) ** (1 / 3), 1.5, 400)
        pressure = np.trapezoid(
            2 * model.curve("equibiaxial", x, measure="nominal") / (x**3 - 1), x
        )
        moved = solved(out, "silicone", SPHERE.format(pressure))["probes"]["wall"][0]
        yield (
            f"{path.stem}: an inflated sphere against the closed form",
            abs(moved / 0.5 - 1),
            0.005,
        )


def foam(folder):
    """Yield the figures of a foam whose lateral stretches stay 1. It was sheared at a compression to 0.8."""
    curves = {
        name: np.loadtxt(folder / f"foam_{name}.csv", delimiter=",", skiprows=1).T
        for name in ("UC", "UT", "SS")
    }
    compression, tension = (
        hk.Data.from_curve("uniaxial", *curves[name], measure="nominal", lateral=1, name=name)
        for name in ("UC", "UT")
    )

    def error(model, name, mode, **options):
        x, y = curves[name]
        fitted = model.curve(mode, x, measure="nominal", **options)
        return np.linalg.norm(fitted - y) / np.linalg.norm(y)

    model = hk.train(compression, hk.Isotropic())
    ratio = model.curve("uniaxial", 1.1, measure="nominal") / np.interp(1.1, *curves["UT"])
    yield "Foam from compression: that curve (fitted)", error(model, "UC", "uniaxial"), 0.08
    yield "Foam from compression: stress at 1.1 over the measured one", ratio, 3.0
    model = hk.train(compression + tension, hk.Isotropic())
    shear = error(model, "SS", "simple_shear", axes="yx", prestretch=(1, 0.8, 1))
    yield "Foam from tension and compression: shear", shear, 0.1


def lattice(folder, out):
    """Yield the errors of a cubic lattice on three held-out paths, and solve a cube of it."""

    def read(*names):
        return hk.read(*(folder / f"X_{name}.txt" for name in names), columns="F, P")

    model = hk.train(read("uniaxial", "biaxial", "planar", "shear", "volumetric"), hk.Cubic())
    model.save(out / "lattice.npz")
    for name, target in (("test1", 0.03), ("test2", 0.03), ("test3", 0.15)):
        data = read(name)
        inside = model.in_domain(data.C)
        band = np.linalg.norm(data.F @ model.stress_std(data.C)) / np.linalg.norm(data.stress)
        yield f"X lattice: {name}", relative_error(model, data, False), target
        yield f"X lattice: {name}, its own standard deviation", band, None
        yield f"X lattice: {name}, rows outside the domain", 1 - inside.mean(), None
    summary = solved(out, "lattice", CUBE)
    yield "X lattice: a clamped cube pulled by 15 %, points outside", summary["share_outside"], None


def myocardium(folder, out):
    """Yield the errors of an orthotropic fit to six simple shears."""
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
        *untested_modes(folder),
        *skin(folder),
        *silicones(folder / "silicones", out),
        *foam(folder / "foam"),
        *lattice(folder / "lattice_X", out),
        *myocardium(folder / "myocardium_dokos2002", out),
    ]
    rows = [
        [name, f"{100 * value:.1f} %", f"{100 * target:g} %" if target else ""]
        for name, value, target in figures
    ]
    harness.table(["", "Measured", "Target"], rows)
    return any(target and not 0 <= value <= target for _, value, target in figures)


if __name__ == "__main__":
    sys.exit(main())
