"""From a composite's unit cell to a solved part, then a check against fresh cell solves."""

import subprocess
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

import hyperkrig as hk
import hyperkrig_fem

HERE = Path(__file__).parent

if status := subprocess.run(["hyperkrig-solve", "case.toml"], cwd=HERE).returncode:
    raise SystemExit(status)

# The part's states: the mean F of 30 cells, from the displacements at their eight corners.
piece = ElementTree.parse(max((HERE / "results/steps").glob("*/*.vtu")))
X, u, cells = (
    np.array(piece.find(path).text.split(), dtype=float)
    for path in (".//Points/DataArray", ".//*[@Name='displacement']", ".//*[@Name='connectivity']")
)
corners = np.random.default_rng(0).permutation(cells.astype(int).reshape(-1, 27)[:, :8])[:30]
X, u = (
    x - x.mean(axis=1, keepdims=True)
    for x in (X.reshape(-1, 3)[corners], u.reshape(-1, 3)[corners])
)
F = np.eye(3) + (np.linalg.pinv(X) @ u).mT

oracle = tomllib.loads((HERE / "case.toml").read_text())["material"][0]["oracle"]
phases = {name: hk.laws.named(p["law"], **p["parameters"]) for name, p in oracle["phases"].items()}
cell = hyperkrig_fem.UnitCell(HERE / oracle["cell"], phases)
fresh = np.array([cell(f) for f in F])
learned = F @ hk.load(HERE / "results/oracle-1/model.npz").stress(F.mT @ F)
errors = np.linalg.norm(learned - fresh, axis=(1, 2)) / np.linalg.norm(fresh, axis=(1, 2))
print(f"Largest error at 30 states that training never saw: {100 * errors.max():.2g} %")
