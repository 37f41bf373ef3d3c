"""From three lab curves to a solved part. docs/lab-curves.md explains the commands."""

import subprocess
from pathlib import Path

HERE = Path(__file__).parent
COMMANDS = [
    "hyperkrig train --incompressible -o results/rubber.npz --curve uniaxial uniaxial.csv "
    "--curve equibiaxial equibiaxial.csv --curve pure_shear pure_shear.csv",
    "hyperkrig check results/rubber.npz",
    "hyperkrig-solve case.toml",
]

(HERE / "results").mkdir(exist_ok=True)
for command in COMMANDS:
    print(f"\n$ {command}", flush=True)
    if status := subprocess.run(command.split(), cwd=HERE).returncode:
        raise SystemExit(status)
