"""Active learning from an oracle."""

import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hyperkrig as hk
import reference
from reference import I, error, random_C, random_F


def ogden(F):
    return F @ reference.ogden(F.T @ F)


@pytest.mark.slow
def test_exploring_reaches_its_tolerance_or_says_that_the_budget_ran_out(tmp_path):
    short = hk.Learner(hk.Oracle(ogden, tmp_path), hk.Isotropic(), tolerance=1e-5, budget=13)
    short.explore(0.3)
    assert (short.status, len(short.oracle.records)) == ("out of budget", 13)
    learner = hk.Learner(hk.Oracle(ogden, tmp_path), hk.Isotropic(), tolerance=1e-4)
    assert error(learner.explore(0.3), reference.ogden, random_C(2000, 0.3)) < 1e-4
    assert learner.status == "converged"
    assert learner.history[0][0] == 10
    assert len(hk.read(tmp_path / "data.csv")) == len(hk.load(tmp_path / "model.npz").data) < 60
    assert (tmp_path / "learning.png").exists()


def test_failures_and_timeouts_are_recorded_skipped_and_not_repeated(tmp_path):
    asked = []

    def moody(F):
        asked.append(F[0, 0])
        return [
            lambda: F,
            lambda: 1 / 0,
            lambda: time.sleep(30),
            lambda: np.nan * F,
            lambda: [1, 2],
        ][int(F[0, 0]) - 1]()

    F = np.array([np.diag([x, 1, 1]) for x in range(1, 6)])
    for _ in range(2):
        oracle = hk.Oracle(moody, tmp_path, timeout=0.05)
        np.testing.assert_array_equal(oracle.ask(F).stress, [I])
    assert asked == [1, 2, 3, 4, 5]
    failures = sorted(record.get("failure", "").partition(":")[0] for record in oracle.records)
    assert failures == ["", "InputError", "TimeoutError", "ValueError", "ZeroDivisionError"]
    with pytest.raises(hk.InputError, match="another oracle"):
        hk.Oracle(moody, tmp_path, measure="S")


def test_a_program_gets_its_arguments_as_they_are(tmp_path):
    script = """
import sys, time
F = open(sys.argv[1]).read()
assert sys.argv[3] == "$(a); b"
time.sleep(30 * F.startswith("2"))
F.startswith("3") and sys.exit("no convergence")
open(sys.argv[2], "w").write(F)
"""
    oracle = hk.Oracle(
        [sys.executable, "-c", script, "{input}", "{output}", "$(a); b"],
        tmp_path / "a b",
        timeout=2,
    )
    F = [random_F(1)[0], 2 * I, 3 * I]
    np.testing.assert_array_equal(oracle.ask(F).stress, F[:1])
    assert [r.get("failure") for r in oracle.records[1:]] == [
        "TimeoutError: no answer within 2 s",
        "RuntimeError: exit status 1: no convergence",
    ]
    for source, message in [("rve F.txt", "list of arguments"), (["no-such-rve"], "not found")]:
        with pytest.raises(hk.InputError, match=message):
            hk.Oracle(source, tmp_path)


@pytest.mark.parametrize(
    "ending",
    [
        "(sleep 0.3; touch stop) & kill -TERM $$",
        "touch stop; exit 1",
        'touch stop; cp "$0" "$1"',
        "touch stop; sleep 600",
    ],
    ids=["killed first", "fails", "answers too early", "not signalled"],
)
def test_a_stopped_call_starts_no_other_and_is_made_again(tmp_path, ending):
    def oracle(third_call):
        script = (
            f'echo >> calls; if [ $(wc -l < calls) = 3 ]; then {third_call}; else cp "$0" "$1"; fi'
        )
        stop = (tmp_path / "stop").exists
        return hk.Oracle(["sh", "-c", script], tmp_path, cwd=tmp_path, stop=stop)

    F = random_F(5)
    with pytest.raises(InterruptedError):
        oracle(ending).ask(F)
    assert len((tmp_path / "calls").read_text()) == 3
    (tmp_path / "stop").unlink()
    again = oracle("exit 1")
    assert len(again.records) == 2
    np.testing.assert_array_equal(again.ask(F).stress, F)
    assert len((tmp_path / "calls").read_text()) == 6 and not list(tmp_path.glob("pending-*"))


