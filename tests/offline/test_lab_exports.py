"""Signs, sizes, units, summaries, gaps and optional columns in lab files. All data are synthetic."""

import numpy as np
import openpyxl
import pytest

import hyperkrig as hk
from hyperkrig.cli import main
from lab_files import (
    AREA,
    FORCE,
    LENGTH,
    SIZES,
    SQUEEZED,
    TRAVEL,
    P,
    X,
    assert_curve,
    nominal,
    saved,
    table,
    with_cell,
)

pytestmark = pytest.mark.filterwarnings("error")
MACHINE = "Extension (mm),Load (N)"
N = np.arange(len(X))


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, mode="uniaxial", **options):
    return hk.read(saved(text), mode=mode, **options)


@pytest.mark.parametrize("load_sign", [1, -1])
@pytest.mark.parametrize("strain_sign", [1, -1])
@pytest.mark.parametrize(("mode", "x"), [("compression", SQUEEZED), ("tension", X)])
def test_signs_follow_from_the_mode(mode, x, strain_sign, load_sign):
    e, stress = strain_sign * (x - 1), load_sign * nominal(x)
    for data in (
        read(table(MACHINE, LENGTH * e, AREA * stress), mode, **SIZES),
        read(table("Tensile strain (%),Tensile stress", 100 * e, stress), mode),
        read(table("true strain,nominal stress", strain_sign * np.log(x), stress), mode),
        read(table("stretch,nominal stress", x, stress), mode),
        read(table("eng strain,nominal stress,mode", e, stress, [f"Uniaxial {mode}"] * 11), None),
        hk.Data.from_curve(mode, x, stress, measure="nominal"),
        hk.Data.from_curve(mode, strain=e, stress=stress, measure="nominal"),
    ):
        assert_curve(data, x)
        assert set(data.mode) == {"uniaxial:xy"}


def test_noise_about_zero_keeps_its_sign_in_compression():
    data = hk.Data.from_curve(
        "compression", strain=[-0.001, 0.2], stress=[-0.01, 3], measure="true"
    )
    assert_curve(data, np.array([1.001, 0.8]), [0.01, -3])


def test_compression_with_axes_columns_of_both_signs_and_a_lateral_strain():
    titles = "Load (N),Engineering strain,Engineering stress (MPa),Lateral strain"
    stress, side = nominal(SQUEEZED), SQUEEZED**-0.3
    text = table(titles, -AREA * stress, SQUEEZED - 1, stress, side - 1)
    data = read(text, "compression:z", area=AREA, measure="nominal")
    assert_curve(data, SQUEEZED, axis=2)
    np.testing.assert_allclose(data.F[:, 0, 0], side)


def test_tension_and_compression_pick_their_sheet_or_their_columns():
    header, e, stress = ["Engineering strain", "Nominal stress"], 1 - SQUEEZED, -nominal(SQUEEZED)
    book = openpyxl.Workbook()
    for title, columns in {"Tension": (X - 1, P), "Compression": (e, stress)}.items():
        sheet = book.create_sheet(title)
        for row in [header, *zip(*columns, strict=True)]:
            sheet.append(row)
    book.save("a.xlsx")
    assert_curve(hk.read("a.xlsx", mode="compression"), SQUEEZED)
    assert_curve(hk.read("a.xlsx", mode="tension"))
    assert len(hk.read("a.xlsx", mode="uniaxial")) == 22
    for titles in (
        "Tension,,Compression,\n" + ",".join(header * 2),
        "Tensile strain,Tensile stress,Compressive strain,Compressive stress",
    ):
        for mode, x in (("tension", X), ("compression", SQUEEZED)):
            with pytest.warns(UserWarning, match=f"only the {mode} one"):
                assert_curve(read(table(titles, X - 1, P, e, stress), mode), x)


