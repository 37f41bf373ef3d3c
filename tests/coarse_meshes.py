"""Problems on meshes of any fineness, for the tests and the benchmark of the mesh's error."""

import contextlib
import io
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import Path

import meshio
import numpy as np

from jobs import solve, write_mesh

COMPRESSIBLE = "parameters = { mu = 0.4225, kappa = 0.915417 }"
RUBBER = "parameters = { mu = 1.0 }, bulk_modulus = 1000.0"
SIDES = ("left", "right", "bottom", "top", "back", "front")
WITH_PRESSURE = ("Q1", "Q2", "P2")


@dataclass(frozen=True)
class Problem:
    place: Callable
    """Maps the unit square or cube to the body."""
    kind: str
    material: str
    loads: str
    result: tuple[str, str, int]
    coarse: list
    fine: tuple
    grading: Callable = lambda *unit: unit
    """Maps the unit square or cube to itself, for the fine mesh."""
    elements: tuple = ("Q1", "Q2", "P1", "P2")

    def case(self, folder, cells, element, estimate=True):
        """Write the mesh, and return the case's text. An element such as "Q2, curved" has order 2."""
        mesh = folder / "mesh.msh"
        write_mesh(mesh, self.place, cells, SIDES[: 2 * len(cells)], 1 + ("curved" in element))
        if element[0] == "P":
            cut_into_simplices(mesh)
        return f"""mesh = {{ file = "mesh.msh" }}
        analysis = {{ kind = "{self.kind}", degree = {element[1]}, steps = 2 }}
        material = [{{ law = "neo_hooke", {self.material} }}]
        output = {{ fields = false, mesh_error = {str(estimate).lower()} }}
        {self.loads}"""

    def value_and_estimate(self, cells, element, estimate=True):
        with (
            tempfile.TemporaryDirectory() as name,
            contextlib.redirect_stdout(io.StringIO()) as log,
            contextlib.redirect_stderr(log),
        ):
            summary = solve(Path(name), self.case(Path(name), cells, element, estimate))
        kind, name, component = self.result
        errors = summary.get(f"{kind}_mesh_error")
        return summary[kind][name][component], errors[name][component] if errors else np.nan

    def true_value(self):
        graded = replace(self, place=lambda *unit: self.place(*self.grading(*unit)))
        element = "Q2, curved" if "Q2, curved" in self.elements else "Q2"
        return graded.value_and_estimate(self.fine, element, estimate=False)[0]


def cut_into_simplices(path):
    """Cut a structured mesh along the paths from each cell's first corner to the opposite one."""
    corners = np.array([0, 1, 3, 2, 4, 5, 7, 6])
    mesh = meshio.read(path, "gmsh")
    for i, block in enumerate(mesh.cells):
        if block.dim > 1:
            paths = [np.cumsum([0, *steps]) for steps in permutations([1, 2, 4][: block.dim])]
            nodes = block.data[:, corners[paths]].reshape(-1, block.dim + 1)
            mesh.cells[i] = meshio.CellBlock("triangle" if block.dim == 2 else "tetra", nodes)
            for tags in mesh.cell_data.values():
                tags[i] = np.repeat(tags[i], len(paths))
    meshio.write(path, mesh, "gmsh22", binary=False)


def plate(s, t):
    angle, blend = np.pi / 2 * t, s**1.6 * 0.7 + s * 0.3
    x, y = 10 * np.minimum(2 - 2 * t, 1), 10 * np.minimum(2 * t, 1)
    return 4 * np.cos(angle) * (1 - blend) + blend * x, 4 * np.sin(angle) * (1 - blend) + blend * y


COOK = Problem(
    lambda s, t: (48 * s, 44 * s + t * (44 - 28 * s)),
    "plane_strain",
    COMPRESSIBLE,
    """fix = [{ on = "left" }]
    traction = [{ on = "right", value = [0, 0.0625] }]
    probe = [{ name = "tip", at = [48, 60] }]""",
    ("probes", "tip", 1),
    coarse=[(2, 2), (4, 4), (8, 8)],
    fine=(48, 48),
    grading=lambda s, t: ((1 - np.cos(np.pi * s)) / 2, 1 - (1 - t) ** 1.5),
)
DISC = Problem(
    lambda s, t: (10 * s, 5 * t),
    "axisymmetric",
    RUBBER,
    'fix = [{ on = "bottom" }, { on = "top", value = [0, -0.1] }]',
    ("reactions", "top", 1),
    coarse=[(4, 2), (8, 4), (12, 6)],
    fine=(56, 48),
    grading=lambda s, t: (1 - (1 - s) ** 2, (1 - np.cos(np.pi * t)) / 2),
    elements=WITH_PRESSURE,
)
PLATE = Problem(
    plate,
    "plane_stress",
    COMPRESSIBLE,
    """regions = { grip = "y == 10" }
    fix = [{ on = "bottom", components = "y" }, { on = "top", components = "x" },
           { on = "grip", components = "y", value = 2.0 }]""",
    ("reactions", "grip", 1),
    coarse=[(2, 2), (2, 4), (4, 8)],
    fine=(24, 48),
    elements=("Q1", "Q2", "P1", "P2", "Q2, curved"),
)
INDENTATION = Problem(
    lambda s, t: (10 * s**1.5, -10 * (1 - t) ** 1.5),
    "axisymmetric",
    COMPRESSIBLE,
    """fix = [{ on = "bottom" }]
    obstacle = [{ on = "top", shape = "sphere", at = [0, 5], radius = 5, value = [0, -1] }]""",
    ("reactions", "top", 1),
    coarse=[(3, 3), (5, 5), (8, 8)],
    fine=(96, 32),
    grading=lambda s, t: (s * (0.6 + 0.4 * s**4), 1 - (1 - t) ** 1.3),
)
PROBLEMS = {
    "cook": COOK,
    "cook_rubber": replace(COOK, material=RUBBER, elements=WITH_PRESSURE),
    "disc": DISC,
    "thin_disc": replace(
        DISC,
        place=lambda s, t: (10 * s, t),
        material="parameters = { mu = 1.0 }, incompressible = true",
        loads=DISC.loads.replace("-0.1", "-0.005"),
        coarse=[(5, 2), (10, 2), (20, 4)],
        fine=(48, 24),
    ),
    "plate": PLATE,
    "indentation": INDENTATION,
    "indentation_rubber": replace(INDENTATION, material=RUBBER, elements=WITH_PRESSURE),
    "block_3d": Problem(
        lambda s, t, r: (4 * s, 4 * t, 2 * r),
        "3d",
        "parameters = { mu = 1.0, kappa = 10.0 }",
        """fix = [{ on = "back" }, { on = "left", components = "x" }, { on = "bottom", components = "y" },
        { on = "front", components = "z", value = 0.1 }]""",
        ("reactions", "front", 2),
        coarse=[(2, 2, 1), (3, 3, 2)],
        fine=(8, 8, 6),
        grading=lambda s, t, r: (1 - (1 - s) ** 2.5, 1 - (1 - t) ** 2.5, r**2.5),
    ),
}
