"""Refresh + residual + Jacobian on one core, against plain UFL and dolfinx-external-operator."""

import harness  # isort: skip
import blocks  # isort: skip

import basix.ufl
import dolfinx_external_operator as external
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc

import network
from hyperkrig_fem import QuadratureMaterial

MESHES = {
    "Q1 hexahedra, 24³": (24, 1),
    "Q2 hexahedra, 10³": (10, 2),
    "P2 tetrahedra, 6 × 10³": (10, 2, "tetrahedron"),
}


def external_operator(u, degree):
    """The JAX network behind an external operator: its refresh, and its two forms."""
    V, F = u.function_space, ufl.Identity(3) + ufl.grad(u)
    C = F.T * F
    strain = ufl.as_vector([*((C[i, i] - 1) / 2 for i in range(3)), C[1, 2], C[0, 2], C[0, 1]])
    Q = fem.functionspace(
        V.mesh,
        basix.ufl.quadrature_element(
            "hexahedron" if not V.mesh.ufl_cell().is_simplex else "tetrahedron", (6,), degree=degree
        ),
    )
    kept = {}

    def stress(e):
        kept["D"], S = network.tangent_and_stress(e.reshape(-1, 6))
        return np.asarray(S).ravel()

    functions = {(0,): stress, (1,): lambda _: np.asarray(kept["D"]).ravel()}
    S = external.FEMExternalOperator(strain, function_space=Q, external_function=functions.get)
    residual = ufl.inner(S, ufl.derivative(strain, u, ufl.TestFunction(V))) * ufl.dx(degree=degree)
    jacobian = ufl.algorithms.expand_derivatives(ufl.derivative(residual, u, ufl.TrialFunction(V)))
    (residual, first), (jacobian, second) = map(
        external.replace_external_operators, (residual, jacobian)
    )

    def refresh():
        operands = external.evaluate_operands(first)
        external.evaluate_external_operators(
            [*first, *(op for op in second if any(op.derivatives))], operands
        )

    return refresh, *fem.form([residual, jacobian])


def measure(*mesh):
    job = blocks.structure(*mesh)
    u, degree, materials = job.unknowns.w, job.unknowns.quadrature_degree, []
    u.interpolate(lambda x: 0.05 * np.sin(2 * x[[1, 2, 0]]))

    def learned(F):
        materials.append(QuadratureMaterial(job.regions[0].material.model, F, degree))
        return materials[0].psi

    own = blocks.forms(u, learned, degree)
    ways = {
        name: (bool, *blocks.forms(u, blocks.tutorial_law, degree, name))
        for name in blocks.COMPILERS
    }
    ways |= {
        "script": (materials[0].update, *own),
        "external": external_operator(u, degree),
        "driver": (job.update, job.internal[0], job.tangents[0]),
    }
    A = petsc.create_matrix(own[1])

    def assemble(refresh, residual, jacobian):
        refresh()
        fem.assemble_vector(residual)
        A.zeroEntries()
        petsc.assemble_matrix(A, jacobian).assemble()

    times = harness.race(
        {name: lambda way=way: assemble(*way) for name, way in ways.items()}, rounds=3
    )
    plain = min(times[name] for name in blocks.COMPILERS)
    return [
        times["default"],
        times["native"],
        *(times[name] / plain for name in ("script", "external", "driver")),
    ]


harness.pin()
blocks.train()
print(harness.hardware())
header = [
    "Mesh",
    "UFL (s)",
    "UFL, `-O3 -march=native` (s)",
    "Own script",
    "External operator",
    "`hyperkrig-solve`",
]
harness.table(header, [[name, *measure(*mesh)] for name, mesh in MESHES.items()])
