"""What the benchmarks share. Import it before NumPy, so that its thread limits take hold."""

import os
import platform
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks/results"
sys.path.append(str(ROOT / "tests"))  # For the laws that are written out independently there.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[name] = "1"
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
os.environ.setdefault("UCX_TLS", "self,sm")


def pin(slot=0):
    """Keep this process on one core."""
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[slot % len(cores)]})


def hardware():
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    name, flags = (
        next(x.partition(":")[2] for x in lines if x.startswith(k)) for k in ("model name", "flags")
    )
    width = "AVX-512" if "avx512f" in flags else "AVX2" if "avx2" in flags else "SSE"
    return f"{name.strip()} ({width}), {os.cpu_count()} cores, Python {platform.python_version()}"


def race(entrants, rounds=7):
    """The best time of each function, after a warm-up. They take turns, so drift hits all alike."""
    best = dict.fromkeys(entrants, float("inf"))
    for number in range(rounds + 1):
        for name, work in entrants.items():
            start = time.perf_counter()
            work()
            if number:
                best[name] = min(best[name], time.perf_counter() - start)
    return best


def table(header, rows):
    """Print a Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        print(
            "|",
            " | ".join(f"{x:.3g}" if isinstance(x, float) else str(x) for x in row),
            "|",
            flush=True,
        )
    print()
