"""`formula` against a written law: compiling and assembling the residual and the Jacobian."""

import harness  # isort: skip
import blocks  # isort: skip

import os
import tempfile
from functools import partial

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc

import hyperkrig as hk
import reference
import twins
from hyperkrig_fem import formula

MESHES = {
    "Q1 hexahedra, 12³": ("hexahedron", 12, 1),
    "P2 tetrahedra, 6 × 6³": ("tetrahedron", 6, 2),
}


def learned(stress, symmetry):
    """Return the default model of synthetic stresses."""
    C = hk.sample(symmetry, 275, 0.175)
    return hk.train(hk.Data(C=C, S=stress(C)), symmetry)


def holzapfel_ogden(law, F):
    """The law's energy, written out for fibres along x and sheets along y."""
    J = ufl.det(F)
    C = J ** (-2 / 3) * F.T * F
    terms = [
        (law.a, law.b, ufl.tr(C) - 3),
        (law.a_f, law.b_f, ufl.max_value(C[0, 0] - 1, 0) ** 2),
        (law.a_s, law.b_s, ufl.max_value(C[1, 1] - 1, 0) ** 2),
        (law.a_fs, law.b_fs, C[0, 1] ** 2),
    ]
    volumetric = law.kappa / 4 * (J**2 - 1 - 2 * ufl.ln(J))
    return sum(a / (2 * b) * (ufl.exp(b * x) - 1) for a, b, x in terms) + volumetric


def compiled(u, law, degree):
    """Return the residual and the Jacobian, and the CPU time to compile them with an empty cache."""
    start = sum(os.times()[:4])
    residual = blocks.residual(u, law, degree)
    with tempfile.TemporaryDirectory() as cache:
        forms = fem.form([residual, ufl.derivative(residual, u)], jit_options={"cache_dir": cache})
    return forms, sum(os.times()[:4]) - start


def assemble(A, residual, jacobian):
    fem.assemble_vector(residual)
    A.zeroEntries()
    petsc.assemble_matrix(A, jacobian)
    A.assemble()


def rows():
    blocks.train()
    isotropic, muscle = partial(learned, symmetry=hk.Isotropic()), hk.laws.HolzapfelOgden()
    pairs = {
        "The tutorial's law": (hk.load(blocks.MODEL), blocks.tutorial_law),
        "Mooney–Rivlin": (isotropic(reference.mooney_rivlin), twins.mooney_rivlin),
        "Ogden, against written Mooney–Rivlin": (isotropic(reference.ogden), twins.mooney_rivlin),
        "Holzapfel–Ogden, orthotropic": (
            learned(muscle.stress, hk.Orthotropic()),
            partial(holzapfel_ogden, muscle),
        ),
    }
    for name, (cell, count, degree) in MESHES.items():
        u = twins.Cantilever(twins.block(cell, [count] * 3, (1, 1, 1)), degree).u
        u.interpolate(lambda x: 0.04 * np.sin(3 * x[[1, 2, 0]] + x))
        for source, (model, written) in pairs.items():
            work, seconds = {}, {}
            for key, law in (("formula", partial(formula, model)), ("written", written)):
                forms, seconds[key] = compiled(u, law, 2 * degree)
                work[key] = partial(assemble, petsc.create_matrix(forms[1]), *forms)
            best = harness.race(work)
            ratios = (times["formula"] / times["written"] for times in (seconds, best))
            yield name, source, seconds["formula"], *ratios


if __name__ == "__main__":
    harness.pin()
    print(harness.hardware(), end="\n\n")
    header = [
        "Mesh",
        "Model of",
        "Compile, s",
        "Compile / written law's",
        "Assembly / written law's",
    ]
    harness.table(header, rows())
