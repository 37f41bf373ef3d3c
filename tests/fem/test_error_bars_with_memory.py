"""Error bars and draws that follow a job's whole history."""

import json
import re

import numpy as np
import pytest

import hyperkrig as hk
import hyperkrig_fem
import jobs
import uncertain_models
from history_bars import columns, model, over_draws, solve, strip
from hyperkrig_fem.analysis.stepping.stepper import Stepper
from hyperkrig_fem.uncertainty import forward

SIZE = 1e-3
QUIET = {"error_bars": False}
pytestmark = pytest.mark.filterwarnings("ignore")


def halves(first, second):
    materials = [{"model": first, "region": "left"}, {"model": second, "region": "right"}]
    return strip(materials, regions={"left": "x < 1", "right": "x > 1"})


def assert_bars(result, expected, tolerance=0.01):
    """Compare every step's bars. A bar below a hundredth of the largest counts relative to that."""
    floor = 0.01 * expected.max()
    assert expected.max() > 1e-3
    assert (np.abs(columns(result, "_std") - expected) <= tolerance * (expected + floor)).all()


def assert_bars_of_whole_jobs(case, *models):
    """Check the bars of case(*models) against whole jobs with one of the models perturbed."""

    def exactly(*own):
        whole = case(*own) | {"output": QUIET}
        return columns(
            solve(whole, overrides={"solver.tolerance": 1e-12, "solver.linear": "direct"})
        )

    result, mean = solve(case(*models)), exactly(*models)
    changes = [
        exactly(*(moved if other is own else other for other in models)) - mean
        for own in models
        for moved in own.perturbations(SIZE)
    ]
    assert_bars(result, np.linalg.norm(changes, axis=0) / SIZE)
    assert f"Error bars: {len(changes)} direction(s)" in result.log
    return result


@pytest.fixture
def two_directions(monkeypatch):
    """Follow only two directions of each model, so that few whole jobs check them."""
    owner = type(model("both").relaxed())
    all_of_them = owner.perturbations
    monkeypatch.setattr(owner, "perturbations", lambda self, size: all_of_them(self, size)[:3:2])


def test_a_uniform_sheet_has_the_bars_of_its_curve():
    fix = [{"on": "xmin", "components": ["x"]}, {"on": "ymin", "components": ["y"]}]
    fix.append({"on": "xmax", "components": ["x"], "value": [2.0], "name": "grip"})
    own, analysis = model("both"), {"kind": "plane_stress", "degree": 1, "time_tolerance": 3e-3}
    case = strip(own, fix=fix, traction=[], analysis=analysis)
    history = solve(case).history
    stretch, std = 1 + history.load_factor, history.reactions_std["grip"][:, 0]

    def curve(material):
        return material.curve("uniaxial", stretch, measure="nominal", time=history.time)

    changes = [curve(moved) - curve(own) for moved in own.perturbations(SIZE)]
    assert std == pytest.approx(np.linalg.norm(changes, axis=0) / SIZE, rel=0.03, abs=1e-9)
    band = own.curve_std("uniaxial", stretch, measure="nominal", time=history.time)
    floor = own.memory.misfit * np.maximum.accumulate(np.abs(curve(own)))
    strained = stretch > 1.01  # The main directions are not chosen for the smallest strains.
    assert np.hypot(std, floor)[strained] == pytest.approx(band[strained], rel=0.08)


WALL = {"on": "ymax", "shape": "plane", "at": [0, 1.02], "normal": [0, -1], "name": "lid"}
CASES = {
    "force": lambda m: strip(m, "force"),
    "loose tolerance": lambda m: strip(m, "force", solver={"tolerance": 1e-4}),
    "follower pressure and contact": lambda m: strip(
        m, pressure=[{"on": "ymin", "value": 0.3}], obstacle=[WALL]
    ),
    "plane stress": lambda m: strip(m, analysis={"kind": "plane_stress"}),
    "iterative": lambda m: strip(m, obstacle=[WALL], solver={"linear": "iterative"}),
}


