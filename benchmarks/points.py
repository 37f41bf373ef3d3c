"""The time for stress and tangent at 100,000 points on one core, beside other libraries.

It also measures start-up, and how much of the kernel's machine code is vectorised.
"""

import harness  # isort: skip

import compileall
import re
import subprocess
import sys

import felupe
import jax
import numba
import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import hyperkrig as hk
import network
import reference
from hyperkrig.kernels import energy, runtime

POINTS = 100_000


def trained(law, symmetry, n):
    C = hk.sample(symmetry, n, 0.175)
    return hk.train(hk.Data(C=C, S=law(C)), symmetry)


def evaluation(model, fibrous):
    F = reference.random_F(POINTS)
    C, law = F.mT @ F, felupe.NeoHooke(mu=1.0, bulk=10.0)
    last = np.ascontiguousarray(F.reshape(8, -1, 3, 3).transpose(2, 3, 0, 1))  # FElupe's layout
    strain = jax.numpy.asarray(
        reference.six(C - np.eye(3))[:, [0, 3, 5, 4, 2, 1]] / [2, 2, 2, 1, 1, 1]
    )
    x, y = hk.sampling.invariants(C), reference.six(model.data.S)[:, [0, 3, 5]]
    peers = [
        GaussianProcessRegressor(kernel, alpha=1e-6, optimizer=None).fit(
            hk.sampling.invariants(model.data.C), y
        )
        for kernel in (1.0 * kernels.Matern([1.0] * 3, nu=1.5), kernels.RBF(1.0))
    ]
    ours, theirs = (
        model.stress_and_tangent(C),
        (law.gradient([last, None])[0], law.hessian([last, None])[0]),
    )
    times = harness.race(
        {
            "hyperkrig, isotropic": lambda: model.stress_and_tangent(C),
            "hyperkrig, isotropic, `out=`": lambda: model.stress_and_tangent(C, out=ours),
            "hyperkrig, transversely isotropic": lambda: fibrous.stress_and_tangent(C),
            "FElupe's neo-Hooke": lambda: (law.gradient([last, None]), law.hessian([last, None])),
            "FElupe's neo-Hooke, `out=`": lambda: (
                law.gradient([last, None], out=theirs[0]),
                law.hessian([last, None], out=theirs[1]),
            ),
            "JAX network": lambda: jax.block_until_ready(network.tangent_and_stress(strain)),
            "scikit-learn, Matérn 3/2, values only": lambda: peers[0].predict(x),
            "scikit-learn, RBF, values only": lambda: peers[1].predict(x),
            "Only filling fresh arrays of S and D": lambda: np.empty((POINTS, 90)).fill(1),
        }
    )
    base = times["hyperkrig, isotropic"]
    harness.table(
        ["", "ns a point", "Ratio"],
        [[k, round(t / POINTS * 1e9), t / base] for k, t in times.items()],
    )


def machine_code(model):
    """Count the kernel's vector and scalar instructions. It recompiles, as the cache has no listing."""
    fresh = numba.njit(**runtime._OPTIONS)(energy._respond.py_func)
    model.stress(np.eye(3))
    fresh.compile(energy._respond.signatures[0])
    listing = fresh.inspect_asm(fresh.signatures[0])
    packed, scalar = (
        len(re.findall(rf"\tv(?:fn?m\w+|mul|add|sub|div){kind}", listing))
        for kind in (r"pd\t.*[yz]mm", "sd")
    )
    print(f"Arithmetic instructions in the kernel: {packed} on full vectors, {scalar} scalar.\n")


def start_up(model):
    harness.RESULTS.mkdir(exist_ok=True)
    compileall.compile_dir(hk.__path__[0], quiet=1)  # As pip does for the peers.
    model.save(harness.RESULTS / "points.npz")
    scripts = {
        "NumPy, SciPy's linalg and Numba": "import numpy, scipy.linalg, numba",
        "import, load and evaluate": "import numpy, hyperkrig as hk\n"
        "hk.load('points.npz').stress_and_tangent(numpy.eye(3))",
    }
    runs = {
        k: lambda s=s: subprocess.run([sys.executable, "-c", s], cwd=harness.RESULTS, check=True)
        for k, s in scripts.items()
    }
    times = harness.race(runs, rounds=4)
    harness.table(
        ["Start-up", "s", "Ratio"], [[k, t, t / min(times.values())] for k, t in times.items()]
    )


harness.pin()
print(harness.hardware())
model = trained(reference.ogden, hk.Isotropic(), 275)
evaluation(
    model, trained(reference.exponential_fibre, hk.TransverselyIsotropic(reference.FIBRE), 500)
)
start_up(model)
machine_code(model)
