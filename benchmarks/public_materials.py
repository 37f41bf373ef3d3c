"""The public data sets as lab curves, and the fifteen ways to predict a mode that was not tested."""

import warnings
from dataclasses import replace

import numpy as np

import hyperkrig as hk
from random_laws import Sample
from textbook import Curve

MODES = {"UT": "uniaxial", "ET": "equibiaxial", "PS": "pure_shear"}
_TWO_FILES = "stretch.txt", "stress.txt"


def _three_modes(folder):
    return {
        key: [Curve(mode, *np.loadtxt(folder / key / "stress_stretch.txt").T[::-1])]
        for key, mode in MODES.items()
    }


def _held(folder, second):
    """Return both stresses of a test in which the second stretch is held."""
    curves = []
    for column, name in enumerate(("stretch_1.txt", "stretch_1_2.txt")):
        x, stress = np.loadtxt(folder / name), np.loadtxt(folder / f"stress_{column + 1}.txt")
        curves.append(Curve("biaxial", np.c_[x, np.full(len(x), second)], stress, column))
    return curves


def _one_column_a_file(folder):
    tests = {
        key: [Curve(MODES[key], *(np.loadtxt(folder / key / name) for name in _TWO_FILES))]
        for key in ("UT", "ET")
        if (folder / key).exists()
    }
    for test in sorted(folder.glob("BT/*")):
        second = float(test.name.removeprefix("lambda_").replace("d", "."))
        tests["biaxial"] = tests.get("biaxial", []) + _held(test, second)
    return tests | ({"PS": _held(folder / "PS", 1.0)} if (folder / "PS").exists() else {})


def _brain(folder):
    tension, compression, (shear, stress) = (
        np.loadtxt(next((folder / name).iterdir()), delimiter=",").T
        for name in ("uniaxial_tension", "compression", "simple-shear")
    )
    x = (shear / 2 + np.sqrt(1 + shear**2 / 4))[shear > 0]
    return {
        "tension": [Curve("uniaxial", *tension)],
        "compression": [Curve("uniaxial", *compression)],
        "shear": [Curve("pure_shear", x, stress[shear > 0] * (1 + x**-2))],
    }


_OF_THREE = [["UT"], ["UT", "ET"], ["UT", "PS"]]
MATERIALS = {
    "Treloar": ("treloar1944", _three_modes, _OF_THREE),
    "Kawabata": ("kawabata1981_three_modes", _three_modes, _OF_THREE),
    "Meunier": ("meunier2008", _three_modes, _OF_THREE),
    "James": ("james1975", _one_column_a_file, [["UT"]]),
    "Kawamura": ("kawamura2001", _one_column_a_file, [["UT"], ["UT", "ET"]]),
    "Katashima": ("katashima2012", _one_column_a_file, [["ET"]]),
    "Cortex": ("brain_cortex", _brain, [["tension", "compression"]]),
    "Corona radiata": ("brain_corona_radiata", _brain, [["tension", "compression"]]),
}
"""The isotropic, incompressible materials: the folder, its reader, and the tests that each split fits."""


def splits(folder):
    """Return the fifteen splits. Each name starts with its material's and a colon."""
    found = []
    for material, (own, read, choices) in MATERIALS.items():
        tests = read(folder / own)
        for fitted in choices:
            others = [key for key in tests if key not in fitted]
            name = f"{material}: {', '.join(fitted)} → {', '.join(others)}"
            curves = ([curve for key in keys for curve in tests[key]] for keys in (fitted, others))
            found.append(Sample(name, "rubber", *curves))
    return found


def pig_skins(folder):
    """Return the two specimens of skin, each with its two strip tests held out."""

    def curves(specimen, *protocols):
        for protocol in protocols:
            table = np.loadtxt(folder / f"pig_skin/{specimen}S1_{protocol}.csv", delimiter=",")
            for k in (0, 1):
                yield Curve("biaxial", table[:, ::2], table[:, 1 + 2 * k], k, name=protocol)

    protocols = ("OffX", "OffY", "Equibiaxial"), ("StripX", "StripY")
    return [
        Sample(
            f"Pig skin {own}: three tests",
            "fibred",
            *([*curves(own, *p)] for p in protocols),
            hk.Orthotropic(),
        )
        for own in ("P12AC1", "P12BC2")
    ]


def foam_splits(folder):
    """Return the foam, with its tension held out."""
    compression, tension = (
        Curve("uniaxial", *np.loadtxt(path, delimiter=",", skiprows=1).T, foam=True)
        for path in sorted(folder.glob("foam/foam_U?.csv"))
    )
    return [Sample("Foam: UC → UT", "foam", [compression], [tension])]


def _cleaned(data, **options):
    """Return the curve that training keeps of a machine's export."""
    with warnings.catch_warnings(action="ignore"):
        kept = hk.train(data, hk.Isotropic(), incompressible=True, **options).data
    return Curve("uniaxial", kept.F[:, 0, 0], kept.stress[:, 0, 0])


def whole(folder):
    """Return every public set of lab curves with all its tests measured, and the splits' own parts."""
    found = splits(folder)
    for material, (own, read, _) in MATERIALS.items():
        curves = [curve for test in read(folder / own).values() for curve in test]
        found.append(Sample(f"{material}: all", "rubber", curves, []))
    for skin in pig_skins(folder):
        everything = skin.measured + skin.held_out
        found += [
            skin,
            replace(
                skin, name=skin.name.replace("three tests", "all"), measured=everything, held_out=[]
            ),
        ]
    for path in sorted(folder.glob("silicones/*.csv")):
        found.append(Sample(path.stem, "rubber", [_cleaned(hk.read(path, mode="uniaxial"))], []))
    [foam] = foam_splits(folder)
    found += [foam, Sample("Foam: all", "foam", foam.measured + foam.held_out, [])]
    path = folder / "myocardium_dokos2002/dokos_shear_experiment.csv"
    rows = np.genfromtxt(path, delimiter=",", names=True, dtype=None)
    shears = [
        Curve("simple_shear", own["x"], own["y"], axes=axes.translate(str.maketrans("fsn", "xyz")))
        for axes in np.unique(rows["mode"])
        for own in [np.sort(rows[rows["mode"] == axes], order="x")]
    ]
    return [*found, Sample("Heart muscle", "fibred", shears, [], hk.Orthotropic())]