@pytest.mark.parametrize(
    "name", [n if "follower" in n else pytest.param(n, marks=pytest.mark.slow) for n in CASES]
)
def test_bars_are_those_of_whole_jobs_with_perturbed_models(two_directions, name):
    result = assert_bars_of_whole_jobs(CASES[name], model("both"))
    if "lid" in result.history.reactions:
        assert result.history.reactions_std["lid"].max() > 0


def test_bars_are_right_on_the_kink_of_softening(two_directions):
    """In a hold at the peak, and back there again, every point is where its tangent jumps."""
    analysis = {"history": [0, 1, 1, 0.25, 1], "steps": 3}
    assert_bars_of_whole_jobs(lambda m: strip(m, "force", analysis=analysis), model("softening"))


@pytest.mark.slow
def test_an_elastic_model_beside_one_with_memory_is_followed_too(two_directions):
    assert_bars_of_whole_jobs(halves, model("both"), uncertain_models.rubber())


@pytest.mark.slow
def test_one_model_used_twice_is_one_source_of_uncertainty(two_directions, tmp_path):
    model("both").save(tmp_path / "copy.npz")

    result = solve(halves(model("both"), hk.load(tmp_path / "copy.npz")))
    same = assert_bars_of_whole_jobs(lambda m: halves(m, m), model("both"))
    assert_bars(result, columns(same, "_std"), 1e-6)


def test_an_elastic_models_perturbations_hold_its_uncertainty():
    own, x = uncertain_models.rubber(), np.array([1.1, 1.5, 2.3])
    for mode in ("uniaxial", "equibiaxial"):
        mean, *moved = (
            m.curve(mode, x, measure="nominal") for m in [own, *own.perturbations(SIZE)]
        )
        std = np.linalg.norm(moved - mean, axis=0) / SIZE
        assert std == pytest.approx(own.curve_std(mode, x, measure="nominal"), rel=0.06)


def interrupt(case, step, **options):
    def log(line):
        if line.startswith(f"Step {step}:"):
            raise KeyError

    with pytest.raises(KeyError):
        hyperkrig_fem.solve(case, log=log, **options)


FILE = """
mesh = { box = [2.0, 1.0], cells = [2, 1] }
material = [{ model = "model.npz" }]
fix = [{ on = "xmin", name = "wall" }]
traction = [{ on = "xmax", value = [1.5, 0.1] }]
probe = [{ name = "tip", at = [2.0, 0.5] }]
output = { fields = false, draws = 2 }
[analysis]
kind = "plane_strain"
steps = 2
time_tolerance = 1.0
history = [0, 1, 1, 0.25]
times = [0, 2, 12, 14]
"""


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_bars_and_draws_restart_on_other_ranks(tmp_path, ranks):
    """With three ranks, one owns no cell."""
    model("both").save(tmp_path / "model.npz")
    whole = jobs.solve(tmp_path, FILE)
    header, expected = jobs.table(tmp_path, "probes.csv")
    interrupt(tmp_path / "case.toml", 3)
    assert not json.loads((tmp_path / "results/summary.json").read_text())["converged"]
    again = jobs.solve(tmp_path, FILE, "--restart", ranks=ranks)
    assert "ux_std:tip" in header
    assert jobs.table(tmp_path, "probes.csv")[1] == pytest.approx(expected, rel=1e-5)
    assert again["draws"]["probes"]["tip"] == pytest.approx(whole["draws"]["probes"]["tip"])
    header, rows = jobs.table(tmp_path, "draws.csv")
    assert rows[:, [0, header.index("time")]].tolist() == [
        [d, t] for d in (0, 1) for t in (2, 12, 14)
    ]


