"""`hyperkrig_fem.solve`, its result, and the command's --set."""

import gc
import json
import os
import re
import signal
import threading
import warnings
import weakref

from petsc4py import PETSc

import numpy as np
import pytest
from ffcx.codegeneration import jit
from numba.core import event

import hyperkrig as hk
import jobs
import uncertain_models
from hyperkrig_fem import OutsideDataWarning, SolveError, SolveWarning, solve
from hyperkrig_fem.case.overrides import override, parse_assignments
from hyperkrig_fem.output import pictures
from hyperkrig_fem.runtime import resources
from python_cases import INCOMPRESSIBLE, WALL, beam, free_communicators

BEAM = """
mesh = { box = [2, 1], cells = [4, 2] }
analysis = { kind = "plane_strain", steps = 2 }
material = [{ law = "neo_hooke", parameters = { mu = 1.0 } }]
fix = [{ on = "xmin" }]
traction = [{ on = "xmax", value = [0, 0.01] }]
probe = [{ name = "tip", at = [2, 1] }]
"""
PULLED = [{"on": "xmin"}, {"on": "xmax", "value": [0.1, 0]}]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pictures, "draw", lambda *_: None)


def tip(result):
    return result.summary["probes"]["tip"]


def test_a_dictionary_gives_the_commands_summary_and_writes_nothing(tmp_path, capsys):
    result = solve(beam())
    assert not list(tmp_path.iterdir()) and result.folder is None
    assert capsys.readouterr() == ("", "")
    written = jobs.solve(tmp_path, BEAM)
    assert result.summary | {"seconds": 0} == written | {"seconds": 0}
    history, rows = result.history, jobs.table(tmp_path, "probes.csv")[1]
    assert np.array_equal(
        rows[:, 1:], np.c_[history.time, history.load_factor, history.probes["tip"]]
    )
    assert np.allclose(history.reactions["xmin"], [[0, 0], [0, -0.005], [0, -0.01]])
    again = solve(tmp_path / "case.toml", log=True)
    assert again.summary == json.loads((again.folder / "summary.json").read_text())
    assert capsys.readouterr().out.endswith(again.log + "\n")


def test_python_values_are_taken_and_left_unchanged(tmp_path):
    case = beam(
        mesh={"box": (2, np.float32(1)), "cells": np.array([4, 2])},
        material={"law": hk.laws.NeoHooke(mu=1.0), "fibres": None},
        output={"folder": tmp_path / "out", "fields": np.False_},
    )
    before = repr(case)
    result = solve(case, overrides={"analysis.steps": np.int64(2), "mesh.cells.1": 4})
    assert tip(result) == tip(solve(beam())) and repr(case) == before
    assert (tmp_path / "out/checkpoint.bin").exists()


def test_a_model_object_has_its_files_error_bars(tmp_path):
    model = uncertain_models.noisy()
    result = solve(beam(material={"model": model}, output={"draws": 2}), log=lambda _: None)
    assert not list(tmp_path.iterdir())
    model.save("m.npz")
    from_file = solve(beam(material={"model": "m.npz"}), log=lambda _: None)
    std = result.history.probes_std["tip"]
    assert std[-1, 1] > 0 and np.allclose(std[-1], from_file.summary["probes_std"]["tip"], atol=0)
    assert "±" in repr(result)
    assert np.isnan(solve(beam(output={"error_bars": False})).history.probes_std["tip"]).all()


def test_the_fields_of_a_kept_result_are_those_of_uniaxial_tension():
    case = beam(
        analysis={"kind": "plane_stress", "steps": 2},
        material=INCOMPRESSIBLE | {"law": (law := hk.laws.NeoHooke(mu=1.0))},
        fix=[
            {"on": "xmin", "components": "x"},
            {"on": "ymin", "components": "y"},
            {"on": "xmax", "components": "x", "value": 1.0},
        ],
        traction=None,
    )
    result, stress = solve(case), 1.5**2 - 1 / 1.5
    law.mu = 2.0
    solve(beam())
    gc.collect()
    assert result.displacement.function_space.mesh is result.mesh
    assert result.displacement.x.array.max() == pytest.approx(1.0)
    assert np.allclose(result.cell_field("von_mises").x.array, stress)
    assert np.allclose(result.pressure.x.array, -stress / 3)
    assert np.allclose(result.field("stretch").x.array, 1.5)
    with pytest.raises(hk.InputError, match="Did you mean 'von_mises'"):
        result.cell_field("mises")