def test_a_program_killed_from_outside_is_skipped_in_this_run_only(tmp_path):
    oracle = hk.Oracle(["sh", "-c", "kill -KILL $$"], tmp_path)
    assert len(oracle.ask(2 * I)) == 0 and "exit status -9" in oracle.records[0]["failure"]
    assert len(hk.Oracle(["cp"], tmp_path).ask(2 * I)) == 1


def test_a_timeout_off_the_main_thread_holds_or_warns(tmp_path):
    program = hk.Oracle(["sh", "-c", "sleep 600"], tmp_path / "program", timeout=0.1)
    function = hk.Oracle(ogden, tmp_path / "function", timeout=0.1)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(program.ask, 2 * I).result()
        with pytest.warns(RuntimeWarning, match="only on the main thread"):
            pool.submit(function.ask, 2 * I).result()
    assert (
        program.records[0]["failure"].startswith("TimeoutError") and "stress" in function.records[0]
    )


def test_an_oracle_that_never_answers_is_an_error(tmp_path):
    with pytest.raises(hk.InputError, match="failed at the first states: ZeroDivisionError"):
        hk.Learner(hk.Oracle(lambda F: 1 / 0, tmp_path), hk.Isotropic())


@pytest.mark.slow
def test_a_killed_loop_loses_and_repeats_no_answer(tmp_path):
    script = """
import os, sys, hyperkrig as hk
calls = 0
def source(F):
    global calls
    if (calls := calls + 1) == int(sys.argv[1]):
        os.kill(os.getpid(), 9)
    print(F.round(10).tolist(), flush=True)
    return F @ hk.laws.Ogden().stress(F.T @ F)
hk.Learner(hk.Oracle(source, "answers"), hk.Isotropic()).explore(0.2)
"""
    runs = [
        subprocess.run(
            [sys.executable, "-c", script, n], cwd=tmp_path, capture_output=True, text=True
        )
        for n in ("13", "0")
    ]
    assert [run.returncode for run in runs] == [-signal.SIGKILL, 0]
    answered = (runs[0].stdout + runs[1].stdout).splitlines()
    assert (
        12
        < len(answered)
        == len(set(answered))
        == len(list((tmp_path / "answers").glob("answer-*")))
    )


def test_a_program_inherits_nothing_of_the_jobs_launcher(tmp_path, monkeypatch):
    for name in ("OMPI_MCA_ess", "OMPI_APP_CTX_NUM_PROCS", "PMIX_RANK"):
        monkeypatch.setenv(name, "1")
    script = (
        "import os, sys; n = sum(k.startswith(('OMPI_', 'PMIX_')) for k in os.environ); "
        "open(sys.argv[1], 'w').write(f'{n + 1} 0 0 0 1 0 0 0 1')"
    )
    oracle = hk.Oracle([sys.executable, "-c", script, "{output}", "{input}"], tmp_path, measure="S")
    assert oracle.ask(1.1 * np.eye(3)[None]).S[0, 0, 0] == pytest.approx(1)


@pytest.mark.slow
def test_aiming_at_a_result_asks_for_what_it_depends_on(tmp_path):
    learner = hk.Learner(hk.Oracle(ogden, tmp_path), hk.Isotropic(), tolerance=1e-5, delta=0.3)
    C = random_C(300, 0.3)
    C = C[learner.model.in_domain(C)]

    def aim():
        rows = learner.model.sensitivity(C[7], [[1, 0, 0, 0, 0, 0]])
        return rows / learner.model.stress(C[7])[0, 0]

    assert learner.improve(C, aim=aim())
    assert np.abs(learner.oracle.data.C - C[7]).max(axis=(1, 2)).min() < 1e-12
    while learner.improve(C, aim=aim()):
        pass
    assert learner.status == "converged"
    assert learner.history[-1][1] == pytest.approx(np.linalg.norm(aim()))
    assert learner.model.stress(C[7])[0, 0] == pytest.approx(reference.ogden(C[7])[0, 0], rel=1e-5)
    with pytest.raises(hk.InputError, match="aim has the shape"):
        learner.improve(C, aim=np.ones((1, 2)))
    # A state far from the data is queried even if the results have no uncertainty.
    assert learner.improve(np.diag([4, 1, 0.25]), aim=0 * aim())