def test_a_button_is_learned_as_compression(capsys):
    path = saved(table(MACHINE, LENGTH * (1 - SQUEEZED), -AREA * nominal(SQUEEZED)))
    command = f"train --incompressible -o m.npz --curve compression:z {path} area=12 length=20"
    assert main([*command.split(), "weight=0.5", "specimen=A"]) == 0
    assert capsys.readouterr().out.splitlines()[0] == (
        "a.csv, uniaxial z compression: 11 rows, stretch 0.6 to 1, largest nominal stress "
        "-0.8711 MPa, weight 0.5, specimen A"
    )
    model = hk.load("m.npz")
    for mode, given in [
        ("uniaxial", {"stretch": 0.6}),
        ("compression", {"stretch": 0.6}),
        ("compression:z", {"strain": 0.4}),
        ("compression", {"strain": -0.4}),
    ]:
        assert model.curve(mode, measure="nominal", **given) == pytest.approx(
            nominal(0.6), rel=0.01
        )
    with pytest.raises(hk.InputError, match="not compression"):
        model.curve("compression", 1.4, measure="nominal")


SHEET = table(
    "Displacement X (mm),Displacement Y (mm),Force X (N),Force Y (N)",
    *(10 * (X - 1), 8 * (X - 1), 8 * P, 10 * P),
)


@pytest.mark.parametrize(
    ("area", "length"),
    [
        ((8, 10), [10, 8]),
        (np.array([8.0, 10.0]), "10,8"),
        ("0.08, 0.1 cm²", "1 cm,8mm"),
        (("8 mm2", 10), "(10, 8)"),
    ],
)
def test_each_axis_has_its_own_size(area, length):
    data = read(SHEET, "biaxial", area=area, length=length)
    assert_curve(data)
    assert_curve(data, axis=1)


def test_one_size_for_two_axes_is_said():
    with pytest.warns(UserWarning, match="one area, 8, serves both 'Force X .*'Force Y"):
        read(SHEET, "biaxial", area=8, length=(10, 8))


def test_a_lateral_displacement_has_its_own_length():
    text = table(f"{MACHINE},Lateral displacement (mm)", TRAVEL, FORCE, 6 * (X**-0.4 - 1))
    np.testing.assert_allclose(read(text, area=AREA, length=(LENGTH, 6)).F[:, 1, 1], X**-0.4)


@pytest.mark.parametrize("columns", [None, "_,_,displacement1,displacement2,force1,force2"])
def test_units_as_suffixes_and_axes_as_prefixes(columns):
    titles = "XSize_um,YSize_um,XDisplacement_um,YDisplacement_um,XForce_mN,YForce_mN"
    text = table(titles, 8e3 * X, 5e3 * X, 8e3 * (X - 1), 5e3 * (X - 1), 5e3 * P, 8e3 * P)
    data = read(text, "biaxial", area=(5, 8), length="8,5 mm", columns=columns)
    with pytest.warns(UserWarning, match="took `length` in mm"):
        data += read(text, "biaxial", area="5,8 mm2", length=(8, 5), columns=columns)
    for axis in (0, 1):
        assert_curve(data, np.tile(X, 2), axis=axis)
    assert data.unit == "MPa"


@pytest.mark.parametrize("columns", [None, "displacement,force"])
@pytest.mark.parametrize(
    ("titles", "end"),
    [
        ("mm,kN\nExtension,Load", ""),
        ("Rubber 7\n[mm],[kN]\nExtension,Load", ""),
        ("# Units: mm,kN\nExtension,Load", ""),
        ("mm,kN\nSpecimen 2,\nExtension,Load", ""),
        ("Extension,Load\nmm,kN\nfirst run,\nfiltered,", ""),
        ("Extension,Load", "mm,kN"),
        ("Extension-mm,Load-kN", ""),
        ("Extension..mm.,Load..kN.", ""),
        ("Extension (video),Load (cell 2)\n(mm),(kN)", ""),
        ("Extension (video) [mm],Load (kN) (filtered)", ""),
        ("Deflection in mm,F (kN)", ""),
        ("Mean extension (mm),Load (mean) (kN)", ""),
    ],
)
def test_units_are_found_wherever_they_stand(titles, end, columns):
    data = read(table(titles, TRAVEL, FORCE / 1000, end=end), columns=columns, **SIZES)
    assert_curve(data)
    assert data.unit == "MPa"


