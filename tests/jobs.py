"""Running commands, MPI programs and case files from tests."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
MESHES = ROOT / "meshes"


def start(*command, ranks=1, **options):
    launcher = ["mpiexec", "-n", str(ranks)] * (ranks > 1)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
    return subprocess.Popen(
        [*launcher, *map(str, command)], env=environment, start_new_session=True, **pipes, **options
    )


def run(*command, ranks=1, status=0, **options):
    """The command's standard output and error. A hang fails the test instead of the suite."""
    process = start(*command, ranks=ranks, **options)
    try:
        out, err = process.communicate(timeout=400)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGTERM)
        os.killpg(process.pid, signal.SIGKILL)
        raise
    assert process.returncode == status, out + err
    assert "Traceback" not in err, err
    return out, err


def program(name, *arguments, ranks=1):
    """What a script in fem/programs prints last, as JSON."""
    script = ROOT / "tests/fem/programs" / name
    return json.loads(
        run(sys.executable, "-m", "mpi4py", script, *arguments, ranks=ranks)[0].splitlines()[-1]
    )


def solve(folder, text, *options, ranks=1, status=0):
    """Write and solve a case, in this process if serial. Returns its summary, if it has one."""
    case = folder / "case.toml"
    case.write_text(text)
    if ranks == 1:
        from hyperkrig_fem.cli import main

        assert main([str(case), *options]) == status
    else:
        run("hyperkrig-solve", case, *options, ranks=ranks, status=status)
    summary = folder / "results/summary.json"
    return json.loads(summary.read_text()) if summary.exists() else None
