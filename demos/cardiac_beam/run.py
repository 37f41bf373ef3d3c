"""The cardiac beam benchmark, with a model learned from synthetic stresses of Guccione's law."""

import json
import subprocess
from pathlib import Path

import hyperkrig as hk

HERE = Path(__file__).parent

law = hk.laws.Guccione(c=2.0, bf=8.0, bt=2.0, bfs=4.0)
C = hk.sample(law.symmetry, n=300, delta=0.1)
(HERE / "results").mkdir(exist_ok=True)
hk.train(hk.Data(C=C, S=law.stress(C)), law.symmetry).save(HERE / "results/myocardium.npz")
if status := subprocess.run(["hyperkrig-solve", "case.toml"], cwd=HERE).returncode:
    raise SystemExit(status)

tip = json.loads((HERE / "results/summary.json").read_text())["probes"]["tip"]
print(f"Height of the tip: {1 + tip[2]:.3f} mm (reference: 4.17 mm)")