def test_a_note_above_the_header_is_no_row_of_units():
    assert read(table("Gauge length,mm\nExtension,Load", TRAVEL, FORCE), **SIZES).unit == ""


@pytest.mark.parametrize("columns", [None, "displacement,force"])
def test_an_unknown_unit_above_the_header_is_said(columns):
    with pytest.warns(UserWarning, match="'kp' is no known unit"):
        read(table("mm,kp\nExtension,Load", TRAVEL, FORCE), columns=columns, **SIZES)


def test_a_bracket_in_a_foreign_title_is_no_second_unit():
    titles = "Zeit,Stauchung (Weg),Druckspannung\n(min),(%),(MPa)"
    text = table(titles, N, 100 * (1 - SQUEEZED), -nominal(SQUEEZED))
    data = read(text, columns="time,compressive_strain,compressive_stress", measure="nominal")
    assert_curve(data, SQUEEZED)
    np.testing.assert_allclose(data.time, 60 * N)


@pytest.mark.parametrize(
    ("titles", "columns", "options"),
    [
        ("Strain,Standard force\n%,MPa", (100 * (X - 1), P), {"measure": "nominal"}),
        ("Elongation,Load\n%,N/mm²", (100 * (X - 1), P), {"measure": "nominal"}),
        ("Strain (mm),Stress (N)", (TRAVEL, FORCE), SIZES),
    ],
)
def test_the_unit_says_what_a_channel_holds(titles, columns, options):
    assert_curve(read(table(titles, *columns), **options))


@pytest.mark.parametrize(
    "end",
    [
        "Total,110,45.2",
        "Mean,10,4.1\nStd dev,6.6,2.7\nMax.,20,8.4",
        "Total,110,45.2\nTotal,220,90.4",
        "Σ,110,45.2",
        ",10,4.1,Overall mean",
        "Promedio,10,4.1\nEnd of test",
        ",Average:,4.1",
        ",110,45.2,sum",
        f",{TRAVEL.sum():.6g},{FORCE.sum():.6g}",
        f",{TRAVEL.mean()},{FORCE.mean()}\n,{TRAVEL.std(ddof=1)},{FORCE.std(ddof=1)}",
    ],
)
def test_summary_rows_are_left_out_and_named(end):
    with pytest.warns(UserWarning, match="left out row 13 .*summary"):
        assert_curve(read(table(f"Point,{MACHINE}", N, TRAVEL, FORCE, end=end), **SIZES))


def test_repeated_readings_are_not_their_own_mean():
    assert len(read(table("stretch,nominal_stress", 0 * X + 1.5, 0 * X + 2))) == len(X)


def test_summaries_above_and_between_the_readings():
    once = table("Maximum,20,8.4", N, TRAVEL, FORCE, end="Subtotal,110,45")
    with pytest.warns(UserWarning, match="row 2 .*row 14 .*row 15 .*row 27"):
        assert_curve(read(f"Point,{MACHINE}\n{once}{once}", **SIZES), np.tile(X, 2))


@pytest.mark.parametrize(
    "labels", [["Mean"] * 11, with_cell([""] * 11, 10, "max"), [f"P{k}" for k in N]]
)
def test_a_label_on_a_reading_does_not_make_it_a_summary(labels):
    assert_curve(read(table(f"{MACHINE},Note", TRAVEL, FORCE, labels), **SIZES))
    if "max" not in labels:
        assert_curve(read(table(f"Note,{MACHINE}", labels, TRAVEL, FORCE), **SIZES))


