"""What a job meets on a cluster: changed files, threads, an older PETSc, too little memory."""

import shutil
import sys

from mpi4py import MPI
from petsc4py import PETSc

import pytest
from dolfinx.io import XDMFFile

import twins
from hyperkrig_fem.analysis import equations
from hyperkrig_fem.problem import regions
from hyperkrig_fem.runtime import resources
from jobs import ROOT, run, solve

CASE = """
mesh = { file = "%s" }
regions = { wall = "x == 0" }
analysis = { kind = "plane_strain", degree = 1, steps = 1 }
material = [{ law = "guccione", fibres = "fibres.csv" }]
fix = [{ on = "wall" }]
body_force = [{ value = [0.01, 0] }]
"""


def write_inputs(folder, length=1.0, angle=0):
    (folder / "fibres.csv").write_text(f"x,y,z,fx,fy,fz\n0,0,0,1,{angle},0\n1,1,0,1,0,0\n")
    (folder / "deck.inp").write_text(
        "*Node\n*Include, input=nodes.inp\n*Element, type=CPE4\n1, 1, 2, 3, 4\n"
    )
    (folder / "nodes.inp").write_text(f"1, 0, 0\n2, {length}, 0\n3, 1, 1\n4, 0, 1\n")
    with XDMFFile(MPI.COMM_WORLD, folder / "mesh.xdmf", "w") as file:
        file.write_mesh(twins.block("quadrilateral", (2, 2), (length, 1.0)))


@pytest.mark.parametrize(
    ("mesh", "change", "name"),
    [
        ("deck.inp", {"length": 1.1}, "nodes.inp"),
        ("mesh.xdmf", {"length": 1.1}, "mesh.h5"),
        ("deck.inp", {"angle": 1}, "fibres.csv"),
    ],
)
def test_a_restart_notices_any_file(tmp_path, capsys, mesh, change, name):
    (first := tmp_path / "first").mkdir()
    write_inputs(first)
    solve(first, CASE % mesh)
    moved = shutil.move(first, tmp_path / "moved")
    solve(moved, CASE % mesh, "--restart")
    write_inputs(moved, **change)
    solve(moved, CASE % mesh, "--restart", status=2)
    assert f"its file {name} has changed" in capsys.readouterr().err


def test_each_rank_has_one_thread(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    write_inputs(tmp_path)
    (tmp_path / "case.toml").write_text(CASE % "mesh.xdmf")
    script = """if True:
        from hyperkrig_fem import cli, job
        from threadpoolctl import threadpool_info
        def run(*arguments, solve=job.run):
            result = solve(*arguments)
            pools = threadpool_info()
            assert any("scipy" in pool["filepath"] for pool in pools)
            assert {pool["num_threads"] for pool in pools} == {1}
            return result
        job.run = run
        raise SystemExit(cli.main(["case.toml"]))"""
    run(sys.executable, "-c", script, ranks=2, cwd=tmp_path)


def test_no_option_needs_a_new_petsc(tmp_path, monkeypatch):
    seen, evaluate = {}, equations.Equations.evaluate

    def spy(*arguments):
        seen.update(PETSc.Options().getAll())
        return evaluate(*arguments)

    monkeypatch.setattr(equations.Equations, "evaluate", spy)
    write_inputs(tmp_path)
    solve(tmp_path, CASE % "deck.inp")
    assert seen and not {"unlimited", "default", "decide"} & set(seen.values())


@pytest.mark.parametrize("place", [(regions, "fibres_of"), (regions, "assembled")], ids=range(2))
def test_running_out_of_memory_gives_one_line(tmp_path, monkeypatch, capsys, place):
    write_inputs(tmp_path)
    monkeypatch.setattr(*place, lambda *_: bytearray(2**60))
    solve(tmp_path, CASE % "deck.inp", status=1)
    [line] = capsys.readouterr().err.splitlines()
    assert "ran out of memory" in line


V1 = (
    "limit_in_bytes",
    "usage_in_bytes",
    "active_file 1\ntotal_active_file 100\ntotal_inactive_file 200",
)
V2 = "max", "current", "file 450\nshmem 150\nactive_file 100\ninactive_file 200"


@pytest.mark.parametrize(
    ("membership", "limited", "files", "unlimited"),
    [
        ("5:cpu,cpuacct:/\n4:memory:/slurm/job_7/step_0\n0::/", "memory/slurm/job_7", V1, 2**63),
        ("4:memory:/docker/1f3a", "memory", V1, 2**63),
        ("0::/slurm/job_7/step_0", "slurm/job_7", V2, "max"),
        ("0::/", ".", V2, "max"),
    ],
    ids=["v1", "v1 in a container", "v2", "v2 in a container"],
)
def test_free_memory_is_a_groups_limit_less_its_use_without_the_page_cache(
    tmp_path, monkeypatch, membership, limited, files, unlimited
):
    monkeypatch.setattr(resources, "_ROOT", tmp_path)
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(membership)
    (tmp_path / "proc/meminfo").write_text("MemFree: 1 kB\nMemAvailable: 4 kB\n")
    (group := tmp_path / "sys/fs/cgroup" / limited).mkdir(parents=True)
    limit, usage, stat = files
    (group / f"memory.{usage}").write_text("900\n")
    (group / "memory.stat").write_text(stat)
    for value, free in ((1000, 400), (unlimited, 4096)):
        (group / f"memory.{limit}").write_text(f"{value}\n")
        assert resources.available_memory(MPI.COMM_WORLD) == free


@pytest.mark.slow
def test_the_kernels_cache_notices_a_change_in_any_of_its_files(tmp_path):
    package = shutil.copytree(ROOT / "fem_driver/hyperkrig_fem", tmp_path / "hyperkrig_fem")
    script = """if True:
        from hyperkrig_fem.assembly.kernel import kernel
        print(kernel(1, 2, 1, 3, 3, 13, (0,) * 20).cache_hits)"""
    hits = []
    for edited in (None, None, "assembly/intrinsics.py"):
        if edited:
            (package / edited).write_text((package / edited).read_text() + "# edited\n")
        hits.append(int(run(sys.executable, "-c", script, cwd=tmp_path)[0]))
    assert hits[1:] == [1, 0]
