import numpy as np
import pytest

import hyperkrig as hk
import reference
from hyperkrig.cli import main


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_sample_train_predict(suffix):
    assert main(f"sample -n 60 --delta 0.15 --law ogden -o data.{suffix}".split()) == 0
    assert main(f"train data.{suffix} -o model.npz".split()) == 0
    assert main(f"sample -n 9 --delta 0.1 --design lhs -o states.{suffix}".split()) == 0
    assert main(f"predict model.npz states.{suffix} --std --tangent -o out.{suffix}".split()) == 0
    out = hk.read(f"out.{suffix}")
    np.testing.assert_allclose(out.S, reference.ogden(out.C), atol=1e-6)


@pytest.mark.parametrize("command", ["sample", "train", "check", "predict", "export"])
def test_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert "--output" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train absent.csv -o m.npz", "absent.csv: there is no such file"),
        ("train data.csv -o data.csv", "also an input"),
        ("train data.csv -o nowhere/m.npz", "folder does not exist"),
        ("train data.csv --fibre 1 0 0 -o m.npz", "--fibre does not apply"),
        ("predict data.csv data.csv -o out.csv", "not a hyperkrig model"),
        ("sample --delta 2 -o out.csv", "between 0 and 1"),
        ("sample --delta 0.1 -o out.doc", "must end in"),
        ("sample --delta 0.1 --law neo_hook -o out.csv", "Did you mean 'neo_hooke'"),
        ("sample --delta 0.1 --law neo_hooke mu=soft -o out.csv", "KEY=NUMBER"),
        ("sample --delta 0.1 --law neo_hooke nu=0.3 -o out.csv", "'mu', 'kappa'"),
    ],
)
def test_bad_input_gets_one_line(command, message, capsys):
    assert main("sample -n 5 --delta 0.1 --design lhs --law neo_hooke -o data.csv".split()) == 0
    assert main(command.split()) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert message in line
