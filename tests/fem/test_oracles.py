"""The unit cell, and learning during a solve."""

import json
import sys

import numpy as np
import pytest
from scipy.optimize import fsolve

import hyperkrig as hk
import reference
import twins
from hyperkrig_fem import QuadratureMaterial, UnitCell, refine
from jobs import MESHES, ROOT, solve, write_mesh

F = reference.random_F(3, 0.2)[0]
SOFT, STIFF = hk.laws.NeoHooke(mu=1, kappa=4), hk.laws.MooneyRivlin(c=20, c1=2, c2=1)


def nominal(law, F):
    return F @ law.stress(F.T @ F)


@pytest.mark.parametrize("name", ["inclusion", "fibre"])
def test_a_uniform_cell_returns_its_law(name):
    cell = UnitCell(MESHES / f"{name}.msh", {"matrix": STIFF, name: STIFF})
    assert cell.periodic
    assert twins.difference(cell(F), nominal(STIFF, F)) < 1e-12
    assert np.abs(cell(np.eye(3))).max() < 1e-12


def test_faces_that_do_not_match_are_held_affine_which_is_stiffer(tmp_path):
    layers = {"soft": lambda x, y, z: z < 0.5, "stiff": lambda x, y, z: z > 0.5}
    shear, forces = np.eye(3) + 0.1 * np.outer([1, 0, 0], [0, 0, 1]), {}
    for warp in (0, 0.1):
        write_mesh(
            tmp_path / "cell.msh",
            lambda x, y, z, warp=warp: (x + warp * y * np.sin(np.pi * x), y, z),
            (3, 3, 4),
            (),
            regions=layers,
        )
        uniform = UnitCell(tmp_path / "cell.msh", dict.fromkeys(layers, STIFF))
        assert twins.difference(uniform(F), nominal(STIFF, F)) < 1e-12
        cell = UnitCell(tmp_path / "cell.msh", {"soft": SOFT, "stiff": STIFF})
        forces[cell.periodic] = cell(shear)[0, 2]
    assert forces[True] < forces[False] < (nominal(SOFT, shear) + nominal(STIFF, shear))[0, 2] / 2


def test_a_laminate_matches_its_jump_conditions(tmp_path):
    layers = {"soft": lambda x, y, z: z < 0.25, "stiff": lambda x, y, z: z > 0.25}
    write_mesh(tmp_path / "cell.msh", lambda x, y, z: (2 * x, y, z), (2, 2, 4), (), regions=layers)

    def stresses(jump):
        return [
            nominal(law, F + share * np.outer(jump, [0, 0, 1]))
            for law, share in ((SOFT, 0.75), (STIFF, -0.25))
        ]

    soft, stiff = stresses(
        fsolve(lambda jump: np.subtract(*stresses(jump))[:, 2], np.zeros(3), xtol=1e-12)
    )
    P = UnitCell(tmp_path / "cell.msh", {"soft": SOFT, "stiff": STIFF})(F)
    assert twins.difference(P, 0.25 * soft + 0.75 * stiff) < 1e-10
    with pytest.raises(hk.InputError, match="exactly one material"):
        UnitCell(tmp_path / "cell.msh", {"soft": SOFT})


def cook(oracle):
    case = (ROOT / "demos/cook/case.toml").read_text().replace("../../meshes", str(MESHES))
    return (
        case.replace('model = "results/rubber.npz"', f"oracle = {{ {oracle} }}").replace(
            "steps = 10", "steps = 2"
        )
        + "fields = false"
    )


