"""Train one model with its fibre along x, then wind it round a tube.

The stresses are synthetic, from ψ = ½ (I1 − 3) − ln J + 5 (J − 1)² + ⅓ (exp(3 (I4 − 1)²) − 1).
"""

import subprocess
from pathlib import Path

import numpy as np

import hyperkrig as hk

HERE = Path(__file__).parent


def tissue(C):
    J, strain = np.sqrt(np.linalg.det(C))[:, None, None], C[:, :1, :1] - 1
    matrix = np.eye(3) + (10 * J * (J - 1) - 1) * np.linalg.inv(C)
    return matrix + 4 * strain * np.exp(3 * strain**2) * np.diag([1, 0, 0])


if __name__ == "__main__":
    symmetry = hk.TransverselyIsotropic(fibre=(1, 0, 0))
    C = hk.sample(symmetry, n=500, delta=0.2)
    (HERE / "results").mkdir(exist_ok=True)
    hk.train(hk.Data(C=C, S=tissue(C)), symmetry).save(HERE / "results/tissue.npz")
    raise SystemExit(subprocess.run(["hyperkrig-solve", "case.toml"], cwd=HERE).returncode)
