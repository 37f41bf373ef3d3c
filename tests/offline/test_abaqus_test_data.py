"""The blocks of test data in Abaqus input files. All data are synthetic."""

import numpy as np
import pytest

import hyperkrig as hk
from lab_files import SQUEEZED, P, X, assert_curve, nominal, saved, table

pytestmark = pytest.mark.filterwarnings("error")
RUBBER = "*Material, name=RUBBER\n*Hyperelastic, ogden, n=3,\n test data input\n"
UNIAXIAL = table("*Uniaxial Test Data", P, X - 1)
THREE = (
    UNIAXIAL
    + table("*BIAXIAL TEST DATA, SMOOTH=3\n** stress, strain", 0.4 * (X - X**-5), X - 1)
    + table("*planar test data", 0.4 * (X - X**-3), X - 1, [""] * 11, delimiter=", ")
)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, **options):
    return hk.read(saved(text, "a.inp"), **options)


def test_each_block_is_a_mode_and_other_keywords_are_passed_over():
    mesh = (
        "*Heading\nA seal, 2 parts\n*Node\n1, 0., 0.\n*Material, name=STEEL\n*Elastic\n2e5, 0.3\n"
    )
    data = read((mesh + RUBBER + THREE + "*Density\n1.1e-9,\n*Step\n").replace("\n", "\r\n"))
    assert list(data.mode[::11]) == ["uniaxial:xy", "equibiaxial:xy", "pure_shear:xy"]
    assert set(data.measure) == {"P"}
    for k, power in enumerate((2, 5, 3)):
        assert_curve(data[11 * k : 11 * k + 11], X, 0.4 * (X - X**-power))


def test_a_mode_picks_its_block_and_leaves_the_signs_alone():
    text = RUBBER + THREE + table("*Uniaxial Test Data", nominal(SQUEEZED), SQUEEZED - 1)
    assert len(set(read(text).name)) == 4
    for mode, x in {
        "tension": X,
        "compression": SQUEEZED,
        "uniaxial": np.append(X, SQUEEZED),
    }.items():
        with pytest.warns(UserWarning, match=f"of its 4 tests, read only {mode}"):
            assert_curve(read(text, mode=mode), x)


def test_declared_columns_give_the_unit_and_keep_the_modes():
    text = THREE + "*Volumetric Test Data\n20, 0.99\n41, 0.98\n"
    data = read(text, columns="nominal_stress[kPa],engineering_strain")
    assert (data.unit, len(set(data.mode))) == ("kPa", 4)
    np.testing.assert_allclose(np.linalg.det(data.F[-2:]), [0.99, 0.98])
    assert (list(data.stress[-2:, 0, 0]), data.measure[-1]) == ([-20, -41], "cauchy")


@pytest.mark.parametrize(("keyword", "axis"), [("Uniaxial", 1), ("Biaxial", 2), ("Planar", 2)])
def test_the_third_column_is_the_lateral_strain(keyword, axis):
    titles = f"*Hyperelastic, marlow\n*{keyword} Test Data"
    data = read(table(titles, P, X - 1, X**-0.3 - 1, [23] * 11))
    np.testing.assert_allclose(data.F[:, axis, axis], X**-0.3)
    for placeholder in ("", "0."):
        unmeasured = read(table(titles, P, X - 1, [placeholder] * 11, [23] * 11))
        np.testing.assert_allclose(np.linalg.det(unmeasured.F), 1)


@pytest.mark.parametrize(("parameters", "nu"), [("", 0), (", poisson=0.2", 0.2)])
def test_a_foam_has_the_lateral_strain_that_abaqus_gives_it(parameters, nu):
    with pytest.warns(UserWarning, match=f"Poisson's ratio {nu}"):
        data = read(f"*Hyperfoam, test data input{parameters}\n" + THREE)
    # A free face of a hyperfoam has λ = J^(−β).
    J = np.linalg.det(data.F)
    np.testing.assert_allclose(data.F[:, 2, 2], J ** (-nu / (1 - 2 * nu)))


def test_a_low_density_foam_is_compressed_with_positive_signs():
    titles = "*Low Density Foam\n*Uniaxial Test Data, direction=COMPRESSION"
    with pytest.warns(UserWarning, match="Poisson's ratio 0"):
        data = read(table(titles, -nominal(SQUEEZED), 1 - SQUEEZED, [0.01] * 11))
    assert_curve(data, SQUEEZED)
    np.testing.assert_allclose(data.F[:, 1, 1], 1)


def test_simple_shear():
    data = read(table("*Hyperfoam\n*Simple Shear Test Data", P, X - 1))
    np.testing.assert_allclose([data.F[:, 1, 0], data.stress[:, 1, 0]], [X - 1, P])


@pytest.mark.parametrize(
    "other",
    [
        "*Mullins Effect, test data input\n*Uniaxial Test Data\n0.5, 1\n0.1, 0.5\n",
        "*Viscoelastic, time=RELAXATION TEST DATA\n*Volumetric Test Data\n1, 0.1\n0.9, 10\n",
    ],
)
def test_the_data_of_inelastic_models_are_left_out(other):
    with pytest.warns(UserWarning, match=r"left out .* in row 17, as it is for \*(Mull|Visco)"):
        assert_curve(read(RUBBER + UNIAXIAL + other))


def test_a_table_with_such_a_title_is_still_a_table():
    assert_curve(read(table("*Uniaxial test data\nstretch,nominal_stress", X, P), mode="uniaxial"))
