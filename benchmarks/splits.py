"""Eight ways to predict a mode that was not tested, on public data, and a peer: the extended tube."""

from itertools import product

import numpy as np
from scipy.optimize import least_squares

import hyperkrig as hk
import rubbers

MODES = {"UT": "uniaxial", "ET": "equibiaxial", "PS": "pure_shear"}
_SECOND = {"uniaxial": -0.5, "equibiaxial": 1, "pure_shear": 0}


def splits(folder):
    """Return, for each split by name, the tests to fit and those to predict.

    A test is (mode, stretch, nominal stress, which of a biaxial test's two stresses that is).
    """
    found = {}
    for name, own in (("Treloar", "treloar1944"), ("Kawabata", "kawabata1981_three_modes")):
        tests = {
            key: (mode, *np.loadtxt(folder / own / key / "stress_stretch.txt").T[::-1], 0)
            for key, mode in MODES.items()
        }
        for fitted in (["UT"], ["UT", "ET"], ["UT", "PS"]):
            others = [key for key in MODES if key not in fitted]
            label = f"{name}: {', '.join(fitted)} → {', '.join(others)}"
            found[label] = [tests[key] for key in fitted], [tests[key] for key in others]

    james, biaxial = folder / "james1975", []
    for test, column in product(sorted((james / "BT").iterdir()), (0, 1)):
        x = np.loadtxt(test / ("stretch_1.txt", "stretch_1_2.txt")[column])
        held = np.full(len(x), float(test.name.removeprefix("lambda_").replace("d", ".")))
        stress = np.loadtxt(test / f"stress_{column + 1}.txt")
        biaxial.append(("biaxial", np.c_[x, held], stress, column))
    tension = (np.loadtxt(james / f"UT/{name}.txt") for name in ("stretch", "stress"))
    found["James: UT → biaxial"] = [("uniaxial", *tension, 0)], biaxial

    tension, compression, (shear, stress) = (
        np.loadtxt(folder / "brain_cortex" / name / "cortex.txt", delimiter=",").T
        for name in ("uniaxial_tension", "compression", "simple-shear")
    )
    x = (shear / 2 + np.sqrt(1 + shear**2 / 4))[shear > 0]
    found["Brain cortex: tension, compression → shear"] = (
        [("uniaxial", *tension, 0), ("uniaxial", *compression, 0)],
        [("pure_shear", x, stress[shear > 0] * (1 + x**-2), 0)],
    )
    return found


def tube(parameters, tests):
    """Return the extended tube's nominal stresses in these tests, by a complex step."""
    energy, stresses = rubbers.tube(*parameters), []
    for mode, x, _, column in tests:
        held = x.T + 0j if mode == "biaxial" else np.array([x, x ** _SECOND[mode]]) + 0j
        held[column] += 1e-30j
        l = np.array([*held, 1 / held.prod(axis=0)])
        stresses.append(energy((l**2).sum(axis=0) - 3, None, l).imag / 1e-30)
    return np.concatenate(stresses)


def fitted_tube(tests):
    """Fit the extended tube by least squares, with Gc, Ge, δ² ≥ 0 and 0 < β ≤ 1, from several starts."""
    measured = np.concatenate([test[2] for test in tests])
    longest = max(np.max(test[1]) for test in tests)
    bounds = [0, 0, 0, 1e-3], [np.inf, np.inf, np.inf, 1]
    starts = product([0.2], [0.2], np.array([0.05, 0.4]) / longest**2, [0.1, 0.9])
    fits = (least_squares(lambda p: tube(p, tests) - measured, x, bounds=bounds) for x in starts)
    return min(fits, key=lambda fit: fit.cost).x


def score(fitted, predicted):
    """Return our error, the tube's, our band's coverage, and the median of our deviation over our error."""
    data = sum(hk.Data.from_curve(*test[:3], measure="nominal") for test in fitted)
    model = hk.train(data, hk.Isotropic(), incompressible=True)
    mean, spread = (
        np.concatenate(
            [f(mode, x, measure="nominal").reshape(len(x), -1)[:, k] for mode, x, _, k in predicted]
        )
        for f in (model.curve, model.curve_std)
    )
    measured = np.concatenate([test[2] for test in predicted])
    ours, theirs = (
        np.linalg.norm(x - measured) / np.linalg.norm(measured)
        for x in (mean, tube(fitted_tube(fitted), predicted))
    )
    error, spread = np.abs(mean - measured)[measured != 0], spread[measured != 0]
    return ours, theirs, np.mean(error <= 1.96 * spread), np.median(spread / error)
