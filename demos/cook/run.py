"""Sample, train, and solve Cook's membrane on two ranks, with the commands a user would type.

The stresses are synthetic, from the neo-Hookean law of the benchmark by Pelteret & McBride (2016).
"""

import json
import subprocess
from pathlib import Path

HERE = Path(__file__).parent
PUBLISHED = 14.74
COMMANDS = [
    "hyperkrig sample -n 275 --delta 0.175 --law neo_hooke mu=0.4225 kappa=0.915417 -o results/data.csv",
    "hyperkrig train results/data.csv -o results/rubber.npz",
    "mpiexec -n 2 hyperkrig-solve case.toml",
]

(HERE / "results").mkdir(exist_ok=True)
for command in COMMANDS:
    print(f"\n$ {command}", flush=True)
    if status := subprocess.run(command.split(), cwd=HERE).returncode:
        raise SystemExit(status)

tip = json.loads((HERE / "results/summary.json").read_text())["probes"]["tip"][1]
print(f"\nTip displacement: {tip:.3f} mm (published: {PUBLISHED} mm)")
print(f"Picture: {HERE / 'results/deformed.png'}")