def test_a_restart_says_so_if_the_checkpoint_has_not_followed_the_history(tmp_path, two_directions):
    """The first part had bars and the second had none, so what the first left is out of date."""
    case = strip(model("softening"), output={"folder": str(tmp_path), "fields": False})
    interrupt(case, 2)
    interrupt(case, 4, overrides={"output.error_bars": False}, restart=True)
    result = solve(case, restart=True)
    assert any("checkpoint does not hold" in warning for warning in result.warnings)
    std = result.history.reactions_std["grip"][:, 0]
    assert (std[1:3] > 0).all() and np.isnan(std[3:]).all()


def test_a_job_without_the_memory_for_its_bars_says_so_and_goes_on(monkeypatch):
    monkeypatch.setattr(forward, "available_memory", lambda comm: 100.0)
    result = solve(strip(model("softening")))
    assert result.summary["converged"] and "probes_std" not in result.summary
    assert any("GB, which is not free" in warning for warning in result.warnings)


def test_draws_are_whole_jobs_and_neither_they_nor_the_bars_change_the_job(two_directions):
    own = model("both")
    result = solve(strip(own, "force", output={"draws": 2}))
    plain = solve(strip(own, "force", output=QUIET))
    assert columns(result) == pytest.approx(columns(plain), abs=1e-9)
    stress = (each.cell_field("stress").x.array for each in (result, plain))
    assert next(stress) == pytest.approx(next(stress), abs=1e-9)

    drawn = [solve(strip(own.draw(seed), "force")).history for seed in range(2)]
    assert not drawn[0].probes_std["tip"].any()
    assert [leg["time"] for leg in result.summary["draws"]["legs"]] == [2, 12, 14, 24]
    for leg in result.summary["draws"]["legs"]:
        tips = [each.probes["tip"][each.time == leg["time"]][0] for each in drawn]
        assert leg["probes"]["tip"] == pytest.approx(np.mean(tips, axis=0), rel=1e-6)
        assert leg["probes_std"]["tip"] == pytest.approx(np.std(tips, axis=0, ddof=1), rel=1e-4)
    assert re.search(r"over 2 draws, at time 12:\n  tip: .*the job's ±", result.log)


def test_a_draw_halves_a_step_that_it_cannot_take(monkeypatch):
    """Softening alone does not depend on the steps, so the results stay."""
    case = strip(model("softening"), output={"draws": 2, **QUIET})
    expected, attempt, refused = solve(case).summary["draws"], Stepper.attempt, []

    def only_short_steps(self, guess, time):
        drawn = "draw" in self.structure.regions[0].material.model.info
        if drawn and time - self.state.committed.time > 0.3:
            refused.append(time)
            return "Too long."
        return attempt(self, guess, time)

    monkeypatch.setattr(Stepper, "attempt", only_short_steps)
    found = solve(case).summary["draws"]
    assert refused and found["solved"] == 2
    assert found["reactions"]["grip"] == pytest.approx(expected["reactions"]["grip"], rel=1e-3)


def test_the_advice_names_the_time_scale_that_no_test_saw(two_directions):
    analysis = {"history": [0, 1, 1], "times": [0, 2, 5000], "steps": 1}
    result = solve(strip(model("both"), analysis=analysis))
    assert "not ranked, since material 1 has memory" in result.log
    assert "Add a relaxation test" in result.log and "faster test" not in result.log
    assert "next_tests" not in result.summary


@pytest.mark.slow
def test_active_learning_refuses_a_job_with_memory(tmp_path):
    oracle = {"law": "neo_hooke", "symmetry": "isotropic", "samples": 8}
    case = halves(model("softening"), None) | {"output": {"folder": str(tmp_path)}}
    case["material"][1] = {"oracle": oracle, "region": "right"}
    with pytest.raises(hk.InputError, match="has an oracle, and material 1 has memory"):
        solve(case)


@pytest.mark.slow
def test_bars_are_within_a_quarter_of_the_scatter_of_100_draws():
    assert over_draws("both", "force") == pytest.approx(1, abs=0.25)
