"""The estimate of the mesh's error against the true error, on coarse meshes of four problems.

    python benchmarks/mesh_error.py [cook] [disc] [plate] [indentation]

The true error is the difference from the same job with degree 2 on a much finer mesh, which follows
the hole with curved cells.
"""

import harness  # isort: skip

import contextlib
import io
import json
import runpy
import sys
import tempfile
from pathlib import Path

import numpy as np

from hyperkrig_fem.cli import main

write = runpy.run_path(harness.ROOT / "meshes/make.py")["write"]

CASE = """
mesh = {{ file = "mesh.msh" }}
analysis = {{ kind = "{kind}", degree = {degree}, steps = 4 }}
material = [{{ law = "neo_hooke", {material} }}]
output = {{ fields = false, mesh_error = {estimate} }}
{loads}
"""
COMPRESSIBLE = "parameters = { mu = 0.4225, kappa = 0.915417 }"
RUBBER = "parameters = { mu = 1.0 }, bulk_modulus = 1000.0"
SIDES = ("left", "right", "bottom", "top")


def cook(s, t):
    return 48 * s, 44 * s + t * (44 - 28 * s)


def disc(s, t):
    return 10 * s, 5 * t


def plate(s, t):
    angle, blend = np.pi / 2 * t, s**1.6 * 0.7 + s * 0.3
    x, y = 10 * np.minimum(2 - 2 * t, 1), 10 * np.minimum(2 * t, 1)
    return 4 * np.cos(angle) * (1 - blend) + blend * x, 4 * np.sin(angle) * (1 - blend) + blend * y


def block(s, t):
    return 10 * s**1.5, -10 * (1 - t) ** 1.5


PROBLEMS = {
    "cook": {
        "place": cook,
        "kind": "plane_strain",
        "material": COMPRESSIBLE,
        "loads": """fix = [{ on = "left" }]
            traction = [{ on = "right", value = [0, 0.0625] }]
            probe = [{ name = "tip", at = [48, 60] }]""",
        "result": ("probes", "tip", 1),
        "coarse": [(2, 2), (4, 4), (8, 8)],
        "fine": (80, 80),
    },
    "disc": {
        "place": disc,
        "kind": "axisymmetric",
        "material": RUBBER,
        "loads": 'fix = [{ on = "bottom" }, { on = "top", value = [0, -0.1] }]',
        "result": ("reactions", "top", 1),
        "coarse": [(4, 2), (8, 4), (12, 6)],
        "fine": (112, 80),
    },
    "plate": {
        "place": plate,
        "kind": "plane_stress",
        "material": COMPRESSIBLE,
        "loads": """regions = { grip = "y == 10" }
            fix = [{ on = "bottom", components = ["y"] }, { on = "top", components = ["x"] },
                   { on = "grip", components = ["y"], value = [2.0] }]""",
        "result": ("reactions", "grip", 1),
        "coarse": [(2, 2), (2, 4), (4, 8)],
        "fine": (16, 32),
    },
    "indentation": {
        "place": block,
        "kind": "axisymmetric",
        "material": COMPRESSIBLE,
        "loads": """fix = [{ on = "bottom" }]
            [[obstacle]]
            on = "top"
            shape = "sphere"
            at = [0, 5]
            radius = 5
            value = [0, -1]""",
        "result": ("reactions", "top", 1),
        "coarse": [(3, 3), (5, 5), (8, 8)],
        "fine": (48, 32),
    },
}


def solve(problem, cells, degree, order=1, triangles=False, fine=False):
    """Return the problem's result, and the estimate of its error."""
    with tempfile.TemporaryDirectory() as name, contextlib.redirect_stdout(io.StringIO()):
        folder = Path(name)
        write(folder / "mesh.msh", problem["place"], cells, SIDES, order)
        if triangles:
            cut_into_triangles(folder / "mesh.msh")
        settings = problem | {"degree": degree, "estimate": str(not fine).lower()}
        (folder / "case.toml").write_text(CASE.format(**settings))
        assert main([str(folder / "case.toml")]) == 0
        summary = json.loads((folder / "results/summary.json").read_text())
    kind, name, component = problem["result"]
    errors = summary.get(f"{kind}_mesh_error")
    return summary[kind][name][component], errors[name][component] if errors else np.nan


def cut_into_triangles(path):
    import meshio

    mesh = meshio.read(path, "gmsh")
    for i, block in enumerate(mesh.cells):
        if block.type == "quad":
            mesh.cells[i] = meshio.CellBlock(
                "triangle", block.data[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
            )
            for tags in mesh.cell_data.values():
                tags[i] = np.repeat(tags[i], 2)
    meshio.write(path, mesh, "gmsh22", binary=False)


def compare(name):
    """Yield a row for each coarse mesh and element of a problem."""
    problem = PROBLEMS[name]
    true, _ = solve(problem, problem["fine"], 2, order=2 if name == "plate" else 1, fine=True)
    elements = {"Q1": (1, 1, False), "Q2": (2, 1, False), "P1": (1, 1, True), "P2": (2, 1, True)}
    if name == "plate":
        elements["Q2, curved"] = (2, 2, False)
    if name == "disc":  # Linear triangles cannot have a pressure.
        del elements["P1"]
    for element, arguments in elements.items():
        for cells in problem["coarse"]:
            value, estimate = solve(problem, cells, *arguments)
            error, shape = abs(value - true), "{} × {}".format(*cells)
            yield (
                name,
                element,
                shape,
                *(100 * x / abs(true) for x in (error, estimate)),
                estimate / error,
            )


if __name__ == "__main__":
    rows = [row for name in sys.argv[1:] or PROBLEMS for row in compare(name)]
    harness.table(["Problem", "Element", "Cells", "Error, %", "Estimate, %", "Ratio"], rows)
