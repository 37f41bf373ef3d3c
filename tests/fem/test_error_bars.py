"""The adjoint's error bars against differences of solves, and against draws."""

import json
import shutil

import numpy as np
import pytest

import uncertain_models
from jobs import program, solve, table

MODEL = 'model = "model.npz"'
PULLED = """fix = [{ on = "xmin" }, { on = "xmax", components = "x", value = 0.2 }]
traction = [{ on = "ymax", value = [0, 0.02] }]"""
PRESSED = """fix = [{ on = "xmin", components = "x" }, { on = "ymin", components = "y" }]
pressure = [{ on = "xmax", value = 0.05 }]
obstacle = [{ on = "ymax", shape = "sphere", at = [0.1, 3], radius = 2, value = [0, -0.15] }]"""
BLOWN = """fix = [{ on = "xmax" }]
pressure = [{ on = "ymin", value = 0.1 }]"""
HALVES = f"""regions = {{ a = "x < 0.5", b = "x > 0.5 and y < 0.5", c = "x > 0.5 and y > 0.5" }}
material = [{{ {MODEL}, region = "a" }}, {{ {MODEL}, region = "b" }},
    {{ law = "neo_hooke", region = "c" }}]"""
UNTIL = ', control = "arc_length", until = { probe = "corner", displacement = 0.2 }'


def square(kind, loads, material="", analysis="", more=""):
    material = material if "material" in material else f"material = [{{ {MODEL} {material} }}]"
    return f"""mesh = {{ box = [1, 1], cells = [4, 4] }}
    analysis = {{ kind = "{kind}", steps = 2, outside = "ignore" {analysis} }}
    probe = [{{ name = "corner", at = [0.75, 1] }}]
    output = {{ fields = false {more} }}
    {material}
    {loads}"""


def flat(summary, suffix=""):
    """The probes, the reactions, and the load factor if it has a band."""
    parts = (np.ravel(list(summary[key + suffix].values())) for key in ("probes", "reactions"))
    return np.concatenate([*parts, [summary.get("load_factor" + suffix, 0)]])


@pytest.mark.parametrize(
    ("model", "case", "ranks"),
    [
        (uncertain_models.noisy, square("plane_strain", PULLED), 1),
        (uncertain_models.noisy, square("plane_strain", PULLED, ", mixed = true"), 1),
        (uncertain_models.rubber, square("plane_stress", PULLED), 1),
        pytest.param(
            uncertain_models.rubber,
            square("plane_strain", PULLED, HALVES),
            3,
            marks=pytest.mark.slow,
        ),
        (uncertain_models.rubber, square("axisymmetric", PRESSED), 1),
        (
            uncertain_models.rubber,
            square("plane_strain", PRESSED) + '\nsolver = { linear = "iterative" }',
            1,
        ),
        (uncertain_models.rubber, square("axisymmetric", BLOWN, analysis=UNTIL), 1),
        (
            uncertain_models.rubber,
            square("plane_strain", PRESSED, analysis=UNTIL.replace("0.2", "0.1")),
            1,
        ),
        pytest.param(
            lambda: uncertain_models.noisy(fibres=True),
            square("plane_stress", PULLED, ', fibres = [1, "y", 0.5]'),
            1,
            marks=pytest.mark.slow,
        ),
    ],
    ids=[
        "plain",
        "mixed",
        "sheet",
        "regions",
        "contact",
        "iterative",
        "until",
        "until contact",
        "fibres",
    ],
)
def test_the_adjoint_gives_the_difference_of_two_solves(tmp_path, model, case, ranks):
    summaries = []
    for i, each in enumerate(uncertain_models.along_one_direction(model())):
        each.save(tmp_path / "model.npz")
        text = case.replace("false", "false, error_bars = false").replace("iterative", "direct")
        summaries.append(solve(tmp_path, text if i else case, ranks=1 if i else ranks))
    ours, above, below = summaries
    expected = np.abs(flat(above) - flat(below)) / (2 * uncertain_models.STEP)
    rtol = 1e-2 if "iterative" in case else 1e-4
    np.testing.assert_allclose(
        flat(ours, "_std"), expected, rtol=rtol, atol=rtol * expected.max() / 10
    )
    assert "probes_std" not in above


