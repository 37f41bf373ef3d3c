"""Jobs whose materials have memory: their times, their steps, their checks and their outputs."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest

import hyperkrig as hk
from jobs import last_field, table
from memory_jobs import block, creep, curve, solve, stretch_and_stress
from python_cases import beam
from script_memory import model

slow = pytest.mark.slow
CYCLE = [0, 1, 1, 0.2, 0.7], [0, 2, 100, 102, 102.5]


@pytest.mark.parametrize(
    ("name", "kind", "history", "times", "most"),
    [
        ("both", "3d", *CYCLE, 120),
        ("both", "plane_stress", [0, 1, 1], [0, 0, 1e7], 70),
        pytest.param("prony", "axisymmetric", *CYCLE, 140, marks=slow),
        pytest.param("prony", "plane_strain", [0, 1, -0.3], [0, 300, 600], 230, marks=slow),
        pytest.param("mullins", "3d", [0, 0.5, 0, 1, 0], None, 120, marks=slow),
    ],
)
def test_a_block_follows_the_curve_in_few_steps(name, kind, history, times, most):
    result = solve(block(model(name), history, times, kind=kind))
    stretch, stress = stretch_and_stress(result, int(kind == "axisymmetric"))
    stress /= np.pi if kind == "axisymmetric" else 1
    mode = "pure_shear" if kind == "plane_strain" else "uniaxial"
    expected = curve(model(name), mode, stretch, result.history.time)
    assert np.abs(stress - expected).max() < 1e-3 * np.abs(expected).max()
    assert result.summary["steps"] < most
    with pytest.warns(UserWarning, match="relaxed material"):
        assert result.cell_field("ellipticity").name == "relaxed_ellipticity"
    assert not any("time_tolerance" in text for text in result.warnings)


@pytest.mark.parametrize(
    "times", [[0, 0, 1e5, 1e5, 2e5], pytest.param([0, 1, 30, 40, 70], marks=slow)]
)
def test_creep_and_recovery_need_no_steps_from_the_user(times):
    result = solve(block(model(), [0, 1, 1, 0, 0], times, 2.0, "traction", steps=1))
    history = result.history
    expected = creep(model(), 2.0 * history.load_factor, history.time, substeps=10) - 1
    assert np.abs(history.probes["tip"][:, 0] - expected).max() < 1e-3 * expected.max()
    assert result.summary["steps"] < 180  # Each hold spans nine decades.


@slow
@pytest.mark.parametrize("load", ["fix", "traction"])
def test_a_small_oscillation_gives_the_moduli(load):
    frequency, cycles, rows = 0.05, 4, 48
    times = np.arange(cycles * rows + 1) / rows / frequency
    history = np.sin(2 * np.pi * frequency * times)
    case = block(model("stiff"), history, times, 1e-4, load, "plane_stress", steps=1)
    result = solve(case)
    last = [np.interp(times[-rows:], result.history.time, y) for y in stretch_and_stress(result)]
    # A line takes up what is left of the start's transient.
    phase = 2 * np.pi * frequency * times[-rows:]
    waves = np.column_stack([np.sin(phase), np.cos(phase), phase, np.ones(rows)])
    strain, stress = (complex(*np.linalg.lstsq(waves, y)[0][:2]) for y in last)
    modulus = stress / strain / 3
    assert [modulus.real, modulus.imag] == pytest.approx(model("stiff").moduli(frequency), rel=0.01)


def pad(folder=None, **analysis):
    """A bonded ring beside an elastic core, pressed by an obstacle and let go."""
    return {
        "mesh": {"box": [2, 1], "cells": [4, 2]},
        "regions": {"core": "x < 0.5", "ring": "x > 0.5"},
        "analysis": {"kind": "axisymmetric", "history": [0, 1, 1, 0], "times": [0, 1, 1, 4]}
        | analysis,
        "material": [{"law": "neo_hooke", "region": "core"}, {"model": model(), "region": "ring"}],
        "fix": [{"on": "ymin"}, {"on": "xmin", "components": "x"}],
        "obstacle": [
            {"on": "ymax", "shape": "plane", "at": [0, 1], "normal": [0, -1], "value": [0, -0.2]}
        ],
        "output": {"folder": folder, "error_bars": False},
    }


def test_the_dissipated_energy_is_the_area_of_the_loop(tmp_path):
    case = pad(tmp_path / "results", history=[0, 1, 0, 0], times=[0, 1, 4, 1e4], steps=6)
    case["analysis"]["kind"] = "plane_stress"  # The mixed element has a small loss of its own.
    case["fix"].append({"on": "ymax", "value": [0, -0.2]})
    del case["obstacle"]
    result = solve(case)
    history = result.history
    area = np.trapezoid(history.reactions["ymax"][:, 1], -0.2 * history.load_factor)
    assert history.dissipated_energy[-1] == pytest.approx(area, rel=0.01)
    assert (np.diff(history.dissipated_energy) >= 0).all()
    assert result.summary["dissipated_energy"] == history.dissipated_energy[-1]
    header, rows = table(tmp_path, "reactions.csv")
    np.testing.assert_array_equal(rows[:, header.index("time")], history.time)
    np.testing.assert_array_equal(rows[:, -1], history.dissipated_energy)
    for name in ("dissipated_energy", "softening"):
        assert (last_field(tmp_path, name) > 0).sum() == 6  # The core's two cells have none.
    assert re.search(r"Memory: viscoelastic, with \d+ relaxation times.*; Mullins", result.log)


@slow
def test_contact_with_every_solver_and_kernel():
    case = pad(steps=3, time_tolerance=0.01)
    direct = solve(case).history
    assert direct.reactions["ymax"][-1, 1] == 0  # The rubber lags behind the obstacle.
    for solver in ({"fused": False}, {"linear": "iterative"}):
        other = solve(case | {"solver": solver}).history
        np.testing.assert_allclose(other.time, direct.time, rtol=1e-12)
        np.testing.assert_allclose(other.reactions["ymax"], direct.reactions["ymax"], atol=1e-6)


def test_times_change_no_result_of_an_elastic_job(tmp_path):
    case = beam(output={"folder": tmp_path})
    case["analysis"] |= {"history": [0, 1, 0.5]}
    plain = solve(case).history
    result = solve(case, overrides={"analysis.times": [5, 5, 9]})
    np.testing.assert_array_equal(result.history.probes["tip"], plain.probes["tip"])
    assert result.history.time.tolist() == [5, 5, 5, 7, 9]
    assert result.summary["time"] == 9 and result.summary["peak_stretch"]["time"] == 5
    assert "(time 7)" in result.log and not result.warnings
    series = ElementTree.parse(next(tmp_path.glob("*.pvd"))).iter("DataSet")
    shown = np.array([float(entry.get("timestep")) for entry in series])
    assert (np.diff(shown) > 0).all() and shown == pytest.approx(result.history.time, abs=1e-5)


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        ({"times": [0, 1, 2]}, "times has 3 entries and history has 2"),
        ({"times": [1, 0]}, "times falls from 1 to 0"),
        ({"times": [0, np.inf]}, "times is"),
        ({"times": [0, 1], "control": "arc_length"}, "times does not go with arc-length"),
        ({"time_tolerance": 0}, "time_tolerance is 0"),
        ({"control": "arc_length"}, "has memory, and arc-length control"),
    ],
)
def test_refusals(analysis, message):
    case = block(model(), [0, 1], None)
    case["analysis"] |= analysis
    with pytest.raises(hk.InputError, match=message):
        solve(case)


def test_an_oracle_refuses_memory(tmp_path):
    case = block(model(), [0, 1], None) | {"output": {"folder": tmp_path}}
    case["material"][0]["oracle"] = {"law": "neo_hooke"}
    with pytest.raises(hk.InputError, match="has memory, and an oracle"):
        solve(case)


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (None, "assumed to take 1 s"),
        ([0, 1e-5], "that rate is an extrapolation"),
        ([0, 1e6], "the job lasts 1e+06 s"),
        ([0, 5], None),
    ],
)
def test_a_job_says_what_it_assumes_of_time(times, expected):
    warnings = solve(block(model(), [0, 1], times, 0.01, steps=1, time_tolerance=0.1)).warnings
    assert [expected in text for text in warnings] == [True] * bool(expected)


@slow
def test_the_check_of_the_bulk_modulus_follows_the_history():
    case = {
        "mesh": {"box": [20, 1], "cells": [5, 1]},
        "analysis": {"kind": "plane_strain", "history": [0, 1, 1], "times": [0, 1, 5], "steps": 2},
        "material": [{"model": model()}],
        "fix": [{"on": "ymin"}, {"on": "ymax", "value": [0, -0.002]}],
        "output": {"error_bars": False},
    }
    result = solve(case)
    effect = result.summary["bulk_modulus_effect"]
    given = solve(case, overrides={"material.1.bulk_modulus": effect["bulk_modulus"]["1"]})
    change = given.summary["reactions"]["ymax"][1] - result.summary["reactions"]["ymax"][1]
    assert effect["reactions"]["ymax"][1] == pytest.approx(change, rel=1e-3)
    assert any("bulk modulus" in text and "in place of" in text for text in result.warnings)


@slow
def test_the_mesh_error_follows_the_history():
    case = beam(0.02, material=[{"model": model()}], output={"error_bars": False})
    case["mesh"]["cells"] = [2, 1]
    case["analysis"] |= {"history": [0, 1, 0], "times": [0, 3, 4], "time_tolerance": 0.01}
    result = solve(case, overrides={"output.mesh_error": True})
    finer = solve(case, overrides={"mesh.cells": [8, 4]})
    change = abs(finer.summary["probes"]["tip"][1] - result.summary["probes"]["tip"][1])
    assert change > 1e-4  # Without its history, the unloaded beam would be at rest on any mesh.
    assert result.summary["probes_mesh_error"]["tip"][1] == pytest.approx(change / 0.75**0.5, 0.01)


@slow
def test_a_column_that_buckles_by_creep_is_reported():
    relaxed, sudden = (float(model().moduli(f)[0]) for f in (0, 1e3))
    euler = np.pi**2 * 4 / 12 / (4 * 10**2)
    case = {
        "mesh": {"box": [10, 1], "cells": [8, 1]},
        "analysis": {
            "kind": "plane_strain",
            "history": [0, 1, 1],
            "times": [0, 0, 50],
            "steps": 2,
        },
        "material": [{"model": model()}],
        "fix": [{"on": "xmin"}],
        "traction": [{"on": "xmax", "value": [-euler * np.sqrt(relaxed * sudden), 0]}],
        "output": {"error_bars": False},
    }
    result = solve(case)
    assert any("buckles by creep" in text for text in result.warnings)
    assert result.summary["stability"] == "unstable"
    lighter = solve(case, overrides={"traction.1.value": [-0.8 * euler * relaxed, 0]})
    assert lighter.summary["stability"] == "stable"
