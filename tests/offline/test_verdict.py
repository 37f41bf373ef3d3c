"""What `hyperkrig check` says of models from a few tests. All the data here are synthetic."""

import re
from itertools import chain
from pathlib import Path

import numpy as np
import pytest

import hyperkrig as hk
from hyperkrig.cli import main
from hyperkrig.report.findings import Findings
from rubbers import curve


def written(path, data):
    """Write a curve as a CSV file, and return the command's arguments for it."""
    path.parent.mkdir(exist_ok=True)
    table = np.c_[data.F[:, 0, 0], data.stress[:, 0, 0]]
    np.savetxt(path, table, delimiter=",", header="stretch,nominal_stress", comments="")
    return ["--curve", data.mode[0].partition(":")[0], str(path)]


@pytest.fixture
def check(tmp_path, capsys):
    """Return a function that trains on some curves, checks on others, and returns what check printed."""

    def run(training, others=()):
        model = str(tmp_path / "model.npz")
        files = [written(tmp_path / f"own{i}.csv", data) for i, data in enumerate(training)]
        assert main(["train", "--incompressible", "-o", model, *chain(*files)]) == 0
        capsys.readouterr()
        files = [written(tmp_path / name, data) for name, data in others]
        assert main(["check", model, *chain(*files)]) == 0
        return capsys.readouterr().out

    return run


def test_one_curve_gets_a_warning_for_each_mode_that_nobody_tested(check, tmp_path):
    out = check([curve("Tube", "uniaxial")])
    bands = dict(re.findall(r"WARNING  Not tested: (\w+ \w+).* ± ([\d.]+) %", out))
    assert bands.keys() == {"equibiaxial tension", "pure shear"}
    assert float(bands["equibiaxial tension"]) > 3 * float(bands["pure shear"]) > 0
    assert "WARNING  No test could be held out" in out
    assert "Not tested: equibiaxial" in (tmp_path / "model.html").read_text()


def test_whole_tests_are_held_out_and_three_modes_leave_no_warning(check):
    out = check([curve("Tube", mode) for mode in ("uniaxial", "equibiaxial", "pure_shear")])
    assert re.findall(r"Error on (own\d).csv.*left out", out) == ["own0", "own1", "own2"]
    assert "WARNING" not in out


def test_a_mode_that_was_barely_tested_is_named_too(check):
    out = check([curve("Tube", "uniaxial"), curve("Tube", "equibiaxial")[:3]])
    assert "WARNING  Tested only part of the way: equibiaxial" in out


def test_every_file_is_scored_and_named_even_at_known_stretches(check):
    own, stiffer = curve("Gent", "uniaxial"), curve("Gent", "uniaxial", factor=1.5)
    out = check(
        [own],
        [
            ("a/test.csv", stiffer),
            ("b/test.csv", own),
            ("c.csv", curve("Gent", "uniaxial", seed=1)),
        ],
    )
    assert re.search(r"WARNING  Error on \S*a/test.csv, uniaxial \(held out\): 33 %", out)
    assert re.search(r"ok +Error on \S*b/test.csv, uniaxial \(already in the training data\)", out)
    assert re.search(r"ok +Error on c.csv, uniaxial \(held out\)", out)


def test_scatter_is_reported_as_scatter(check):
    out = check([curve("Gent", "uniaxial", seed=i, factor=f) for i, f in enumerate((1, 1.2, 0.8))])
    assert "WARNING  Specimens of one test scatter by 20 %" in out
    assert "symmetry" not in out


def test_a_model_from_the_first_format_is_told_to_train_again(tmp_path, capsys):
    old = Path(__file__).parents[1] / "data/models/curves-1.npz"
    assert main(["check", str(old), "-o", str(tmp_path / "old.html")]) == 0
    assert "Train it again" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("law", ["ogden", "gent", "exponential_fibre", "bonet_burton"])
def test_the_verdict_the_limits_and_info_agree_on_stability(trained, law):
    model = trained(law)
    good, text = Findings.of(
        model, model.data[:5] + hk.Data(C=1.1 * np.eye(3), S=np.eye(3))
    ).verdict()[-1]
    assert good == (hk.stability_limits(model) == {}) == (model.info["stable"] == "everywhere")
    assert ("within the data" in text) == (model.info["stable"] == "no")
