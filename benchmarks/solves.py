"""Whole 3D solves: against plain UFL, on two ranks, and from 100,000 to 1,000,000 unknowns.

Each measurement runs in a process of its own. Compiling is left out of every time.
"""

import harness  # isort: skip

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

SMALL, LARGE = 32, 69
TUTORIAL = 'linear = "direct", petsc = { snes_atol = 1e-8, snes_rtol = 1e-8, snes_stol = 1e-8 }'


def measure(kind, cells):
    import blocks  # isort: skip

    from dolfinx import fem

    from hyperkrig_fem.job.newton import Newton
    from hyperkrig_fem.job.stepping import march

    job = blocks.structure(cells, solver=TUTORIAL * (kind == "tutorial"))
    harness.pin(job.comm.rank)
    result = {"unknowns": job.unknowns.count, "material": 0.0}
    if kind == "refresh":
        job.unknowns.w.interpolate(lambda x: 0.05 * x[[1, 2, 0]] ** 2)
        plain = blocks.forms(job.unknowns.w, blocks.tutorial_law, 2, "default")[0]

        def peer():
            fem.assemble_vector(plain)
            job.comm.Barrier()

        result |= harness.race({"refresh": job.update, "peer": peer}, rounds=30)
        return result if job.comm.rank == 0 else None
    if kind != "learned":
        blocks.in_plain_ufl(job, "default" if kind == "tutorial" else kind)
    update = job.update

    def timed_update():
        start = time.perf_counter()
        update()
        result["material"] += time.perf_counter() - start

    job.update, start = timed_update, time.perf_counter()
    newton = Newton(job, bool)
    iterations = sum(step.iterations for step in march(job, newton, 0.0, bool))
    result |= {"seconds": time.perf_counter() - start, "iterations": iterations}
    newton.close()
    result["bytes"] = [8 * region.material._state.ufl_shape[0] + 4 for region in job.regions]
    return result | {"MiB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10}


def launch(kind, cells, ranks=1):
    command = [
        Path(sys.executable).with_name("mpiexec"),
        "-n",
        ranks,
        sys.executable,
        __file__,
        kind,
        cells,
    ]
    return json.loads(
        subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE).stdout
    )


def main():
    subprocess.run(
        [sys.executable, "-c", "import blocks; blocks.train()"],
        cwd=Path(__file__).parent,
        check=True,
    )
    print(harness.hardware())
    pairs = [[launch("refresh", SMALL, ranks) for ranks in (1, 2)] for _ in range(5)]
    one, two = (
        {key: min(run[key] for run in runs) for key in runs[0]} for runs in zip(*pairs, strict=True)
    )
    labels = {"refresh": "The material's refresh", "peer": "Plain UFL's residual"}
    harness.table(
        ["", "One rank (s)", "Speed-up on two"],
        [[label, one[key], one[key] / two[key]] for key, label in labels.items()],
    )
    kinds = ("learned", "default", "native")
    rounds = [{kind: launch(kind, SMALL) for kind in kinds} for _ in range(2)]
    runs = {kind: min((r[kind] for r in rounds), key=lambda r: r["seconds"]) for kind in kinds}
    ours, large = runs["learned"], launch("learned", LARGE)
    rows = [
        [
            r["unknowns"],
            r["seconds"] / r["iterations"],
            round(r["MiB"]),
            f"{r['material'] / r['seconds']:.1%}",
        ]
        for r in (ours, large)
    ]
    harness.table(["Unknowns", "s an iteration", "Peak (MiB)", "Material"], rows)
    print(f"{ours['bytes'][0]} bytes for each quadrature point.\n")
    runs["tutorial"] = launch("tutorial", SMALL)
    harness.table(
        ["Solve", "s", "Iterations", "Ratio"],
        [
            [k, r["seconds"], r["iterations"], r["seconds"] / ours["seconds"]]
            for k, r in runs.items()
        ],
    )


if __name__ == "__main__":
    if not sys.argv[1:]:
        main()
    elif result := measure(sys.argv[1], int(sys.argv[2])):
        print(json.dumps(result))