@pytest.mark.parametrize("strain", [[""] * 11, ["--"] * 11, TRAVEL / 3])
def test_channels_that_are_not_needed_cause_no_refusal(strain):
    titles = "Load (N), Stress (KPa), Strain (mm), Position (mm)"
    assert_curve(read(table(titles, FORCE, ["N/A"] * 11, strain, TRAVEL), **SIZES))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("mode", ["uniaxial", "compression", "confined"])
@pytest.mark.parametrize(
    ("titles", "values"),
    [
        ("Gap,Normal Force\n[mm],[N]", LENGTH * SQUEEZED),
        ("Height (mm),Load (N)", LENGTH * SQUEEZED),
        ("Compression (mm),Load (N)", LENGTH * (1 - SQUEEZED)),
    ],
)
def test_a_gap_gives_the_stretch_and_the_sign_of_the_force(titles, values, mode, sign):
    assert_curve(
        read(table(titles, values, sign * AREA * nominal(SQUEEZED)), mode, **SIZES), SQUEEZED
    )


def test_a_few_rows_of_a_falling_position_are_counted_from_the_first():
    x = SQUEEZED[::2]
    text = table("Position (mm),Load (N)", 5 + LENGTH * x, -AREA * nominal(x))
    with pytest.warns(UserWarning, match="starts at 25") as caught:
        assert_curve(read(text, "compression", **SIZES), x)
    assert caught[0].filename == __file__


def test_a_specimens_height_beside_its_displacement_is_not_read():
    assert_curve(read(table(f"{MACHINE},Height (mm)", TRAVEL, FORCE, 0 * X + 3), **SIZES))


@pytest.mark.parametrize("cell", ["", "NaN", "N/A", "-", "#DIV/0!"])
@pytest.mark.parametrize("row", [0, 4, 10])
@pytest.mark.parametrize("column", range(3))
def test_a_row_with_a_missing_reading_is_left_out_and_named(column, row, cell):
    columns = [TRAVEL, FORCE, X**-0.4, N, 0.1 * FORCE]
    columns[column] = with_cell(columns[column], row, cell)
    with pytest.warns(UserWarning, match=f"left out row {row + 2}, where a reading is missing"):
        data = read(table(f"{MACHINE},lateral stretch,Time (s),Load SD", *columns), **SIZES)
    assert_curve(data, np.delete(X, row))
    np.testing.assert_allclose(data.time, np.delete(N, row))
    np.testing.assert_allclose(data.stress_std[:, 0, 0], 0.1 * np.delete(P, row))


@pytest.mark.parametrize("delimiter", [",", " "])
def test_a_row_that_lacks_a_cell_is_left_out(delimiter):
    text = table(f"stretch{delimiter}nominal_stress", X, P, delimiter=delimiter, end="2.1")
    with pytest.warns(UserWarning, match="left out row 13"):
        assert_curve(read(text))


def test_a_gap_in_a_column_that_is_not_used_costs_no_row():
    assert_curve(read(table("stretch,nominal_stress,true_stress", X, P, with_cell(X * P, 3, ""))))


def test_an_error_names_its_row_after_others_were_left_out():
    text = table("stretch,nominal_stress", with_cell(X, 6, -1), with_cell(P, 2, ""))
    with pytest.warns(UserWarning), pytest.raises(hk.InputError, match="row 8: stretch"):
        read(text)


@pytest.mark.parametrize(
    ("titles", "cells", "seconds"),
    [
        ("Time (s),{}", N, N),
        ("time,{}", N, N),
        ("Time_ms,{}", N, N / 1000),
        ("Total Time [min],{}", N, 60 * N),
        ("t,{}", N, np.nan),
        ("t (h),{}", N, 3600 * N),
        ("Time,{}\nmin,-,MPa", N, 60 * N),
        ("min,-,-\nTime,{}", N, 60 * N),
        ("Specimen 3\nTime,{}", N, N),
        ("Time (ticks),{}", N, np.nan),
        ("Time,{}\nticks,-,MPa", N, np.nan),
        ("Time,{}", [f"12:00:{k:02}" for k in N], N),
        ("Time,{}", ["noon" for _ in N], np.nan),
        ("Time (s),{}", with_cell(N, 3, ""), with_cell(N, 3, np.nan)),
    ],
)
def test_time(titles, cells, seconds):
    data = read(table(titles.format("stretch,nominal_stress"), cells, X, P))
    assert_curve(data)
    np.testing.assert_allclose(data.time, seconds)


