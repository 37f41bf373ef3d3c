"""The overhead of small jobs: a further `solve` in one process, and the start of the command.

    python benchmarks/small_jobs.py [further] [leaks] [command]

`leaks` also runs under mpiexec. Times are CPU times, and each figure is the least of several runs.
"""

import harness  # isort: skip

import gc
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc

import hyperkrig as hk
import hyperkrig_fem
from python_cases import free_communicators

STEPS = 5
BEAMS = {
    "2D, quadratic quadrilaterals": ([2.0, 1.0], [8, 7], 2, "quadrilateral"),
    "2D, linear triangles": ([2.0, 1.0], [20, 11], 1, "triangle"),
    "3D, linear hexahedra": ([2.0, 1.0, 1.0], [6, 4, 4], 1, "hexahedron"),
    "3D, quadratic tetrahedra": ([2.0, 1.0, 1.0], [3, 2, 2], 2, "tetrahedron"),
}
"""Cantilevers of about 500 unknowns: the box, the cells, their degree and their type."""
IMPORTS = "import mpi4py.MPI, petsc4py.PETSc, dolfinx.fem.petsc, hyperkrig"
TINY = """
mesh = { box = [1, 1, 1], cells = [2, 2, 2] }
analysis = { kind = "3d", degree = 1, steps = 2 }
material = [{ %s }]
fix = [{ on = "xmin" }, { on = "xmax", value = [0.05, 0, 0] }]
"""
WITHOUT_PICTURES = """
from hyperkrig_fem import cli
from hyperkrig_fem.output import pictures
pictures.draw = lambda *_: None
from hyperkrig_fem.output import folder
folder.next_test = lambda *_: None
raise SystemExit(cli.main())
"""


def case(box, cells, degree, cell_type, load):
    return {
        "mesh": {"box": box, "cells": cells, "cell_type": cell_type},
        "analysis": {
            "kind": ["plane_strain", "3d"][len(box) - 2],
            "degree": degree,
            "steps": STEPS,
        },
        "material": [{"law": "neo_hooke", "parameters": {"mu": 1.0, "kappa": 10.0}}],
        "fix": [{"on": "xmin"}],
        "traction": [{"on": "xmax", "value": [0, load, 0][: len(box)]}],
        "probe": [{"name": "tip", "at": box}],
    }


def script(box, cells, degree, cell_type, load):
    """The same job in plain UFL with MUMPS. Returns its solves' time and iterations, and the tip's motion."""
    d = len(box)
    create = mesh.create_box if d == 3 else mesh.create_rectangle
    domain = create(MPI.COMM_WORLD, [np.zeros(d), np.array(box)], cells, mesh.to_type(cell_type))
    V = fem.functionspace(domain, ("Lagrange", degree, (d,)))
    u, traction = fem.Function(V), fem.Constant(domain, np.zeros(d))
    F = ufl.Identity(d) + ufl.grad(u)
    J, I1 = ufl.det(F), ufl.inner(F, F) + 3 - d
    psi = (J ** (-2 / 3) * I1 - 3) / 2 + 10 / 4 * (J**2 - 1 - 2 * ufl.ln(J))
    end = mesh.locate_entities_boundary(domain, d - 1, lambda x: np.isclose(x[0], box[0]))
    ds = ufl.ds(domain, subdomain_data=mesh.meshtags(domain, d - 1, end, 1))
    rule = 1 if cell_type == "triangle" and degree == 1 else 2 * degree
    energy = psi * ufl.dx(degree=rule) - ufl.dot(traction, u) * ds(1)
    root = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    problem = petsc.NonlinearProblem(
        ufl.derivative(energy, u),
        u,
        bcs=[fem.dirichletbc(np.zeros(d), root, V)],
        petsc_options_prefix="plain_",
        petsc_options=options | {"snes_rtol": 1e-9, "snes_linesearch_type": "none"},
    )
    start, iterations = time.process_time(), 0
    for step in range(1, STEPS + 1):
        traction.value[1] = load * step / STEPS
        problem.solve()
        assert problem.solver.getConvergedReason() > 0
        iterations += problem.solver.getIterationNumber()
    seconds = time.process_time() - start
    tip = np.isclose(V.tabulate_dof_coordinates()[:, :d], box).all(axis=1)
    return seconds, iterations, u.x.array.reshape(-1, d)[tip][0]


def further():
    rows = []
    for name, beam in BEAMS.items():
        ours, theirs = [], []
        for load in np.linspace(0.02, 0.04, 16):
            start = time.process_time()
            result = hyperkrig_fem.solve(case(*beam, load))
            ours.append(time.process_time() - start)
            seconds, iterations, tip = script(*beam, load)
            theirs.append(seconds)
            assert np.allclose(result.summary["probes"]["tip"], tip, atol=1e-7)
        times = [1e3 * min(ours), 1e3 * min(theirs), min(ours) / min(theirs)]
        counts = f"{sum(result.summary['iterations'])} and {iterations}"
        rows.append([name, result.summary["unknowns"], counts, *times])
    titles = ["Unknowns", "Newton iterations", "solve (ms)", "Plain UFL's solves (ms)", "Ratio"]
    harness.table(["", *titles], rows)


def leaks():
    """200 solves with the garbage collector off, so that a reference cycle counts as a leak."""
    box, _, degree, cell_type = BEAMS["2D, quadratic quadrilaterals"]

    def solves(count):
        for i in range(count):
            hyperkrig_fem.solve(case(box, [7 + i % 3, 7], degree, cell_type, 0.02 + 1e-4 * i))
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        return np.array([pages * resource.getpagesize() / 1e6, -free_communicators()])

    solves(10)
    gc.disable()
    before = solves(10)
    growth = solves(200) - before
    gc.enable()
    if MPI.COMM_WORLD.rank == 0:
        harness.table(["", "Memory (MB)", "Communicators"], [["Growth in 200 solves", *growth]])


def command():
    def seconds(code, folder):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(
            [sys.executable, "-c", code, "case.toml"], cwd=folder, check=True, capture_output=True
        )
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    C, rows = hk.sample(hk.Isotropic(), 100, 0.175), []
    model = hk.train(hk.Data(C=C, S=hk.laws.NeoHooke().stress(C)), hk.Isotropic())
    for name, material in (("A law", 'law = "neo_hooke"'), ("A learned model", 'model = "m.npz"')):
        with tempfile.TemporaryDirectory() as folder:
            model.save(Path(folder, "m.npz"))
            Path(folder, "case.toml").write_text(TINY % material)
            runs = [
                [seconds(code, folder) for code in (WITHOUT_PICTURES, IMPORTS)] for _ in range(4)
            ]
        job, imports = np.min(runs, axis=0)
        rows.append([name, job, imports, job / imports])
    harness.table(["", "The job (s)", "The imports (s)", "Ratio"], rows)


if __name__ == "__main__":
    if MPI.COMM_WORLD.rank == 0:
        print(harness.hardware())
    for part in (further, leaks, command):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
