"""Two jobs with one results folder."""

import errno
import fcntl
import signal
import socket

from mpi4py import MPI

import pytest

import hyperkrig as hk
import hyperkrig_fem
from hyperkrig_fem.output.folder import LOCK
from hyperkrig_fem.output.lock import FolderLock
from jobs import finish, run, solve, start
from restarts import CASE

SHORT = CASE.replace("steps = 8", "steps = 2")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def lock(folder):
    return FolderLock(folder / "results", MPI.COMM_WORLD)


def unsupported(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")


@pytest.mark.parametrize("flock", [fcntl.flock, unsupported], ids=["flock", "none"])
def test_the_second_job_is_refused_before_it_changes_anything(tmp_path, monkeypatch, capsys, flock):
    monkeypatch.setattr(fcntl, "flock", flock)
    solve(tmp_path, SHORT)
    assert not (tmp_path / "results" / LOCK).exists()
    learning = SHORT.replace(
        'law = "neo_hooke"', 'oracle = { law = "ogden", symmetry = "isotropic" }'
    )
    with lock(tmp_path) as first:
        before = contents(tmp_path / "results")
        for case, *options in ([SHORT], [SHORT, "--restart"], [learning]):
            solve(tmp_path, case, *options, status=2)
            assert "is in use by another job (process " in capsys.readouterr().err
        assert contents(tmp_path / "results") == before
        first.check()


def test_every_rank_is_refused(tmp_path):
    (tmp_path / "case.toml").write_text(SHORT)
    with lock(tmp_path):
        _, err = run("hyperkrig-solve", tmp_path / "case.toml", ranks=2, status=2)
    assert err.count("is in use by another job") == 1


def test_a_killed_job_leaves_the_folder_free(tmp_path, monkeypatch):
    (tmp_path / "case.toml").write_text(CASE.replace("steps = 8", "steps = 5000"))
    first = start("hyperkrig-solve", tmp_path / "case.toml")
    try:
        assert first.stdout.readline().startswith("case.toml:")
        for flock in (fcntl.flock, unsupported):
            with monkeypatch.context() as patch, pytest.raises(hk.InputError, match=str(first.pid)):
                patch.setattr(fcntl, "flock", flock)
                lock(tmp_path).__enter__()
    finally:
        first.kill()
        finish(first)
    assert first.returncode == -signal.SIGKILL
    left = (tmp_path / "results" / LOCK).read_bytes()
    for flock in (fcntl.flock, unsupported):
        (tmp_path / "results" / LOCK).write_bytes(left)
        monkeypatch.setattr(fcntl, "flock", flock)
        with lock(tmp_path) as second:
            assert not second.warning


@pytest.mark.parametrize("flock", [lambda *_: None, unsupported], ids=["node-local", "none"])
def test_a_job_writes_no_more_once_another_node_has_taken_its_folder(tmp_path, monkeypatch, flock):
    monkeypatch.setattr(fcntl, "flock", flock)
    (tmp_path / "case.toml").write_text(SHORT)
    taken = {}

    def take_over(line):
        if line.startswith("Step 2:"):
            monkeypatch.setattr(socket, "gethostname", lambda: "node17")
            second = lock(tmp_path).__enter__()
            taken.update(lock=second, files=contents(tmp_path))

    with pytest.raises(hk.InputError, match=r"taken over by another job \(process \d+ on node17"):
        hyperkrig_fem.solve(tmp_path / "case.toml", log=take_over)
    assert contents(tmp_path) == taken["files"]
    assert ("cannot tell" in taken["lock"].warning) == (flock is unsupported)
    taken["lock"].__exit__()


def test_bad_input_leaves_no_folder(tmp_path):
    solve(tmp_path, SHORT.replace("xmin", "nowhere") + 'output = { folder = "a/b" }', status=2)
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]
