"""The fused cell kernel against the UFL form."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem

import twins
from hyperkrig_fem.case.read import read_case
from hyperkrig_fem.problem.structure import Structure
from jobs import MESHES

SOLID, FLAT = "box = [2, 1, 1], cells = [2, 1, 1]", "box = [2, 1], cells = [2, 2]"


@pytest.mark.parametrize(
    ("mesh", "analysis", "method"),
    [
        (SOLID, 'kind = "3d", degree = 1', {}),
        (SOLID, 'kind = "3d", degree = 1', {"method": "coefficients"}),
        (f'{SOLID}, cell_type = "tetrahedron"', 'kind = "3d"', {}),
        (f'file = "{MESHES / "tube.msh"}"', 'kind = "3d"', {}),
        (f'{FLAT}, cell_type = "triangle"', 'kind = "plane_strain", degree = 1', {}),
        (f'file = "{MESHES / "plate.msh"}"', 'kind = "plane_stress", thickness = 3', {}),
        (FLAT, 'kind = "axisymmetric"', {}),
        (f'{FLAT}, cell_type = "triangle"', 'kind = "axisymmetric"', {"method": "coefficients"}),
    ],
    ids=range(8),
)
def test_the_two_matrices_and_vectors_are_equal(tmp_path, trained, mesh, analysis, method):
    trained("exponential_fibre", **method).save(tmp_path / "model.npz")
    matrices, vectors = [], []
    for fused in ("true", "false"):
        (tmp_path / "case.toml").write_text(f"""
        mesh = {{ {mesh} }}
        regions = {{ wall = "y <= 0" }}
        analysis = {{ {analysis} }}
        material = [{{ model = "model.npz" }}]
        fix = [{{ on = "wall" }}]
        solver = {{ fused = {fused} }}""")
        structure = Structure(read_case(tmp_path / "case.toml", MPI.COMM_WORLD), MPI.COMM_WORLD)
        u = structure.unknowns.u
        u.interpolate(
            lambda x, d=structure.case.dimension: 0.06 * np.sin(x[[1, 0, 0]] + x[::-1])[:d]
        )
        structure.internal.update()
        vectors.append(fem.assemble_vector(*structure.internal.forms).array)
        matrices.append(fem.assemble_matrix(*structure.stiffness_forms).data)
    assert twins.difference(*matrices) < 1e-12
    assert twins.difference(*vectors) < 1e-12
