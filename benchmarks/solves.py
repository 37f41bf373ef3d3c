"""Whole 3D jobs: against MUMPS and plain UFL, on more ranks, and up to 1,000,000 unknowns.

    python benchmarks/solves.py [mumps] [ufl] [robustness] [bars] [checks] [million]

Each job runs in a process of its own, after a tiny one that takes the time to import and compile.
"""

import harness  # isort: skip

import contextlib
import io
import json
import resource
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

PULL = 'fix = [{ on = "xmin" }, { on = "xmax", value = [%s, 0, 0] }]'
RUBBER = {"material": f'model = "{harness.RESULTS}/rubber.npz"', "loads": PULL % 0.5, "degree": 2}
TISSUE = {
    "material": f'model = "{harness.RESULTS}/tissue.npz", fibres = [1, "2 * z - 1", 0]',
    "loads": PULL % 0.2,
    "degree": 2,
}
ITERATIVE, DIRECT = ({"solver": f'linear = "{kind}"'} for kind in ("iterative", "direct"))


def job(cells, **case):
    import blocks  # isort: skip

    from mpi4py import MPI

    from hyperkrig_fem import job as driver
    from hyperkrig_fem.analysis.stability import StabilityTest
    from hyperkrig_fem.cli import main
    from hyperkrig_fem.postprocessing import peaks, recorder
    from hyperkrig_fem.uncertainty.error_bars import ErrorBars

    comm, spent = MPI.COMM_WORLD, {"bars": 0.0, "checks": 0.0}

    def count(part, owner, name):
        method = getattr(owner, name)

        def timed(*arguments, **options):
            start = time.perf_counter()
            result = method(*arguments, **options)
            spent[part] += time.perf_counter() - start
            return result

        setattr(owner, name, timed)

    count("bars", ErrorBars, "add_to")
    count("bars", ErrorBars, "follow")
    count("bars", driver.Job, "assess_uncertainty")
    count("checks", StabilityTest, "unstable_modes")
    count("checks", driver, "check_bulk_modulus")
    count("checks", driver.OverlapCheck, "__init__")
    count("checks", driver.OverlapCheck, "objection")
    count("checks", peaks.Peaks, "of_stress_and_stretch")
    count("checks", recorder, "step_warnings")
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        path = comm.bcast(blocks.write_case(folder, cells, **case))
        start = time.perf_counter()
        assert main([str(path)]) == 0
        seconds = time.perf_counter() - start
        summary = json.loads((path.parent / "results/summary.json").read_text())
        comm.Barrier()
    newton, force = sum(summary["iterations"]), summary["reactions"]
    return {
        "unknowns": summary["unknowns"],
        "seconds": seconds,
        **spent,
        "newton": newton,
        "krylov": sum(summary["linear_iterations"]) / newton,
        "answer": [*next(iter(force.values())), *summary["probes"].get("tip", [])],
    }


def plain(cells, degree, cell_type):
    """The default block as a script: the formula, -O3 -march=native, CG, GAMG and rigid-body modes."""
    import blocks  # isort: skip

    import numpy as np
    import ufl
    from dolfinx import fem
    from dolfinx.fem import petsc

    import twins
    from hyperkrig_fem.solvers.multigrid import near_null_space

    start = time.perf_counter()
    bar = twins.Cantilever(twins.block(cell_type, [cells] * 3, (1.0, 1.0, 1.0)), degree)
    end = ufl.conditional(ufl.FacetNormal(bar.mesh)[0] > 0.5, 1, 0) * ufl.dot(bar.load, bar.v)
    R = blocks.residual(bar.u, blocks.tutorial_law, 2 * degree) - end * ufl.ds(degree=2 * degree)
    options = {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-5, "snes_rtol": 1e-8}
    options |= {"snes_linesearch_type": "none", "pc_gamg_coarse_eq_limit": 1000}
    problem = petsc.NonlinearProblem(
        R,
        bar.u,
        bcs=bar.bcs,
        petsc_options_prefix="plain_",
        petsc_options=options,
        jit_options=blocks.COMPILERS["native"],
    )
    problem.A.setNearNullSpace(near_null_space(bar.V, fem.Function(bar.V)))
    newton = 0
    for share in (0.5, 1.0):
        bar.load.value[:] = share * np.array([500, 0, 150])
        problem.solve()
        assert problem.solver.getConvergedReason() > 0
        newton += problem.solver.getIterationNumber()
    return {"seconds": time.perf_counter() - start, "newton": newton}


def measure(kind, case):
    from mpi4py import MPI

    harness.pin(MPI.COMM_WORLD.rank)
    work, tiny = {"job": job, "plain": plain}[kind], {k: v for k, v in case.items() if k != "mesh"}
    if "mesh" not in case:
        work(**tiny | {"cells": 2})
    result = work(**case) | {
        "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20 * 1.074
    }
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result))


@cache
def _launch(ranks, *arguments):
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks)]
    command = [*launcher, sys.executable, __file__, "--measure", *arguments]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def launch(case, ranks=1, kind="job"):
    return _launch(ranks, kind, json.dumps(case, sort_keys=True))


