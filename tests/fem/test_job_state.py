"""The one owner of a job's state, and the interface of what contributes to its equations."""

from contextlib import closing

from mpi4py import MPI

import numpy as np
import pytest

from hyperkrig_fem.analysis.newton import Newton
from hyperkrig_fem.analysis.quantities import Quantities
from hyperkrig_fem.case.read import read_case
from hyperkrig_fem.problem.contributions import Contribution, Quantity
from hyperkrig_fem.problem.structure import Structure

CASE = """mesh = { box = [1, 1], cells = [2, 2] }
analysis = { kind = "plane_strain" }
material = [{ law = "neo_hooke", incompressible = true }]
fix = [{ on = "ymin" }]
obstacle = [{ on = "ymax", shape = "plane", at = [0, 1], normal = [0, -1], value = [0, -0.1] }]"""


@pytest.fixture
def structure(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return Structure(read_case(tmp_path / "case.toml", MPI.COMM_WORLD), MPI.COMM_WORLD)


def test_a_rollback_undoes_a_solve_and_a_snapshot_outlives_both(structure):
    with closing(Newton(structure, stop=bool)) as newton:
        state = newton.state
        assert not newton.solve(state.x, 0.5)
        newton.accept()
        x, multipliers = state.x, structure.contact.variables.copy()
        assert not newton.solve(state.x, 1.0)
        further = state.snapshot()
        assert structure.contact.variables.sum() > 1.5 * multipliers.sum() > 0

        state.rollback()
        assert state.time == 0.5
        np.testing.assert_array_equal(state.x, x)
        np.testing.assert_array_equal(structure.contact.variables, multipliers)

        state.restore(further)
        newton.equations.evaluate(state.x, state.time)
        assert newton.equations.error < 1e-8 * newton.equations.force
        assert state.committed.time == 0.5

        state.commit()
        saved = state.serialise()
        state.restore(state.rest)
        state.deserialise(saved, 1.0)
        np.testing.assert_array_equal(state.committed.x, further.x)


class Springs(Contribution):
    """A spring to the ground at every node. It reports one number, its energy."""

    def __init__(self, unknowns):
        self.unknowns, self.commits = unknowns, []

    def update(self, trial):
        self.u = trial.u.copy()

    def add_residual(self, residual):
        self.unknowns.nodal(residual)[:] += self.u

    def nodal_stiffness(self):
        return np.arange(len(self.u)), np.tile(np.eye(2), (len(self.u), 1, 1))

    def commit(self, u, time):
        self.commits.append(time)

    def quantities(self):
        return [Quantity("energies", "springs", 1, lambda _: np.array([np.sum(self.u**2) / 2]))]


def test_a_new_contribution_needs_nothing_but_its_own_class(structure):
    structure.contributions.append(springs := Springs(structure.unknowns))
    with closing(Newton(structure, stop=bool)) as newton:
        quantities = Quantities(newton.equations)
        assert not newton.solve(newton.state.x, 1.0)
        assert newton.snes.getIterationNumber() <= 5 and springs.commits == [0]
        newton.accept()
        values = quantities.values()
    reactions = quantities.named(values, "reactions")
    assert springs.commits == [0, 1]
    assert reactions["ymin"][1] + reactions["ymax"][1] == pytest.approx(springs.u[:, 1].sum())
    assert quantities.named(values, "energies")["springs"] == [np.sum(springs.u**2) / 2]
