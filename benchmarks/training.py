"""Time and peak memory of training, from 10,000 to 100,000 samples. Each runs in a process of its own."""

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
    harness.pin()
    C = reference.random_C(n, seed=2)
    data = hk.Data(C=C, S=getattr(reference, law)(C))
    hk.train(data[:70], LAWS[law], **METHODS[method])  # Loads the kernels.
    start = time.perf_counter()
    model = hk.train(data, LAWS[law], **METHODS[method])
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    return seconds, round(peak), f"{reference.error(model, getattr(reference, law)):.1e}"


if __name__ == "__main__":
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
