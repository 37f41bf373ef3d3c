"""From cyclic lab curves to the hysteresis loop of a rubber mount, with its band."""

import json
import sys
from pathlib import Path

HERE = Path(__file__).parent
sys.path.append(str(HERE.parent))
from commands import run  # noqa: E402

TESTS = ("tension_slow", "tension_fast", "compression", "relaxation")
curves = " ".join(f"--curve uniaxial {name}.csv" for name in TESTS)
run(
    HERE,
    f"hyperkrig train --incompressible --viscoelastic --mullins -o results/rubber.npz {curves}",
    "hyperkrig-solve case.toml",
)
summary = json.loads((HERE / "results/summary.json").read_text())
print(f"\nThe mount has dissipated {summary['dissipated_energy']:.0f} N mm.")
print("Its loop is in results/force_displacement.png.")
