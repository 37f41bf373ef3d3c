"""The caches of compiled code, when jobs are killed or share them."""

import signal

import numba
import pytest

from hyperkrig.kernels.runtime import kernel
from hyperkrig_fem.runtime.compiled import cached_njit
from jobs import finish, run, start

CASE = """
mesh = { box = [1, 1], cells = [2, 2], cell_type = "triangle" }
analysis = { kind = "plane_strain", degree = 1, steps = 1 }
material = [{ law = "neo_hooke" }]
fix = [{ on = "xmin" }, { on = "xmax", value = [0.1, 0] }]
output = { fields = false }
"""


@pytest.mark.slow
def test_jobs_that_were_signalled_while_compiling_restart_together(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    cases = [tmp_path / f"{name}.toml" for name in "ab"]
    for case in cases:
        case.write_text(CASE.replace("fields = false", f'fields = false, folder = "{case.stem}"'))
    for name, status in (("KILL", -signal.SIGKILL), ("TERM", 3)):
        compiler = tmp_path / "cc"
        compiler.write_text(f"#!/bin/sh\nkill -{name} $PPID $$\n")
        compiler.chmod(0o755)
        with monkeypatch.context() as patch:
            patch.setenv("CC", str(compiler))
            run("hyperkrig-solve", cases[0], "--restart", status=status)
    jobs = [start("hyperkrig-solve", c, "--restart", ranks=n) for n, c in enumerate(cases, 1)]
    outputs = [finish(job) for job in jobs]
    assert [job.returncode for job in jobs] == [0, 0], outputs


@pytest.mark.parametrize("decorator", [kernel, cached_njit])
def test_numba_never_loads_another_kernel_or_a_damaged_one(tmp_path, monkeypatch, decorator):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def times(factor):
        """Return 1 × factor from a newly made kernel, and whether that came from the cache."""
        compiled = decorator(lambda x: factor * x)
        return compiled(1.0), bool(compiled.stats.cache_hits)

    assert [times(2), times(2)] == [(2, False), (2, True)]
    # Two jobs have both found no index. One was the last to write that, and the other the code.
    [index] = tmp_path.rglob("*.nbi")
    first = index.read_bytes()
    index.unlink()
    assert times(3) == (3, False)
    index.write_bytes(first)
    assert [times(2), times(2)] == [(2, False), (2, True)]
    for pattern in ("*.nbc", "*.nbi"):
        next(tmp_path.rglob(pattern)).write_bytes(b"")
        assert [times(2), times(2)] == [(2, False), (2, True)]
