"""Kill a job with SIGKILL at 20 random moments, and restart it on another number of ranks."""

import harness  # isort: skip

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

import jobs
import restarts

os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    jobs.solve(folder, restarts.CASE, ranks=2)
    gaps = [
        np.abs(restarts.kill_and_restart(folder / str(seed), seed) - restarts.probes(folder)).max()
        for seed in range(20)
    ]
harness.table(
    ["Within 1e-8 of the unbroken run", "Largest difference"],
    [[f"{sum(gap < 1e-8 for gap in gaps)} of 20", max(gaps)]],
)