@pytest.mark.slow
def test_cooks_membrane_learns_its_law_on_two_ranks(tmp_path):
    (tmp_path / "rve.py").write_text(
        "import os, hyperkrig as hk\n"
        "from mpi4py import MPI\n"
        "def stress(F):\n"
        "    open(os.path.dirname(__file__) + f'/rank{MPI.COMM_WORLD.rank}', 'a').write('.')\n"
        "    return hk.laws.NeoHooke(mu=0.4225, kappa=0.915417).stress(F.T @ F)"
    )
    summary = solve(
        tmp_path, cook('function = "rve.py:stress", measure = "S", symmetry = "isotropic"'), ranks=2
    )
    assert summary["probes"]["tip"][1] == pytest.approx(14.7374, rel=1e-3)
    [oracle] = summary["oracles"]
    assert (oracle["status"], summary["share_outside"] < 1e-3) == ("converged", True)
    shares = [len((tmp_path / f"rank{rank}").read_text()) for rank in range(2)]
    assert 5 <= min(shares) < sum(shares) == oracle["calls"] <= 100


def test_running_out_of_budget_is_reported(tmp_path, capsys):
    summary = solve(
        tmp_path, cook('law = "ogden", symmetry = "isotropic", budget = 11, tolerance = 1e-7')
    )
    assert (summary["oracles"][0]["status"], summary["oracles"][0]["calls"]) == (
        "out of budget",
        11,
    )
    assert "short of its tolerance: out of budget" in capsys.readouterr().err


RVE = """
import os, signal, sys, time
import numpy as np
F = np.loadtxt(sys.argv[1])
with open("calls", "a") as file:
    print(F.tolist(), file=file)
if os.path.exists("signal") and len(open("calls").readlines()) >= int(open("signal").read()):
    os.kill(os.getppid(), signal.SIGTERM)
    os.kill(os.getpid(), signal.SIGTERM)
inverse = np.linalg.inv(F).T
np.savetxt(sys.argv[2], 0.4 * (F - inverse) + 0.6 * np.log(np.linalg.det(F)) * inverse)
"""


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "signalled_at"), [(1, 2), (1, 6), (2, 6)])
def test_sigterm_to_a_job_and_its_oracle_loses_no_state(tmp_path, ranks, signalled_at):
    """The first design has four states. Each call from `signalled_at` on signals its rank and itself."""
    (tmp_path / "rve.py").write_text(RVE)
    (tmp_path / "signal").write_text(str(signalled_at))
    source = f'command = ["{sys.executable}", "rve.py"], measure = "P", symmetry = "isotropic"'
    case, folder = cook(f"{source}, samples = 4, budget = 9"), tmp_path / "results/oracle-1"
    summary = solve(tmp_path, case, ranks=ranks, status=3)
    assert signalled_at <= 4 or (summary["status"], summary["steps"]) == ("interrupted", 0)
    calls = (tmp_path / "calls").read_text().splitlines()
    assert signalled_at <= len(calls) < signalled_at + ranks
    (tmp_path / "signal").unlink()
    assert solve(tmp_path, case, "--restart")["oracles"][0]["calls"] == 9
    answered = [str(json.loads(path.read_text())["F"]) for path in folder.glob("answer-*")]
    assert len(answered) == 9 and set(calls) < set(answered)


@pytest.mark.slow
def test_a_script_refines_between_its_solves(tmp_path):
    law, beam = hk.laws.Guccione(kappa=20), twins.Cantilever(twins.block("quadrilateral", (8, 4)))
    learner = hk.Learner(hk.Oracle(lambda F: nominal(law, F), tmp_path), law.symmetry)
    beam.load.value[:], ends = (0.3, 0.03), []
    for model in (law, learner.model):
        material = QuadratureMaterial(model, beam.F, 2, fibres=(1, 1), outside="ignore")
        problem = beam.problem(beam.residual(material.P))
        material.attach(problem)
        problem.solve()
        while model is not law and refine(material, learner):
            problem.solve()
        ends.append(beam.u.x.array.copy())
    assert learner.status == "converged"
    assert twins.difference(*ends) < 1e-3


@pytest.mark.slow
def test_the_composite_demo(demo):
    folder, out = demo("composite")
    [oracle] = json.loads((folder / "results/summary.json").read_text())["oracles"]
    assert float(out.split()[-2]) < 1
    assert oracle["status"] == "converged"
    assert oracle["nested_calls"] > 100 * oracle["calls"]
