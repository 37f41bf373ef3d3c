"""Materials with memory on public and on synthetic histories, beside the usual laws fitted in the same run.

    python benchmarks/memory.py [DATA]

DATA is the folder of public data; see docs/accuracy.md. Without it, only the synthetic laws are run. The exit
status is 1 if a target is missed.
"""

import harness  # isort: skip

import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openpyxl
from scipy.optimize import least_squares
from scipy.special import erf

import histories
import hyperkrig as hk


class History(NamedTuple):
    mode: str
    x: np.ndarray
    stress: np.ndarray
    time: np.ndarray | None = None

    def data(self, name):
        return hk.Data.from_curve(*self[:3], measure="nominal", time=self.time, name=name)

    def error(self, predicted):
        return np.linalg.norm(predicted - self.stress) / np.linalg.norm(self.stress)


def peer_stress(history, c, prony=(), softening=None):
    """Return the stress of Yeoh's law, with Simo's Prony series or Ogden and Roxburgh's softening."""
    x = np.append(history.mode != "simple_shear", history.x)
    if history.mode == "simple_shear":
        F = np.eye(3) + x[:, None, None] * np.outer([0, 1, 0], [1, 0, 0])
    else:
        F = histories.principal(history.mode, x)[:, None] * np.eye(3)
    C = F.mT @ F
    e = np.trace(C, axis1=1, axis2=2)[:, None, None] - 3
    S = 2 * (c[0] + 2 * c[1] * e + 3 * c[2] * e**2) * (np.eye(3) - (1 + e / 3) * np.linalg.inv(C))
    if len(prony):
        S = S + histories.convolved(S, np.append(0, history.time), prony)
    if softening is not None:
        W, (depth, m, beta) = c[0] * e + c[1] * e**2 + c[2] * e**3, softening
        most = np.maximum.accumulate(W)
        S = S * (1 - depth * erf((most - W) / (m + beta * np.abs(most))))
    true = (F @ S @ F.mT)[1:]
    return (
        true[:, 0, 1] if history.mode == "simple_shear" else (true[:, 0, 0] - true[:, 2, 2]) / x[1:]
    )


def fitted_peer(tests):
    """Fit Yeoh's law with three Prony terms, or with softening if the tests have no times."""
    size, timed = max(np.abs(test.stress).max() for test in tests), tests[0].time is not None

    def law(p, test):
        if timed:
            return peer_stress(test, size * p[:3], np.exp(p[3:].clip(-20, 20)).reshape(3, 2))
        return peer_stress(test, size * p[:3], softening=(p[3], size * np.exp(p[4]), p[5] ** 2))

    longest = np.log(max(test.time[-1] for test in tests)) if timed else 0
    rest = [0, longest - 5, -1, longest - 3, -1, longest - 1] if timed else [0.5, -1, 0.3]
    fit = least_squares(
        lambda p: np.concatenate([law(p, test) - test.stress for test in tests]) / size,
        [0.1, 0, 0, *rest],
        x_scale="jac",
        max_nfev=40,
    )
    return lambda test: law(fit.x, test)


def scores(fitted, held_out):
    """Return the mean error of the fit and of the prediction, the band's coverage, and the peer's error."""
    timed = fitted[0].time is not None
    data = sum(test.data(f"test {k}") for k, test in enumerate(fitted))
    model = hk.train(
        data, hk.Isotropic(), incompressible=True, viscoelastic=timed, mullins=not timed
    )
    own, other = (
        np.mean([histories.score(model, t.stress, t.mode, t.x, t.time) for t in tests], axis=0)
        for tests in (fitted, held_out)
    )
    peer = fitted_peer(fitted)
    return own[0], *other, np.mean([test.error(peer(test)) for test in held_out])


def loop(path):
    """Return a tensile loop whose file's name ends in its rate."""
    x, stress = np.loadtxt(path.read_text().replace(",", " ").splitlines()).T
    rate = float(path.stem.rpartition("_")[2])
    return History("uniaxial", x, stress, np.cumsum(np.abs(np.diff(x, prepend=1))) / rate)


def public(folder):
    """Yield a name, the `scores`, and whether they meet their targets."""
    loops = [loop(path) for path in sorted(folder.glob("vhb4910_hossain/*/*.txt"))]
    found = scores(loops[-2:], loops[:-2])
    yield (
        "VHB 4910: nine loops from two",
        found,
        found[0] <= 0.02 and found[1] <= 0.085 <= 0.85 <= found[2],
    )
    for celsius in (0, 20, 40, 60, 80):
        loops = {p.stem: loop(p) for p in sorted(folder.glob(f"vhb4905_liao/{celsius}.0/*.txt"))}
        fitted = [loops.pop(key) for key in ("4_0.03", "4_0.1")]
        yield (
            f"VHB 4905 at {celsius} °C: the others from two",
            scores(fitted, list(loops.values())),
            None,
        )

    tests = {}
    for path in sorted(folder.glob("adhesive_shear/*.xlsx")):
        table = np.array(list(openpyxl.load_workbook(path, data_only=True).active.values), float)
        tests[path.stem[-1]] = History("simple_shear", *table[:, [4, 3, 0]].T)
    for key, test in tests.items():
        found = scores([other for other in tests.values() if other is not test], [test])
        yield f"Adhesive: rate {key} from the other two", found, found[1] <= found[3]

    tests = {}
    for name, mode in (("uniaxial",) * 2, ("shear", "pure_shear"), ("biaxial", "equibiaxial")):
        paths = (
            folder / f"mullins_three_modes/{name}_{way}.csv" for way in ("loading", "unloading")
        )
        tests[mode] = History(
            mode, *np.vstack([np.loadtxt(p, delimiter=",", skiprows=1) for p in paths]).T
        )
    for mode, test in tests.items():
        found = scores([test], [other for other in tests.values() if other is not test])
        yield (
            f"Softening rubber: two modes from {mode.replace('_', ' ')}",
            found,
            found[1] <= found[3],
        )


def synthetic():
    """Yield each law's errors on an unseen history, and on the same 1,000 times as fast and as slow."""
    for name, (law, most) in histories.LAWS.items():
        data = histories.measured(law, histories.programme(most))
        model = hk.train(data, hk.Isotropic(), incompressible=True, viscoelastic=True, mullins=True)
        x, t = histories.unseen(most)
        found = [
            histories.score(
                model, histories.stress(law, "uniaxial", x, k * t), "uniaxial", x, k * t
            )
            for k in (1, 1e-3, 1e3)
        ]
        met = found[0][0] <= (0.08 if "Boyce" in name else 0.03) and model.has_memory == (
            name != "Elastic"
        )
        yield name, np.ravel(found), met


def main():
    warnings.simplefilter("ignore", UserWarning)
    columns = ["Error", "Covered", "Faster: error", "Covered", "Slower: error", "Covered"]
    parts = [(columns, synthetic())]
    if sys.argv[1:]:
        parts.append((["Fit", "Prediction", "Covered", "The peer's"], public(Path(sys.argv[1]))))
    missed = False
    for header, found in parts:
        rows = list(found)
        words = {True: "met", False: "missed", None: ""}
        lines = [[name, *(f"{100 * x:.1f} %" for x in own), words[met]] for name, own, met in rows]
        harness.table(["", *header, "Target"], lines)
        missed |= any(words[met] == "missed" for *_, met in rows)
    return missed


if __name__ == "__main__":
    sys.exit(main())
