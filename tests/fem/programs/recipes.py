"""Run each recipe of docs/recipes.md as it stands, and again with a law in plain UFL for the material."""

import json
import re
from pathlib import Path

from mpi4py import MPI
from petsc4py import PETSc

import ufl
from dolfinx import fem

import hyperkrig as hk
import twins


class Written:
    """The neo-Hookean law in plain UFL, in the place of a `QuadratureMaterial`."""

    def __init__(self, _model, F=None, *, C=None, quadrature_degree):
        C = ufl.variable(F.T * F) if C is None else C
        J = ufl.sqrt(ufl.det(C))
        self.psi = (J ** (-2 / 3) * (ufl.tr(C) + 1) - 3) / 2 + 5 / 4 * (J**2 - 1 - 2 * ufl.ln(J))
        self.S = 2 * ufl.diff(self.psi, C)
        self.P = None if F is None else F * self.S

    def attach(self, problem):
        pass


def run(recipe, **replaced):
    """Return the displacement at the end of a recipe, and its mean."""
    names = {"model": hk.laws.NeoHooke(mu=1.0, kappa=5.0)}
    exec(set_up, names)
    names |= replaced
    exec(recipe, names)
    u, dx = names["u"], names["dx"]
    means = (fem.assemble_scalar(fem.form(u[i] / 2 * dx)) for i in range(2))
    return u.x.array.copy(), [MPI.COMM_WORLD.allreduce(mean) for mean in means]


page = (Path(__file__).parents[3] / "docs/recipes.md").read_text()
recipes = dict(re.findall(r"^## (.*?)\n.*?```python\n(.*?)```", page, re.DOTALL | re.MULTILINE))
assert len(recipes) == page.count("```python")
set_up, result = recipes.pop("Set-up"), {}
for title, recipe in recipes.items():
    (ours, mean), (twin, _) = run(recipe), run(recipe, QuadratureMaterial=Written)
    result[title] = {"difference": twins.difference(ours, twin), "mean": mean}
PETSc.garbage_cleanup(MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(result))
