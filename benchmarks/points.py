"""Time stress and tangent at 100,000 points on one core, beside peers."""

import harness  # isort: skip

from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

import hyperkrig as hk
import reference

POINTS = 100_000

harness.pin()
C = reference.random_C(POINTS)
samples = hk.sample(hk.Isotropic(), 275, 0.175)
model = hk.train(hk.Data(C=samples, S=reference.ogden(samples)), hk.Isotropic())
peer = GaussianProcessRegressor(RBF(1.0), alpha=1e-8, optimizer=None)
peer.fit(hk.sampling.invariants(samples), hk.laws.Ogden().energy(samples))
x = hk.sampling.invariants(C)
times = harness.race(
    {"hyperkrig": lambda: model.stress_and_tangent(C), "scikit-learn": lambda: peer.predict(x)}
)
print(harness.hardware())
harness.table(
    ["", "ns a point", "ratio"],
    [[k, t / POINTS * 1e9, t / times["hyperkrig"]] for k, t in times.items()],
)