def test_a_result_shows_itself():
    result = solve(beam(probe={"name": "<b>$a^$", "at": [2, 1]}))
    assert "&lt;b&gt;$a^$" in result._repr_html_() and "<b>$" not in result._repr_html_()
    assert "converged" in repr(result)
    figure = result.plot()
    curve = next(axes for axes in figure.axes if axes.lines).lines[0]
    assert np.array_equal(curve.get_xdata(), result.history.probes["<b>$a^$"][:, 1])
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_without_a_log_the_warnings_are_pythons(trained):
    with pytest.warns(SolveWarning, match="rounding") as caught:
        result = solve(beam(1e-15))
    assert result.warnings == result.summary["warnings"] == [str(w.message) for w in caught]
    assert caught[0].filename == __file__
    far = [{"on": "xmin"}, {"on": "xmax", "value": [1.2, 0]}]
    with pytest.warns(OutsideDataWarning):
        solve(beam(material={"model": trained("mooney_rivlin")}, fix=far, traction=None))
    lines = []
    with warnings.catch_warnings(action="error"):
        solve(beam(1e-15), log=lines.append)
    assert f"warning: {result.warnings[0]}" in lines


def test_a_failure_has_the_converged_steps_and_leaves_the_process_alone():
    crushed = [{"on": "xmin"}, {"on": "xmax", "value": [0.1, 0], "history": [0, 1, -100]}]
    case = beam(
        analysis={"kind": "plane_strain", "steps": 1, "history": [0, 1, 1]},
        fix=crushed,
        solver={"cutbacks": 0, "petsc": {"ksp_max_it": 7}},
    )
    before = PETSc.Options().getAll(), signal.getsignal(signal.SIGINT)
    with pytest.raises(SolveError, match="diverged") as failure:
        solve(case)
    result = failure.value.result
    assert result.summary["status"] == "failed" and result.history.time.tolist() == [0, 1]
    assert result.displacement.x.array[::2].min() > -1e-3
    assert (PETSc.Options().getAll(), signal.getsignal(signal.SIGINT)) == before


@pytest.mark.parametrize("line", ["Step 1", "Results are in"])
def test_ctrl_c_stops_at_a_checkpoint(line):
    def interrupt(text):
        if text.startswith(line):
            os.kill(os.getpid(), signal.SIGINT)

    case = beam(material={"law": hk.laws.NeoHooke(mu=1.0)}, output={"folder": "out"})
    with pytest.raises(KeyboardInterrupt) as stop:
        solve(case, log=interrupt)
    assert stop.value.result.summary["steps"] == (1 if line == "Step 1" else 2)
    resumed = solve(case, restart=True)
    assert "Restarting" in resumed.log and np.allclose(tip(resumed), tip(solve(beam())))
    with pytest.raises(hk.InputError, match=r"\[material\] has changed"):
        solve(case, restart=True, overrides={"material.law": hk.laws.NeoHooke(mu=1.001)})


def test_a_job_runs_outside_the_main_thread():
    found = []
    thread = threading.Thread(target=lambda: found.append(solve(beam())))
    thread.start()
    thread.join()
    assert found[0].summary["converged"]


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        (beam(), {"restart": True}, "restart needs the folder"),
        (beam(material={"oracle": {"law": "neo_hooke", "symmetry": "isotropic"}}), {}, "a folder"),
        (beam(material={"law": hk.laws.NeoHooke}), {}, "Call it"),
        (beam(material={"law": hk.laws.NeoHooke(), "parameters": {}}), {}, "Remove parameters"),
        (beam(mseh={}), {}, "the dictionary has the unknown key 'mseh'"),
        ([beam()], {}, "not list"),
        (beam(), {"overrides": {"analysis.stesp": 3}}, r"'steps'\?.*analysis\.stesp"),
        (beam(), {"overrides": {"fix.0.value": 3}}, "fix.0.value: fix takes a number from 1 to 1"),
        (beam(fix=PULLED), {"overrides": {"fix.value": 3}}, "one of 'xmin', 'xmax'"),
        (beam(), {"overrides": {"pressure.1.value": 3}}, "the case has no pressure"),
        (beam(), {"overrides": {"traction.valeu": None}}, "Cannot remove.*'value'"),
        (beam(), {"overrides": {"material": {"law": "gnet"}}}, "'gent'"),
        (beam(), {"overrides": {"analysis.steps.a": 3}}, "analysis.steps is one value"),
    ],
)
def test_bad_input_is_named(tmp_path, case, options, message):
    with pytest.raises(hk.InputError, match=message):
        solve(case, **options)
    assert not list(tmp_path.iterdir())


