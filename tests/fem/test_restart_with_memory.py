"""A checkpoint holds the internal variables, and all that decides the next steps."""

import hashlib
import json
import shutil

import numpy as np
import pytest

import hyperkrig as hk
import hyperkrig_fem as hf
import memory_jobs
from jobs import ROOT, solve, table
from memory_jobs import STRIP
from restarts import interrupt, probes
from script_memory import model


def stopped(case, step):
    """Solve a case until the log has shown this step."""

    def log(line):
        if line.startswith(f"Step {step}:"):
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        hf.solve(case, log=log)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    model().save(folder / "rubber.npz")
    solve(folder, STRIP)
    return folder


def assert_same_history(folder, unbroken):
    np.testing.assert_allclose(probes(folder), probes(unbroken), atol=1e-8, rtol=0)
    forces = (table(each, "reactions.csv")[1] for each in (folder, unbroken))
    np.testing.assert_allclose(*forces, atol=1e-8, rtol=0)


@pytest.mark.parametrize(("before", "after"), [(1, 3), pytest.param(3, 2, marks=pytest.mark.slow)])
def test_a_killed_job_restarts_on_other_ranks(tmp_path, unbroken, before, after):
    shutil.copy(unbroken / "rubber.npz", tmp_path)
    if before == 1:
        (tmp_path / "case.toml").write_text(STRIP)
        stopped(tmp_path / "case.toml", 9)
    else:
        assert interrupt(tmp_path, before, 7, 0.0, case=STRIP) != 0
    header = json.loads((tmp_path / "results/checkpoint.bin").read_bytes().split(b"\n")[1])
    assert 0 < header["steps"][-1]["time"] < 3
    assert solve(tmp_path, STRIP, "--restart", ranks=after)["converged"]
    assert_same_history(tmp_path, unbroken)


def test_a_checkpoint_of_version_3_still_opens(tmp_path, capsys):
    """It was saved after the peak. Its model is trained again, so the file is given the new digest."""
    model("mullins").save(tmp_path / "rubber.npz")
    saved = (ROOT / "tests/data/checkpoint-3.bin").read_bytes()
    header = json.loads(saved.split(b"\n")[1])
    digest = hashlib.sha256((tmp_path / "rubber.npz").read_bytes()).hexdigest()
    (tmp_path / "results").mkdir()
    (tmp_path / "results/checkpoint.bin").write_bytes(
        saved.replace(header["case"]["model file 1"].encode(), digest.encode())
    )
    summary = solve(tmp_path, STRIP, "--restart")
    assert header["version"] == 3 and header["steps"][-1]["load_factor"] < 1
    assert "Restarting from step 5" in capsys.readouterr().out
    dissipated = header["steps"][-1]["dissipated_energy"]
    assert dissipated > 0 and summary["dissipated_energy"] == pytest.approx(dissipated, rel=0.05)


def test_a_restart_notices_other_times_and_another_memory(tmp_path):
    case = memory_jobs.block(model(), [0, 1], [0, 1], 0.1, steps=2)
    case["output"]["folder"] = tmp_path
    stopped(case, 1)
    for key, value in (("analysis.times", [0, 2]), ("material.1.model", model().relaxed())):
        with pytest.raises(hk.InputError, match=rf"its \[{key.split('.')[0]}\] has changed"):
            memory_jobs.solve(case, overrides={key: value}, restart=True)
    finer = {"analysis.time_tolerance": 5e-4, "analysis.steps": 3}
    assert memory_jobs.solve(case, overrides=finer, restart=True).summary["time"] == 1
