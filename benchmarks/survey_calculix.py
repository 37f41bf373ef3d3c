"""A survey's neo-Hookean block or layer, solved by CalculiX with quadratic cells of reduced integration."""

import itertools
import re
import subprocess

import numpy as np

_CORNERS = [(0, 0), (2, 0), (2, 2), (0, 2)]
_EDGES = [(1, 0), (2, 1), (1, 2), (0, 1)]
_NODES = {
    2: np.array(_CORNERS + _EDGES),
    3: np.array(
        [(*xy, z) for ring in (_CORNERS, _EDGES) for z in (0, 2) for xy in ring]
        + [(*xy, 1) for xy in _CORNERS]
    ),
}
"""The places of a cell's nodes in Abaqus's order, in halves of a cell."""
_TYPES = {"plane_strain": "CPE8R", "axisymmetric": "CAX8R", "3d": "C3D20R"}
_SECTOR = 180
"""CalculiX gives an axisymmetric part's forces for a sector of 2°."""


def can_solve(case):
    """Whether only supports load the case, and its material is CalculiX's neo-Hooke."""
    material, others = case["material"][0], {"traction", "pressure", "body_force", "obstacle"}
    same_law = material.get("law") == "neo_hooke" and "bulk_modulus" in material
    return same_law and case["analysis"]["kind"] in _TYPES and not others & set(case)


def force_on_top(case, folder):
    """Return the reaction along y on the face `ymax`, or None if CalculiX does not converge."""
    kind, cells, material = case["analysis"]["kind"], case["mesh"]["cells"], case["material"][0]
    size, mu = case["mesh"]["box"][1], material["parameters"]["mu"]  # The deck's units
    grid, d = 2 * np.array(cells) + 1, len(cells)
    places = 2 * np.array(list(itertools.product(*map(range, cells))))[:, None] + _NODES[d]
    elements = np.ravel_multi_index(np.moveaxis(places, -1, 0), grid) + 1
    nodes = np.unique(elements)
    at = np.column_stack(np.unravel_index(nodes - 1, grid)) / (grid - 1)
    lines = ["*NODE"]
    lines += (_row(n, *x) for n, x in zip(nodes, at * case["mesh"]["box"] / size, strict=True))
    lines.append(f"*ELEMENT, TYPE={_TYPES[kind]}, ELSET=ALL")
    for number, row in enumerate(elements, start=1):
        lines.append(_row(number, *row[:15]) + (f",\n{_row(*row[15:])}" if d == 3 else ""))
    for axis, end in itertools.product(range(d), (0, 1)):
        lines += [f"*NSET, NSET={'xyz'[axis]}{('min', 'max')[end]}", *nodes[at[:, axis] == end]]
    lines += ["*MATERIAL, NAME=RUBBER", "*HYPERELASTIC, NEO HOOKE"]
    lines += [_row(0.5, 2 * mu / material["bulk_modulus"])]
    lines += ["*SOLID SECTION, ELSET=ALL, MATERIAL=RUBBER", "*STEP, NLGEOM, INC=500"]
    lines += ["*STATIC", "0.05, 1, 1e-4, 0.1", "*BOUNDARY"]
    for fix in case["fix"]:
        axes = fix.get("components", "xyz"[:d])
        for axis, value in zip(axes, fix.get("value", [0] * len(axes)), strict=True):
            lines.append(f"{fix['on']}, {_row(*['xyz'.index(axis) + 1] * 2, value / size)}")
    lines += ["*NODE PRINT, NSET=ymax, TOTALS=ONLY", "RF", "*END STEP"]
    (folder / "part.inp").write_text("\n".join(map(str, lines)) + "\n")
    subprocess.run(["ccx", "part"], cwd=folder, capture_output=True, check=False)
    found = re.findall(r"and time\s+(\S+)\s+\S+\s+(\S+)", (folder / "part.dat").read_text())
    if not found or float(found[-1][0]) != 1:
        return None
    unit = mu * size ** (1 if kind == "plane_strain" else 2)
    return float(found[-1][1]) * unit * (_SECTOR if kind == "axisymmetric" else 1)


def _row(*numbers):
    return ", ".join(f"{x:.10g}" for x in numbers)
