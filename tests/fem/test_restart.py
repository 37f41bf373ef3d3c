import json
import os
import re
import shutil
import signal

import numpy as np
import pytest

import hyperkrig as hk
import uncertain_models
from hyperkrig_fem import job
from jobs import ROOT, solve
from restarts import CASE, interrupt, kill_and_restart, probes


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    solve(folder, CASE)
    return folder


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_killed_job_goes_on_with_other_ranks(tmp_path, unbroken, seed):
    np.testing.assert_allclose(
        kill_and_restart(tmp_path / "job", seed), probes(unbroken), atol=1e-8
    )
    assert (tmp_path / "job/results/solution.pvd").read_text() == (
        unbroken / "results/solution.pvd"
    ).read_text()


def test_sigterm_ends_at_a_checkpoint(tmp_path, unbroken, capsys):
    assert interrupt(tmp_path, 2, 3, 0, signal.SIGTERM) == 3
    summary = json.loads((tmp_path / "results/summary.json").read_text())
    assert (summary["converged"], summary["status"]) == (False, "interrupted")
    solve(tmp_path, CASE, "--restart")
    assert f"Restarting from step {summary['steps']}" in capsys.readouterr().out
    np.testing.assert_allclose(probes(tmp_path), probes(unbroken), atol=1e-8)


@pytest.mark.parametrize("version", [1, 2])
def test_a_checkpoint_of_each_format_still_opens(tmp_path, unbroken, capsys, version):
    (tmp_path / "results").mkdir()
    shutil.copy(ROOT / f"tests/data/checkpoint-{version}.bin", tmp_path / "results/checkpoint.bin")
    summary = solve(tmp_path, CASE, "--restart")
    saved = 1 + int(re.search(r"Restarting from step (\d+)", capsys.readouterr().out)[1])
    header = (ROOT / f"tests/data/checkpoint-{version}.bin").read_bytes().split(b"\n")[1]
    # The saved steps stay as they were, though their mixed element had no augmentation.
    earlier = [step["probes"]["tip"] for step in json.loads(header)["steps"]]
    np.testing.assert_allclose(probes(tmp_path)[:saved, -2:], earlier, atol=1e-8)
    np.testing.assert_allclose(probes(tmp_path)[saved:], probes(unbroken)[saved:], atol=1e-8)
    assert max(summary["iterations"]) <= 5


def test_a_finished_job_restarts_to_the_same_end(tmp_path, unbroken):
    shutil.copytree(unbroken / "results", tmp_path / "results")
    assert solve(tmp_path, CASE, "--restart")["converged"]
    np.testing.assert_array_equal(probes(tmp_path), probes(unbroken))


@pytest.mark.parametrize(
    ("case", "damage", "message"),
    [
        (CASE.replace("0.02", "0.03"), lambda b: b, "its [pressure] has changed"),
        (CASE, lambda b: b[:-9], "is truncated"),
        (CASE, lambda b: b[:-9] + bytes([b[-9] ^ 1]) + b[-8:], "is damaged"),
        (CASE, lambda b: b[:40], "is damaged"),
        (CASE, lambda b: b.replace(b'"version": 2', b'"version": 9'), "newer format"),
    ],
    ids=range(5),
)
def test_a_checkpoint_that_does_not_fit_is_refused(
    tmp_path, unbroken, capsys, case, damage, message
):
    (tmp_path / "results").mkdir()
    (tmp_path / "results/checkpoint.bin").write_bytes(
        damage((unbroken / "results/checkpoint.bin").read_bytes())
    )
    solve(tmp_path, case, "--restart", status=2)
    assert message in capsys.readouterr().err


def test_earlier_results_are_moved_and_never_overwritten(tmp_path, unbroken, capsys):
    shutil.copytree(unbroken / "results", tmp_path / "results")
    (tmp_path / "results/notes.txt").write_text("mine")
    solve(tmp_path, CASE.replace("steps = 8", "steps = 1"))
    assert "Moved the earlier results" in capsys.readouterr().out
    assert (tmp_path / "results/earlier-1/summary.json").read_text() == (
        unbroken / "results/summary.json"
    ).read_text()
    assert (tmp_path / "results/notes.txt").exists()


SMALL = """mesh = { box = [1, 1], cells = [1, 1] }
analysis = { kind = "plane_strain", steps = %d }
material = [{ %s }]
fix = [{ on = "xmin" }, { on = "xmax", value = [0.1, 0] }]
output = { fields = false, draws = %d }
"""


def test_the_work_of_saving_grows_like_the_steps(tmp_path, monkeypatch):
    written, write = [], job.Checkpoint.write

    def counted(self, steps):
        written.append(len(steps))
        write(self, steps)

    monkeypatch.setattr(job.Checkpoint, "write", counted)
    monkeypatch.setattr(job, "_SECONDS_AT_STAKE", np.inf)
    solve(tmp_path, SMALL % (300, 'law = "neo_hooke"', 0))
    assert written[-1] == 301 and sum(written) < 30 * 300


def test_sigterm_during_the_draws_is_a_stop(tmp_path, monkeypatch):
    uncertain_models.noisy().save(tmp_path / "m.npz")
    kind = type(hk.load(tmp_path / "m.npz"))
    case, draw = SMALL % (1, 'model = "m.npz"', 4), kind.draw

    def signalled(model, seed):
        if seed == 2:
            os.kill(os.getpid(), signal.SIGTERM)
        return draw(model, seed)

    with monkeypatch.context() as patch:
        patch.setattr(kind, "draw", signalled)
        summary = solve(tmp_path, case, status=3)
    assert (summary["status"], summary.get("draws")) == ("interrupted", None)
    assert solve(tmp_path, case, "--restart")["draws"]["solved"] == 4