def test_dotted_keys_and_values():
    tables = {"fix": [{"on": "a", "value": [0, 0]}, {"on": "b", "name": "c.d"}], "probe": [{}]}
    texts = [
        "fix.a.value.2=2 * x",
        'fix."c.d".value=[1, "y"]',
        "fix.2.on=7",
        "probe.name=2024-01-01",
    ]
    for key, value in parse_assignments([*texts, "regions.top = y == 1", "a.b=true"]).items():
        override(tables, key, value)
    assert tables == {
        "fix": [{"on": "a", "value": [0, "2 * x"]}, {"on": 7, "name": "c.d", "value": [1, "y"]}],
        "probe": [{"name": "2024-01-01"}],
        "regions": {"top": "y == 1"},
        "a": {"b": True},
    }


def test_set_acts_as_an_edit_of_the_file(tmp_path, capsys):
    options = ["--set", "material.parameters.mu=2.0", "--set", "traction.xmax.value=[0, 0.03]"]
    summary = jobs.solve(tmp_path, BEAM, *options)
    assert summary["overrides"] == {"material.parameters.mu": 2, "traction.xmax.value": [0, 0.03]}
    jobs.solve(tmp_path, BEAM, "--restart", status=2)
    assert "[material], [traction] has changed" in capsys.readouterr().err
    edited = BEAM.replace("mu = 1.0", "mu = 2.0").replace("0.01", "0.03")
    assert jobs.solve(tmp_path, edited, "--restart")["probes"] == summary["probes"]
    for bad in ("analysis.steps", "analysis.steps=many", "analysis.steps=[1"):
        jobs.solve(tmp_path, BEAM, "--set", bad, status=2)
        assert "analysis.steps" in capsys.readouterr().err


def test_other_numbers_and_another_mesh_compile_nothing(monkeypatch):
    def case(n, a, formula):
        return beam(
            mesh={"box": [2, 1], "cells": [n, 2]},
            analysis={"kind": "plane_strain", "steps": 1, "thickness": a},
            material={"law": "neo_hooke", "parameters": {"mu": a}},
            traction={"on": "xmax", "value": [0, formula]},
            pressure={"on": "ymax", "value": 1e-3 * (a - 2)},
        )

    modules = []
    solve(case(4, 1.0, "0.01 * (1 + 2 * (y - 1)^2)"))
    find = jit.get_cached_module
    monkeypatch.setattr(jit, "get_cached_module", lambda *a: modules.append(a[0]) or find(*a))
    solve(case(4, 1.0, "0.01 * (1 + 2 * (y - 1)^2)"))
    known = set(modules)
    with event.install_recorder("numba:run_pass") as passes:
        for n in range(2, 8):
            result = solve(case(n, 2.0, f"-0.01 * (1 - {n} * (y + -1)^3)"))
            force = -0.01 * (1 + n / 4) * 2
            assert result.summary["reactions"]["xmin"][1] == pytest.approx(-force)
    assert known and set(modules) == known and not passes.buffer


@pytest.mark.parametrize(
    "tables", [{}, {"material": INCOMPRESSIBLE, "obstacle": WALL}, {"output": {"folder": "out"}}]
)
def test_a_dropped_result_needs_no_garbage_collector(tables):
    solve(beam(**tables))
    gc.collect()
    before = free_communicators()
    gc.disable()
    try:
        mesh = weakref.ref(solve(beam(**tables)).mesh)
        assert mesh() is None
        assert free_communicators() == before
    finally:
        gc.enable()


def test_too_few_communicators_are_a_clear_error(monkeypatch):
    if (free := free_communicators()) < 4096:
        monkeypatch.setattr(resources, "_COMMUNICATORS", free + 1000)
    else:  # This MPI has too many to use up.
        monkeypatch.setattr("hyperkrig_fem.solving.has_spare_communicators", lambda: False)
    with pytest.raises(SolveError, match="keep only `summary`"):
        solve(beam())


def test_two_ranks_together_and_apart():
    ranks = jobs.program("python_jobs.py", ranks=2)
    assert ranks[0]["summary"] == ranks[1]["summary"] and sum(r["cells"] for r in ranks) == 8
    for rank, found in enumerate(ranks):
        assert np.allclose(found["together"], tip(solve(beam())))
        assert np.allclose(found["apart"], tip(solve(beam(0.01 * (1 + rank)))))
        assert (found["failed"], found["lost"]) == ("failed", 0)


def test_the_manuals_examples_run():
    names = {}
    page = (jobs.ROOT / "docs/python.md").read_text()
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), names)
    assert names["sweep"][0.01][1] < names["deflections"][-1] < names["sweep"][0.03][1]
    assert names["tips"] == [names["sweep"][0.01]]
