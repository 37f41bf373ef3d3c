"""Saving and loading models: old versions, and damaged files."""

import io
import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hyperkrig as hk
from hyperkrig.models.model import TrainingSettings
from reference import random_C

RELEASED = Path(__file__).parents[1] / "data/models"
EXPECTED = json.loads((RELEASED / "expected.json").read_text())


@pytest.fixture(scope="module")
def saved(trained, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "rubber.npz"
    trained("ogden").save(path)
    return path


def edited(saved, tmp_path, header=None, **arrays):
    with np.load(saved) as file:
        contents = dict(file)
    contents["header"] = json.dumps(json.loads(str(contents["header"])) | (header or {}))
    np.savez(tmp_path / "edited.npz", **contents | arrays)
    return tmp_path / "edited.npz"


@pytest.mark.parametrize("law", ["ogden", "exponential_fibre", "three_families"])
def test_a_model_comes_back_whole(trained, law, tmp_path):
    model, C = trained(law), random_C(50, 0.3)
    model.save(tmp_path / "model")
    again = hk.load(tmp_path / "model")
    assert (again.symmetry, again.info) == (model.symmetry, model.info)
    assert (again.settings, again.noise) == (model.settings, model.noise)
    assert {"method", "samples", "noise", "hyperparameters", "hyperkrig"} <= again.info.keys()
    np.testing.assert_array_equal(again.data.stress, model.data.stress)
    for method in ("stress", "energy", "in_domain"):
        np.testing.assert_array_equal(getattr(again, method)(C), getattr(model, method)(C))
    np.testing.assert_allclose(again.stress_std(C), model.stress_std(C), rtol=1e-4)


@pytest.mark.parametrize("name", EXPECTED["files"])
def test_files_of_every_released_format_give_what_they_gave(name):
    """The files are synthetic, with their tables thinned to keep them small. Never write them again."""
    model, expected = hk.load(RELEASED / name), EXPECTED["files"][name]
    assert model.info["samples"] == len(model.data) == expected["samples"]
    for method, tolerance in (("stress", 1e-7), ("stress_std", 1e-3), ("in_domain", 0)):
        np.testing.assert_allclose(
            getattr(model, method)(EXPECTED["C"]), expected[method], tolerance
        )


@pytest.mark.parametrize("name", EXPECTED["advice"])
def test_old_files_give_the_same_advice_before_and_after_they_are_saved_again(name, tmp_path):
    hk.load(RELEASED / name).save(tmp_path / name)
    for model in (hk.load(RELEASED / name), hk.load(tmp_path / name)):
        C = model.data.C[::3]
        advice = hk.advise(model, model.sensitivity(C, np.ones((len(C), 1, 6))), C)
        factors = [test.factor for test in advice.tests]
        np.testing.assert_allclose(factors, EXPECTED["advice"][name], rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("coefficients-1", TrainingSettings("coefficients", False, local="smooth")),
        ("curves-1", TrainingSettings("energy", True, 50.0)),
        ("families-2", TrainingSettings("energy", True, 100.0, prior="parametric")),
        (
            "rubber-3",
            TrainingSettings("energy", True, 200.0, None, "first", ("slack",), "parametric"),
        ),
    ],
)
def test_every_version_gives_typed_settings(name, settings):
    assert hk.load(RELEASED / f"{name}.npz").settings == settings


def test_the_migration_finds_the_columns_and_the_noise_that_version_3_states(tmp_path):
    new = hk.load(RELEASED / "rubber-3.npz")
    stripped = {"version": 2, "settings": None, "noise": None}
    old = hk.load(edited(RELEASED / "rubber-3.npz", tmp_path, stripped, **{"posterior.columns": 0}))
    assert (old.settings, old.noise.std) == (new.settings, new.noise.std)
    assert old.noise.variances == pytest.approx(new.noise.variances, rel=1e-3)
    named = np.isin(new.posterior.columns, ["mixture members", "specimen scale"])
    assert list(old.posterior.columns) == list(np.where(named, new.posterior.columns, "unnamed"))


@given(st.floats(0, 0.9999))
def test_a_truncated_file_is_refused(saved, share):
    contents = saved.read_bytes()
    with pytest.raises(hk.InputError, match=r"truncated|not a hyperkrig model"):
        hk.load(io.BytesIO(contents[: int(share * len(contents))]))


def test_foreign_files_are_refused(tmp_path):
    np.savez(tmp_path / "arrays.npz", a=np.ones(3))
    np.savez(tmp_path / "objects.npz", header=np.array([{}], dtype=object))
    (tmp_path / "text.npz").write_text("C11,S11")
    for name in ("arrays.npz", "objects.npz", "text.npz"):
        with pytest.raises(hk.InputError, match=f"{name}: this is not a hyperkrig model"):
            hk.load(tmp_path / name)
    with pytest.raises(hk.InputError, match="no such file"):
        hk.load(tmp_path / "absent.npz")


def test_a_newer_format_asks_for_an_upgrade(saved, tmp_path):
    with pytest.raises(hk.InputError, match=r"version 99.*Upgrade"):
        hk.load(edited(saved, tmp_path, {"version": 99}))


def test_oversized_files_are_refused_unread(tmp_path):
    with (tmp_path / "large.npz").open("wb") as file:
        file.truncate(2**33)
    with zipfile.ZipFile(tmp_path / "bomb.npz", "w") as archive:
        archive.writestr("header.npy", "x")
        archive.filelist[0].file_size = 2**40
    for name in ("large.npz", "bomb.npz"):
        with pytest.raises(hk.InputError, match="too large"):
            hk.load(tmp_path / name)


@pytest.mark.parametrize(
    "change",
    [
        {"basis.joint": np.array([0, 3, 500])},
        {"posterior.mean": np.ones(3)},
        {"posterior.misfit": np.nan},
        {"domain.radius": "wide"},
        {"header": {"symmetry": {"name": "cubic"}}},
        {"header": {"kind": "network"}},
        {"header": {"training": {}}},
        {"header": {"settings": {}}},
        {"header": {"settings": {"method": "energy", "incompressible": "no", "keep": []}}},
        {"header": {"noise": {"std": -1}}},
        {"header": {"noise": {"variances": {"drift": 1}}}},
        {"header": {"version": 2, "training": {}}},
        {"posterior.columns": np.array(["weights"])},
        {"posterior.bulk_modulus": 5.0},
    ],
)
def test_arrays_that_do_not_fit_never_reach_a_kernel(saved, tmp_path, change):
    with pytest.raises(hk.InputError, match="damaged"):
        hk.load(edited(saved, tmp_path, **change))


def test_a_failed_save_leaves_the_old_file(trained, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "model.npz").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(hk.InputError, match="No space left"):
        trained("ogden").save(tmp_path / "model.npz")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
