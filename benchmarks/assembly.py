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

import hyperkrig_fem
import network
from hyperkrig_fem import QuadratureMaterial
from hyperkrig_fem.analysis.tangent import Tangent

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


def inertia_and_spring(u, degree):
    V = u.function_space
    v, last, before = ufl.TestFunction(V), fem.Function(V), fem.Function(V)
    density, spring = fem.Constant(V.mesh, 1e3), fem.Constant(V.mesh, 50.0)
    inertia = density * ufl.dot(u - 2 * last + before, v) * ufl.dx(degree=degree)
    return inertia + spring * ufl.dot(u, v) * ufl.ds(degree=degree)


def in_a_job(job, tangent):
    job.internal.update()
    for form in (*job.internal.forms, *(constraint.residual for constraint in job.constraints)):
        fem.assemble_vector(form)
    tangent.assemble_forms()


def mixed(cells, degree, cell_type="hexahedron"):
    """The job's time for rubber with a pressure, over that of neo-Hooke's in a mixed space."""
    job = blocks.structure(cells, degree, cell_type, f'model = "{blocks.RUBBER}"')
    job.unknowns.u.interpolate(lambda x: 0.05 * np.sin(2 * x[[1, 2, 0]]))
    elements = [f.function_space.ufl_element() for f in job.unknowns.functions]
    w = fem.Function(fem.functionspace(job.unknowns.mesh, basix.ufl.mixed_element(elements)))
    u, p = ufl.split(w)
    F = ufl.Identity(3) + ufl.grad(u)
    psi = ufl.det(F) ** (-2 / 3) * ufl.inner(F, F) / 2 - p * (ufl.det(F) - 1)
    R = ufl.derivative(psi * ufl.dx(degree=2 * degree), w)

    def plain(options):
        residual, jacobian = fem.form([R, ufl.derivative(R, w)], jit_options=options)
        A = petsc.create_matrix(jacobian)
        return lambda: (
            fem.assemble_vector(residual),
            petsc.assemble_matrix(A, jacobian).assemble(),
        )

    ways = {name: plain(options) for name, options in blocks.COMPILERS.items()}
    times = harness.race(ways | {"job": partial(in_a_job, job, Tangent(job))}, rounds=3)
    return times["job"] / min(times[name] for name in blocks.COMPILERS)


def measure(*mesh):
    job = blocks.structure(*mesh)
    u, degree, materials = job.unknowns.u, job.unknowns.quadrature_degree, []
    u.interpolate(lambda x: 0.05 * np.sin(2 * x[[1, 2, 0]]))

    def learned(F):
        materials.append(QuadratureMaterial(job.regions[0].material.model, F, degree))
        return materials[-1].psi

    A, tangent = petsc.create_matrix(job.stiffness_forms[0]), Tangent(job)

    def assembly(refresh, residual, jacobian):
        def work():
            refresh()
            fem.assemble_vector(residual)
            A.zeroEntries()
            petsc.assemble_matrix(A, jacobian).assemble()

        return work

    def attached(residual):
        problem = petsc.NonlinearProblem(residual, u, petsc_options_prefix="own_")
        materials[-1].attach(problem)
        petsc.assign(u, problem.x)
        return lambda: (
            problem.solver.computeFunction(problem.x, problem.b),
            problem.solver.computeJacobian(problem.x, problem.A),
        )

    def loop(residual, compile):
        return assembly(materials[-1].update, *compile([residual, ufl.derivative(residual, u)]))

    ways = {"external": assembly(*external_operator(u, degree))}
    ways["driver"] = partial(in_a_job, job, tangent)
    for kind, further in (("static", 0), ("dynamic", inertia_and_spring(u, degree))):
        for name, options in blocks.COMPILERS.items():
            R = blocks.residual(u, blocks.tutorial_law, degree) + further
            forms = fem.form([R, ufl.derivative(R, u)], jit_options=options)
            ways[kind, name] = assembly(bool, *forms)
        R = blocks.residual(u, learned, degree) + further
        ways[kind, "attach"], ways[kind, "loop"] = attached(R), loop(R, hyperkrig_fem.form)
    ways["unfused"] = loop(blocks.residual(u, learned, degree), fem.form)
    times = harness.race(ways, rounds=4)
    static, dynamic = (
        min(times[kind, name] for name in blocks.COMPILERS) for kind in ("static", "dynamic")
    )
    return [
        static,
        *(times[way] / static for way in ("driver", ("static", "attach"), ("static", "loop"))),
        *(times["dynamic", way] / dynamic for way in ("attach", "loop")),
        *(times[way] / static for way in ("unfused", "external")),
    ]


harness.pin()
blocks.train()
blocks.train_incompressible()
print(harness.hardware())
header = [
    "Mesh",
    "Plain UFL (s)",
    "`hyperkrig-solve`",
    "`attach`",
    "Own loop",
    "`attach`, inertia and spring",
    "Own loop, inertia and spring",
    "Not fused",
    "External operator",
    "With a pressure",
]
harness.table(header, [[name, *measure(*mesh), mixed(*mesh)] for name, mesh in MESHES.items()])