def mumps():
    rows = []
    for name, case in (("Rubber", RUBBER), ("Tissue", TISSUE)):
        case = case | {"cells": 15 if name == "Rubber" else 14}
        ours, two, theirs = (
            launch(case | ITERATIVE),
            launch(case | ITERATIVE, 2),
            launch(case | DIRECT),
        )
        gap = max(abs(a - b) for a, b in zip(ours["answer"], theirs["answer"], strict=True))
        times = [ours["seconds"], theirs["seconds"], ours["seconds"] / theirs["seconds"]]
        further = [ours["seconds"] / two["seconds"], gap / max(map(abs, theirs["answer"]))]
        rows.append([name, ours["unknowns"], *times, *further, ours["krylov"]])
    header = [
        "",
        "Unknowns",
        "s",
        "MUMPS (s)",
        "Ratio",
        "Gain on two ranks",
        "Difference",
        "Iterations",
    ]
    harness.table(header, rows)


def ufl():
    rows = []
    for name, *mesh in (
        ("Q1", 32, 1, "hexahedron"),
        ("Q2", 16, 2, "hexahedron"),
        ("P2", 16, 2, "tetrahedron"),
    ):
        case = dict(zip(("cells", "degree", "cell_type"), mesh, strict=True))
        ours, theirs = launch(case | ITERATIVE), launch(case, kind="plain")
        times = [ours["seconds"], theirs["seconds"], ours["seconds"] / theirs["seconds"]]
        rows.append([name, ours["unknowns"], *times, f"{ours['newton']}, {theirs['newton']}"])
    harness.table(["", "Unknowns", "s", "Plain UFL (s)", "Ratio", "Newton iterations"], rows)


def unstructured(path, count=2500):
    """Delaunay tetrahedra on a randomly shaken body-centred lattice."""
    import meshio
    import numpy as np
    from scipy.spatial import Delaunay

    n = round((count / 8) ** (1 / 3))
    corners = np.indices([n + 1] * 3).reshape(3, -1).T / n
    x = np.concatenate([corners, (np.indices([n] * 3).reshape(3, -1).T + 0.5) / n])
    x += np.random.default_rng(0).uniform(-0.15, 0.15, x.shape) / n * (x % 1 != 0)
    cells = Delaunay(x).simplices
    flat = np.abs(np.linalg.det(x[cells[:, 1:]] - x[cells[:, :1]])) < 1e-12
    meshio.write(path, meshio.Mesh(x, {"tetra": cells[~flat]}))


def robustness():
    base, path = RUBBER | ITERATIVE | {"cells": 8}, harness.RESULTS / "unstructured.vtu"
    unstructured(path)
    runs = {
        f"κ/μ = {ratio}": launch(
            base | {"material": f"{base['material']}, bulk_modulus = {0.42 * ratio}"}
        )
        for ratio in (10, 1000)
    }
    runs |= {f"Incompressible, {n} rank(s)": launch(base, n) for n in (1, 2, 3)}
    ends = 'xmin = "x == 0", xmax = "x == 1"'
    runs["Unstructured P2"] = launch(base | {"mesh": f'file = "{path}"', "regions": ends})
    bent = 'fix = [{ on = "xmin" }]\ntraction = [{ on = "xmax", value = [0, 0, 1e-4] }]'
    beam = {"mesh": "box = [20, 1, 1], cells = [60, 3, 3]", "loads": bent}
    runs["A 20 × 1 × 1 beam in bending"] = launch(base | beam)
    rows = [[name, run["unknowns"], run["krylov"]] for name, run in runs.items()]
    harness.table(["", "Unknowns", "Linear iterations for each of Newton's"], rows)


def bars():
    """The time spent on error bars and advice, over that of the rest of the same job."""
    rows, probe = [], '\nprobe = [{ name = "tip", at = [0.6, 1, 1] }]'
    solid = {"loads": PULL % 0.15, "degree": 1, "cells": 32}
    for name, case in (("Rubber", RUBBER | {"cells": 15}), ("Compressible Q1", solid)):
        analysis = f'kind = "3d", degree = {case["degree"]}, steps = 10'
        run = launch(
            case
            | {"loads": case["loads"] + probe, "analysis": analysis, "output": "fields = false"}
        )
        rows.append(
            [name, run["unknowns"], run["seconds"], run["bars"] / (run["seconds"] - run["bars"])]
        )
    harness.table(["", "Unknowns", "s", "Added by error bars"], rows)


def checks():
    """The time spent on the checks that are on by default, over that of the rest of the same job."""
    cases = {
        "Rubber": RUBBER | ITERATIVE | {"cells": 15},
        "Rubber, with MUMPS": RUBBER | DIRECT | {"cells": 15},
        "Tissue": TISSUE | ITERATIVE | {"cells": 14},
        "Tissue, with MUMPS": TISSUE | DIRECT | {"cells": 14},
        "Compressible Q1": ITERATIVE | {"cells": 32, "degree": 1, "cell_type": "hexahedron"},
    }
    runs = {name: launch(case) for name, case in cases.items()}
    rows = [[name, r["checks"] / (r["seconds"] - r["checks"])] for name, r in runs.items()]
    harness.table(["", "Added by the checks"], rows)


def million():
    runs = [launch(RUBBER | ITERATIVE | {"cells": cells}) for cells in (15, 34)]
    rows = [
        [r["unknowns"], r["seconds"] / r["newton"], r["newton"], r["krylov"], r["GB"]] for r in runs
    ]
    harness.table(["Unknowns", "s an iteration", "Newton", "Linear iterations", "Peak (GB)"], rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2], json.loads(sys.argv[3]))
    else:
        training = "import blocks; blocks.train(); blocks.train_incompressible()"
        subprocess.run([sys.executable, "-c", training], cwd=Path(__file__).parent, check=True)
        print(harness.hardware())
        for part in (mumps, ufl, robustness, bars, checks, million):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