def test_time_has_the_decimal_mark_of_its_table():
    text = table("Time\tstretch\tnominal_stress", [f"{k + 1}.000" for k in N], X, P, delimiter="\t")
    np.testing.assert_allclose(read(text.replace(".", ",")).time, N + 1)


def test_tests_side_by_side_have_their_own_time_or_share_one():
    own = table("Time,ut_stretch,ut_stress,Time,et_stretch,et_stress", N, X, P, 2 * N, X, P)
    shared = table("Time,ut_stretch,ut_stress,et_stretch,et_stress", N, X, P, X, P)
    np.testing.assert_allclose(read(own, None, measure="nominal").time, np.append(N, 2 * N))
    np.testing.assert_allclose(read(shared, None, measure="nominal").time, np.append(N, N))


@pytest.mark.parametrize(
    ("titles", "load", "std", "options"),
    [
        ("nominal stress mean (MPa),nominal stress SD (MPa)", P, P / 20, {}),
        ("nominal_stress_MPa,stress_std_kPa", P, 50 * P, {}),
        ("Nominal stress (MPa),Std. dev.", P, P / 20, {}),
        ("Nominal stress (MPa),± (kPa)", P, 50 * P, {}),
        ("Nominal stress (MPa),SD (%)", P, 0 * P + 5, {}),
        ("Nominal stress,SD\n-,MPa,kPa", P, 50 * P, {}),
        ("Stress (mean),Stress (SEM)", P, P / 20, {"measure": "nominal"}),
        ("Mean (MPa),SD (MPa)", P, P / 20, {"measure": "nominal"}),
        ("P11,Standard deviation of P11", P, P / 20, {}),
        ("Average load (kN),Load stdev (N)", FORCE / 1000, FORCE / 20, {"area": AREA}),
        ("a (MPa),b (kPa)", P, 50 * P, {"columns": "stretch,nominal_stress,stress_std"}),
    ],
)
def test_standard_deviations_are_scaled_as_the_stress(titles, load, std, options):
    data = read(table(f"stretch,{titles}", X, load, std), **options)
    assert_curve(data)
    np.testing.assert_allclose(data.stress_std[:, 0, 0], P / 20)
    assert np.isfinite(data.stress_std).sum() == len(X)


def test_standard_deviations_go_with_their_own_column():
    titles = "stretch1,SD,stretch2,stretch2 SD,stress1,stress2,stress2 SE,stress1 SD,stress2 SD"
    data = read(table(titles, X, X, X, X, P, P, P, P / 2, P / 4), "biaxial", measure="true")
    np.testing.assert_allclose(data.stress_std[:, [0, 1], [0, 1]], np.c_[P / 2, P / 4])
    squeezed = read(table("stretch,true_stress,SD", SQUEEZED, P, P / 2), "compression")
    np.testing.assert_allclose(squeezed.stress_std[:, 0, 0], P / 2)


def test_standard_deviations_that_cannot_be_read_are_passed_over():
    with pytest.warns(UserWarning, match="passed over the column 'SD"):
        data = read(table("stretch,nominal_stress (MPa),SD (mm)", X, P, P))
    assert np.isnan(data.stress_std).all()


def test_weight_and_specimen_are_for_curves_and_tensors_alike():
    data = read(table("stretch,nominal_stress", X, P), weight=0.5, specimen="strip 12")
    np.savez("b.npz", F=data.F, P=data.F)
    data += hk.read("b.npz", weight=0.5, specimen="strip 12")
    assert (set(data.weight), set(data.specimen)) == ({0.5}, {"strip 12"})
