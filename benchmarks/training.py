"""Time of sampling and training at the usual sizes, and its growth and memory up to 100,000 samples."""

import harness  # isort: skip

import math
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import hyperkrig as hk
import reference

LAWS = {"ogden": hk.Isotropic(), "exponential_fibre": hk.TransverselyIsotropic(reference.FIBRE)}
METHODS = {"energy": {}, "smooth local GP": {"method": "coefficients", "local": "smooth"}}


def measure(law, method, n):
    """Return the seconds, the peak memory in MiB and the error of training on n samples."""
    harness.pin()
    C = reference.random_C(n, seed=2)
    data = hk.Data(C=C, S=getattr(reference, law)(C))
    hk.train(data[:70], LAWS[law], **METHODS[method])  # Loads the kernels.
    start = time.perf_counter()
    model = hk.train(data, LAWS[law], **METHODS[method])
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    return seconds, round(peak), f"{reference.error(model, getattr(reference, law)):.1e}"


def usual(law, symmetry, n):
    """Return a table row with the seconds that sampling and training take for n samples."""
    harness.pin()
    warm = hk.sample(hk.Isotropic(), 9, 0.1), hk.sample(symmetry, 9, 0.1)  # Loads the kernels.
    hk.train(hk.Data(C=warm[0], S=reference.ogden(warm[0])), hk.Isotropic())
    start, C = time.perf_counter(), hk.sample(symmetry, n, 0.175)
    middle, _ = time.perf_counter(), hk.train(hk.Data(C=C, S=getattr(reference, law)(C)), symmetry)
    return [law, n, middle - start, time.perf_counter() - middle]


if __name__ == "__main__":
    sizes = zip([*LAWS.items(), ("two_families", hk.Orthotropic())], (275, 500, 1000), strict=True)
    harness.table(
        ["Law", "Samples", "Sampling (s)", "Training (s)"], [usual(*a, n) for a, n in sizes]
    )
    rows = []
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for law in LAWS:
            for method in METHODS:
                small, large = (
                    pool.submit(measure, law, method, n).result() for n in (10_000, 100_000)
                )
                rows.append([law, method, small[0], large[0], large[0] / small[0], *large[1:]])
    print(
        f"{harness.hardware()}. Growth as n log n would be {10 * math.log(1e5) / math.log(1e4):.1f}."
    )
    harness.table(
        ["Law", "Method", "10,000 (s)", "100,000 (s)", "Growth", "Peak (MiB)", "Error"], rows
    )
