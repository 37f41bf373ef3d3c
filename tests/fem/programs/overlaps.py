"""What the overlap check says of prescribed motions. Nothing is solved, so nothing is compiled.

python overlaps.py GHOST_MODE CELL_TYPE:DEGREE ...
"""

import json
import sys
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx import mesh as meshes

import hyperkrig as hk
from hyperkrig_fem.analysis.state import JobState
from hyperkrig_fem.case.formulas import Formula
from hyperkrig_fem.case.schema import ObstacleEntry
from hyperkrig_fem.checks.overlap import OverlapCheck
from hyperkrig_fem.meshing.distribute import create
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.problem.contact.active_set import Contact
from hyperkrig_fem.problem.unknowns import Unknowns

COMM = MPI.COMM_WORLD


def box(low, high, counts=(3, 2, 2)):
    """A block: its cells, and the map from the unit cube to its place. A plane mesh drops z."""
    return counts, lambda s: np.add(low, s * np.subtract(high, low))


def arc(inner, outer, angle, count):
    def place(s):
        r, t = inner + (outer - inner) * s[:, 0], -angle * s[:, 1]  # Its cells are reflected.
        return np.column_stack([r * np.cos(t), r * np.sin(t), s[:, 2]])

    return (1, count, 1), place


def turned(X, angle, about=(0, 0, 0)):
    z = (X - about) @ [1, 1j, 0] * np.exp(1j * angle)
    return np.column_stack([z.real + about[0], z.imag + about[1], X[:, 2]])


def shifted(*by):
    """The second body moves, and the first stays."""
    return lambda X, body: X + np.outer(body, by)


def wound(factor, about=(0, 0, 0)):
    """Every angle about a point, from the x axis, grows by a factor."""
    return lambda X, _: turned(X, (factor - 1) * angles(X - about), about)


def angles(X):
    return -((1e-9 - np.arctan2(X[:, 1], X[:, 0])) % (2 * np.pi))


def bent(X, _):
    return turned(X * [0, 1, 1], -X[:, 0] / 4, (0, -4, 0))


def creased(X, _):
    """The top of a block folds about its middle, by a little more than it takes to close."""
    at = X - [0.5, 1, 0]
    return turned(X, 1.15 * np.arctan2(at[:, 0], np.abs(at[:, 1])), (0.5, 1, 0))


def ball(at, value, shape="sphere", radius=0.05):
    return {"shape": shape, "at": at, "value": value, "radius": radius}


def still(X, _):
    return X


CUBE, SHEET = box([0, 0, 0], [1, 1, 1]), box([0, 0, 0], [1, 0.01, 1], (3, 1, 2))
STACK = [CUBE, box([0, 1, 0], [1, 2, 1])]
UNEVEN = [CUBE, box([0, 1, 0], [1, 2, 1], (4, 1, 3))]
SHEETS = [SHEET, box([0, 0.3, 0], [1, 0.31, 1], (3, 1, 2))]
RODS = [
    box([-1, 0, 0], [2, 0.01, 0.01], (1, 1, 1)),
    box([0.1, 0.3, -1], [0.11, 0.31, 2], (1, 1, 1)),
]
GRAIN = [CUBE, box([0.4, 1.2, 0.4], [0.45, 1.25, 0.45], (1, 1, 1))]
RING = [arc(1, 1.2, 6, 24)]
PLANE = {"shape": "plane", "at": [1.1, 0, 0], "direction": [-1, 0, 0], "value": [-0.6, 0, 0]}

MEETS, CLEAR, AT_REST = "passes through itself", "", "overlaps itself at rest"
THROUGH = "passes through the body"
SCENES = {
    "stacked parts stay together": (CLEAR, UNEVEN, lambda X, _: X * [1.5, 0.5, 1.2]),
    "stacked parts bend together": (CLEAR, STACK, bent),
    "stacked parts slide": (CLEAR, STACK, shifted(0.37, 0, 0.1)),
    "stacked parts open": (CLEAR, STACK, shifted(0, 0.2, 0)),
    "stacked parts are pressed": (MEETS, STACK, shifted(0, -0.03, 0)),
    "stacked parts creep": (MEETS, UNEVEN, *(shifted(0, -0.002 * i, 0) for i in range(1, 16))),
    "sheets come close": (CLEAR, SHEETS, shifted(0, -0.29, 0)),
    "sheets swap places": (MEETS, SHEETS, shifted(0, -0.7, 0)),
    "cubes swap places": (MEETS, [CUBE, box([0, 1.5, 0], [1, 2.5, 1])], shifted(0, -5, 0)),
    "sheets turn over": (CLEAR, SHEETS, lambda X, _: turned(X, 3.1)),
    "rods swap places": (MEETS, RODS, shifted(0, -0.7, 0)),
    "a grain ends inside": (MEETS, GRAIN, shifted(0, -0.6, 0)),
    "a grain goes by": (CLEAR, GRAIN, shifted(3, -0.1, 0)),
    "a ring nearly closes": (CLEAR, RING, wound(1.04)),
    "a ring closes": (MEETS, RING, wound(1.06)),
    "a ring spins": (CLEAR, RING, lambda X, _: turned(X, 2.5)),
    "a thin coarse shell opens": (CLEAR, [arc(1, 1.02, 3, 8)], wound(0.5)),
    "a slit opens": (CLEAR, [arc(1, 2, 2 * np.pi - 1e-8, 16)], wound(0.95)),
    "a crease closes": (MEETS, [box([0, 0, 0], [1, 1, 1], (8, 4, 1))], creased),
    "parts overlap at rest": (AT_REST, [CUBE, box([0.5, 0, 0], [1.5, 1, 1])], still),
    "a grain is inside at rest": (AT_REST, [CUBE, box([0.4] * 3, [0.5] * 3)], still),
    "two meshes of one bore": (CLEAR, [arc(1, 2, 3, 7), arc(2, 3, 3, 10)], lambda X, _: 1.1 * X),
    "a ball stays out": (CLEAR, [CUBE], ball([0.41, 1.2, 0.37], [0.3, -0.1, 0])),
    "a ball is buried": (THROUGH, [CUBE], ball([0.41, 1.2, 0.37], [0, -0.7, 0])),
    "a ball leaps a sheet": (THROUGH, [SHEET], ball([0.41, 1, 0.37], [0, -2, 0])),
    "a ball slips through": (THROUGH, [SHEET], ball([0.41, 0.015, 0.37], [0, -0.02, 0])),
    "a ball on a symmetry plane": (THROUGH, [CUBE], ball([0.41, 1.2, 0], [0, -0.7, 0])),
    "a wire cuts": (THROUGH, [CUBE], ball([0.41, 1.2, 0], [0, -2, 0], "cylinder")),
    "a wire goes by": (CLEAR, [CUBE], ball([1.2, 1.2, 0], [0, -2, 0], "cylinder")),
    "a wall enters by another face": ("passes into the body by 0.5", [CUBE], PLANE),
}


