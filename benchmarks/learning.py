"""Learning during a solve, against a one-shot design of as many samples. See docs/oracles.md."""

import harness  # isort: skip

import runpy
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import hyperkrig as hk
import jobs

TISSUE = harness.ROOT / "demos/fibre_tube/run.py"
COOK = hk.laws.NeoHooke(mu=0.4225, kappa=0.915417)
CASES = {
    "Cook's membrane": ("cook", "rubber", COOK.stress, hk.Isotropic()),
    "Cook's membrane, Ogden's law": ("cook", "rubber", hk.laws.Ogden().stress, hk.Isotropic()),
    "Fibre tube": (
        "fibre_tube",
        "tissue",
        runpy.run_path(str(TISSUE))["tissue"],
        hk.TransverselyIsotropic(),
    ),
}


def compare(folder, name):
    """Return a table row: the oracle's calls, and the errors of active learning and of two one-shot
    designs.

    The reference is a model from 500 samples, which matches the law's UFL twin (see the tests).
    """
    demo, file, law, symmetry = CASES[name]
    case = (
        (harness.ROOT / "demos" / demo / "case.toml")
        .read_text()
        .replace("../../meshes", str(jobs.MESHES))
    )

    def solve(material):
        summary = jobs.solve(folder, case.replace(f'model = "results/{file}.npz"', material))
        return np.array(*summary["probes"].values()), summary

    def one_shot(n, delta):
        C = hk.sample(symmetry, n, delta)
        hk.train(hk.Data(C=C, S=law(C)), symmetry).save(folder / "model.npz")
        return solve('model = "model.npz"')[0]

    sys.modules["benchmark"] = SimpleNamespace(law=law)  # The jobs run in this process.
    (folder / "law.py").write_text(
        "import benchmark\ndef stress(F):\n    return benchmark.law((F.T @ F)[None])[0]"
    )
    learned, summary = solve(
        f'oracle = {{ function = "law.py:stress", measure = "S", symmetry = "{symmetry.name}" }}'
    )
    calls, true = summary["oracles"][0]["calls"], one_shot(500, 0.25)
    errors = [
        np.linalg.norm(u - true) / np.linalg.norm(true)
        for u in (learned, one_shot(calls, 0.175), one_shot(calls, 0.02))
    ]
    return [name, calls, *(f"{error:.0e}" for error in errors)]


rows = []
for name in CASES:
    with tempfile.TemporaryDirectory() as folder:
        rows.append(compare(Path(folder), name))
harness.table(["Case", "Calls", "Learning", "One shot, δ = 0.175", "One shot, δ = 0.02"], rows)