def test_a_law_has_no_uncertainty_and_a_model_without_an_energy_no_bars(tmp_path, trained, capsys):
    exact = solve(tmp_path, square("plane_strain", PULLED).replace(MODEL, 'law = "neo_hooke"'))
    assert not flat(exact, "_std").any() and "±" not in capsys.readouterr().out
    trained("mooney_rivlin", method="coefficients").save(tmp_path / "model.npz")
    assert "probes_std" not in solve(tmp_path, square("plane_strain", PULLED))
    assert "no error bars" in capsys.readouterr().out


@pytest.mark.slow
def test_bands_reach_the_tables_and_a_restart_and_agree_with_draws(tmp_path, capsys):
    uncertain_models.noisy().save(tmp_path / "model.npz")
    first = solve(tmp_path, square("plane_strain", PULLED))
    assert "the material's uncertainty only" in capsys.readouterr().out
    header, rows = table(tmp_path, "probes.csv")
    assert header[-2:] == ["ux_std:corner", "uy_std:corner"]
    assert rows[-1, -2:].tolist() == first["probes_std"]["corner"] and rows[1, -1] > 0

    again = solve(tmp_path, square("plane_strain", PULLED, more=", draws = 40"), "--restart")
    np.testing.assert_allclose(flat(again, "_std"), flat(first, "_std"), rtol=1e-6, atol=1e-12)
    assert again["draws"]["solved"] == len(table(tmp_path, "draws.csv")[1]) == 40
    # Three times the sampling error of 40 draws.
    np.testing.assert_allclose(
        flat(again["draws"], "_std"), flat(first, "_std"), rtol=0.35, atol=1e-8
    )


def test_an_unloaded_end_gives_no_advice(tmp_path, capsys):
    uncertain_models.rubber().save(tmp_path / "model.npz")
    summary = solve(tmp_path, square("plane_stress", PULLED, analysis=", history = [0, 1, 0]"))
    assert "next_tests" not in summary and "mostly unloaded" in capsys.readouterr().out


@pytest.mark.slow
def test_a_scripts_own_functional(tmp_path):
    for name, model in (("solid", uncertain_models.noisy()), ("rubber", uncertain_models.rubber())):
        for i, each in enumerate(uncertain_models.along_one_direction(model)):
            each.save(tmp_path / f"{name}{i}.npz")
    for name, (ours, expected) in program("own_error_bars.py", tmp_path, ranks=2).items():
        assert ours == pytest.approx(expected, rel=1e-4) and ours > 0, name


@pytest.mark.slow
def test_an_oracle_is_asked_less_when_only_the_results_count(tmp_path):
    material = """[[material]]
    oracle = { law = "ogden", symmetry = "isotropic", tolerance = 1e-4, aim = "%s" }"""
    found = {}
    for aim in ("stress", "results"):
        shutil.rmtree(tmp_path / "results", ignore_errors=True)
        found[aim] = solve(tmp_path, square("plane_strain", "", f"{PULLED}\n{material % aim}"))
    true = solve(tmp_path, square("plane_strain", PULLED).replace(MODEL, 'law = "ogden"'))
    assert found["results"]["oracles"][0]["calls"] <= found["stress"]["oracles"][0]["calls"]
    np.testing.assert_allclose(flat(found["results"]), flat(true), rtol=1e-3, atol=1e-4)


@pytest.mark.slow
def test_the_demo_advises_a_biaxial_test_which_narrows_the_band(demo):
    folder, _ = demo("next_test")
    before, after = (
        json.loads((folder / f"results/{n}/summary.json").read_text()) for n in ("one", "two")
    )
    best = before["next_tests"][0]
    assert "biaxial" in best["mode"] and (folder / "results/one/next_test.png").exists()
    assert 0.5 < after["load_factor_std"] / before["load_factor_std"] / best["factor"] < 2
    for summary in (before, after):
        assert (
            abs(summary["load_factor"] - uncertain_models.balloon(2.0))
            < 1.96 * summary["load_factor_std"]
        )
