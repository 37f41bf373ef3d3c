"""Refresh + residual + Jacobian on one core, against plain UFL and dolfinx-external-operator."""

import harness  # isort: skip
import blocks  # isort: skip

from functools import partial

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
    dC = 2 * ufl.sym(F.T * ufl.grad(ufl.TestFunction(V)))
    virtual = ufl.as_vector([*(dC[i, i] / 2 for i in range(3)), dC[1, 2], dC[0, 2], dC[0, 1]])
    residual = ufl.inner(S, virtual) * ufl.dx(degree=degree)
    jacobian = ufl.algorithms.expand_derivatives(ufl.derivative(residual, u, ufl.TrialFunction(V)))
    (residual, first), (jacobian, second) = map(
        external.replace_external_operators, (residual, jacobian)
    )

    assert len(jacobian.coefficients()) == 3, "The tangent is missing from the Jacobian."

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

    def learned(F, name="psi"):
        materials.append(QuadratureMaterial(job.regions[0].material.model, F, degree))
        return getattr(materials[-1], name)

    A = petsc.create_matrix(job.tangents[0])

    def assembly(refresh, residual, jacobian):
        def work():
            refresh()
            fem.assemble_vector(residual)
            A.zeroEntries()
            petsc.assemble_matrix(A, jacobian).assemble()

        return work

    ways = {"external": assembly(*external_operator(u, degree))}
    ways["driver"] = assembly(job.update, job.internal[0], job.tangents[0])
    for name in blocks.COMPILERS:
        ways["UFL", name] = assembly(bool, *blocks.forms(u, blocks.tutorial_law, degree, name))
        for way in ("psi", "P"):
            forms = blocks.forms(u, partial(learned, name=way), degree, name)
            ways[way, name] = assembly(materials[-1].update, *forms)

    problem = petsc.NonlinearProblem(
        blocks.residual(u, learned, degree), u, petsc_options_prefix="own_"
    )
    materials[-1].attach(problem)
    petsc.assign(u, problem.x)
    ways["attach"] = lambda: (
        problem.solver.computeFunction(problem.x, problem.b),
        problem.solver.computeJacobian(problem.x, problem.A),
    )
    times = harness.race(ways, rounds=4)
    plain, *loops = (
        min(times[way, name] for name in blocks.COMPILERS) for way in ("UFL", "P", "psi")
    )
    others = times["driver"], times["attach"], *loops, times["external"]
    return [times["UFL", "default"], times["UFL", "native"], *(t / plain for t in others)]


harness.pin()
blocks.train()
print(harness.hardware())
header = [
    "Mesh",
    "UFL (s)",
    "UFL, `-O3 -march=native` (s)",
    "`hyperkrig-solve`",
    "Script, `attach`",
    "Own loop, `P`",
    "Own loop, `psi`",
    "External operator",
]
harness.table(header, [[name, *measure(*mesh)] for name, mesh in MESHES.items()])