def structure_of(cell_type, degree, ghost_mode, blocks, obstacles=()):
    """As much of a job's structure as the check uses, and the body of each node. No nodes are merged."""
    kind, cells, points = meshes.to_type(cell_type), [], []
    d = meshes.cell_dim(kind)
    for counts, place in blocks:
        make = meshes.create_unit_square if d == 2 else meshes.create_unit_cube
        V = fem.functionspace(make(MPI.COMM_SELF, *counts[:d], kind), ("Lagrange", degree))
        cells.append(V.dofmap.list.astype(np.int64) + sum(map(len, points)))
        points.append(place(V.tabulate_dof_coordinates())[:, :d])
    body_of_cell = np.repeat(np.arange(len(cells)), list(map(len, cells)))
    given = (np.concatenate(rows)[: 0 if COMM.rank else None].copy() for rows in (cells, points))
    tagged = TaggedMesh(create(COMM, cell_type, degree, *given, ghost_mode))
    if obstacles:
        tagged.add_region("top", Formula(f"y == {tagged.bounds[1, 1]}", "", condition=True))
    common = {"where": "", "name": "tool", "on": "top", "inside": False, "history": [0, 1]}
    entries = []
    for o in obstacles:
        o = {"radius": 0, "direction": [0, 0, o["shape"] == "cylinder"]} | o
        vectors = {key: np.array(o[key][:d], float) for key in ("at", "value", "direction")}
        entries.append(ObstacleEntry(**common | o | vectors))
    case = SimpleNamespace(
        path="case.toml", kind="3d" if d == 3 else "plane_strain", dimension=d, degree=degree,
        quadrature_degree=0, thickness=1, control="load", obstacles=entries,
    )  # fmt: skip
    unknowns = Unknowns(case, tagged, 0)
    body = np.zeros(len(unknowns.nodes))
    body[unknowns.V.dofmap.list] = body_of_cell[tagged.mesh.topology.original_cell_index, None]
    contact = Contact(case, tagged, unknowns, np.zeros((unknowns.owned, d), dtype=bool))
    parts = {"tagged": tagged, "unknowns": unknowns, "contact": contact, "contributions": []}
    return SimpleNamespace(case=case, comm=COMM, memory=None, **parts), body


def verdict(cell_type, degree, ghost_mode, blocks, *steps):
    """The first objection to some steps. A step is a motion of the nodes, or an obstacle that moves."""
    obstacles = [step for step in steps if isinstance(step, dict)]
    structure, body = structure_of(cell_type, degree, ghost_mode, blocks, obstacles)
    state, unknowns = JobState(structure), structure.unknowns
    try:
        check = OverlapCheck(structure, state)
    except hk.InputError as error:
        return str(error)
    X = unknowns.V.tabulate_dof_coordinates()
    for step in steps:
        u = (still if obstacles else step)(X, body) - X
        state.move_to(u[: unknowns.owned, : unknowns.dimension].ravel(), 1.0)
        if text := check.objection():
            return text
        state.commit()
    return ""


def mistakes(element, ghost_mode="none"):
    """The scenes that the check gets wrong with an element such as "triangle:2", and what it says."""
    cell_type, degree = element.split(":")
    found = {}
    for name, (expected, *scene) in SCENES.items():
        text = verdict(cell_type, int(degree), ghost_mode, *scene)
        if (
            expected not in text
            or bool(text) != bool(expected)
            or len(set(COMM.allgather(text))) > 1
        ):
            found[f"{element}: {name}"] = text
    return found


if __name__ == "__main__":
    wrong = [mistakes(element, sys.argv[1]) for element in sys.argv[2:]]
    wrong = COMM.gather({name: text for found in wrong for name, text in found.items()})
    if COMM.rank == 0:
        print(json.dumps({name: text for found in wrong for name, text in found.items()}))
