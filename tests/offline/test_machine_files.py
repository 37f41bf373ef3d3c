"""Curves as testing machines and spreadsheets write them. All the data here are synthetic."""

import csv
import warnings

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hyperkrig as hk
from hyperkrig.cli import main

X = np.linspace(1, 2, 6)
P = 0.4 * (X - X**-2)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(name, titles, *columns):
    """Write a CSV file of these columns under the lines of text `titles`, and return its name."""
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    with open(name, "w", encoding="utf-8") as file:  # noqa: PTH123
        file.write("\n".join([*titles.splitlines(), *rows]))
    return name


def workbook(name, sheets, formats=()):
    """Write sheets of rows, with a number format for each column, and return the file's name."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
            for cell, style in zip(sheet[sheet.max_row], formats, strict=False):
                cell.number_format = style
    book.save(name)
    return name


def is_the_curve(data, unit=None, factor=1.0):
    """Assert that the data are X and `factor` P, and return whether they have this unit."""
    np.testing.assert_allclose(data.F[:, 0, 0], X, rtol=1e-9)
    np.testing.assert_allclose(data.stress[:, 0, 0], factor * P, rtol=1e-9, atol=1e-12)
    return unit in (None, data.unit)


@pytest.mark.parametrize("columns", [None, "_,engineering_strain,nominal_stress"])
@pytest.mark.parametrize(
    "titles",
    [
        "Time (s),Tensile strain (%),Tensile stress (MPa)",
        "t,Tensile strain,Tensile stress\ns,%,MPa",
    ],
)
def test_a_percentage_counts_whether_or_not_the_columns_are_declared(titles, columns):
    path = written("a.csv", titles, X, 100 * (X - 1), P)
    assert is_the_curve(hk.read(path, mode="uniaxial", columns=columns), "MPa")


@pytest.mark.parametrize("title", ["Engineering strain (%)", "Engineering strain"])
def test_cells_formatted_as_percentages_are_divided_once(title):
    path = workbook(
        "a.xlsx", {"a": [(title, "Nominal stress"), *zip(X - 1, P, strict=True)]}, ["0.0%"]
    )
    assert is_the_curve(hk.read(path, mode="uniaxial"))


@pytest.mark.parametrize(
    ("units", "scales", "sizes"),
    [
        ("(mm),(N)", (20, 12), {"area": 12, "length": 20}),
        ("mm,kN", (20, 0.012), {"area": "0.12 cm²", "length": "2 cm"}),
        ("in,lbf", (20 / 25.4, 12 / 4.4482216152605), {"area": "12 mm2", "length": "20mm"}),
    ],
)
def test_force_and_displacement(units, scales, sizes):
    path = written("a.csv", f"Extension,Load\n{units}", scales[0] * (X - 1), scales[1] * P)
    assert is_the_curve(hk.read(path, mode="uniaxial", **sizes), "MPa")


def test_compression_that_a_machine_counts_as_positive():
    path = written(
        "a.csv", "Compressive strain (%),Compressive stress (kPa)", [0, 10, 20], [0, 3, 8]
    )
    data = hk.read(path, mode="uniaxial")
    np.testing.assert_allclose(
        [data.F[:, 0, 0], data.stress[:, 0, 0]], [[1, 0.9, 0.8], [0, -3, -8]]
    )


@pytest.mark.parametrize("options", [{}, {"columns": "stretch,nominal_stress"}])
def test_known_units_are_converted_to_the_first_and_the_model_remembers_it(options):
    a = written("a.csv", "Extension ratio,Nominal stress (kPa)", X, 1000 * P)
    b = written("b.csv", "Extension ratio,Nominal stress [N/mm²]", X, P)
    with pytest.warns(UserWarning, match="b.csv.*from N/mm2 to kPa"):
        data = hk.read(a, b, mode="uniaxial", **options)
    assert is_the_curve(data[6:], "kPa", 1000)
    hk.train(data, hk.Isotropic(), incompressible=True).save("m.npz")
    assert hk.load("m.npz").info["unit"] == "kPa"


def test_check_converts_to_the_unit_of_the_model(capsys):
    a, b = (
        written("a.csv", "stretch,nominal_stress_kPa", X, 1000 * P),
        written("b.csv", "stretch,nominal_stress_MPa", X, 1.02 * P),
    )
    assert main(["train", "--incompressible", "--curve", "uniaxial", a, "-o", "m.npz"]) == 0
    assert main(["check", "m.npz", "--curve", "uniaxial", b]) == 0
    assert "Error on b.csv, uniaxial (held out): 2 %" in capsys.readouterr().out


def test_sheets():
    tension, shear = [("lambda", "P11"), *zip(X, P, strict=True)], [("g", "P"), (0, 0), (0.5, 0.2)]
    path = workbook("a.xlsx", {"first": shear, "batch 2": tension})
    with pytest.raises(hk.InputError, match="'first', 'batch 2'"):
        hk.read(path, mode="simple_shear", columns="shear,nominal_stress")
    assert len(hk.read(path, mode="simple_shear", columns="shear,nominal_stress", sheet=1)) == 2
    assert is_the_curve(hk.read(path, mode="uniaxial", sheet="Batch 2"))
    with pytest.raises(hk.InputError, match=r"no sheet 'third'.*'first', 'batch 2'"):
        hk.read(path, mode="uniaxial", sheet="third")
    named = workbook("b.xlsx", {"Equibiaxial": tension[:3], "Uniaxial tension": tension})
    assert is_the_curve(hk.read(named, mode="uniaxial"))
    assert list(dict.fromkeys(hk.read(named).mode)) == ["equibiaxial:xy", "uniaxial:xy"]


def test_columns_named_by_axes():
    path = written("a.csv", "λx,lambda_y,σxx [MPa],sigma_yy [kPa]", X, X**0.5, P, 500 * P)
    data = hk.read(path, mode="biaxial")
    assert is_the_curve(data, "MPa")
    np.testing.assert_allclose([data.F[:, 1, 1], data.stress[:, 1, 1]], [X**0.5, P / 2])
    assert set(data.measure) == {"cauchy"}
    np.testing.assert_allclose(hk.read(path, mode="biaxial", axes="yx").F, data.F)


@pytest.mark.parametrize("padding", ["inf", "NaN", ""])
def test_tests_side_by_side(padding):
    short = [[*column[:4], padding, padding] for column in (X, 1.5 * P)]
    path = written("a.csv", "ut_stretch,ut_stress,et_stretch,et_stress", X, P, *short)
    both = hk.read(path, measure="nominal")
    assert is_the_curve(both[:6])
    second = hk.read(path, mode="equibiaxial", columns="_,_,stretch,nominal_stress")
    with pytest.warns(UserWarning, match="only the equibiaxial one"):
        chosen = hk.read(path, mode="equibiaxial", measure="nominal")
    for data in (both[6:], second, chosen):
        assert list(data.mode) == ["equibiaxial:xy"] * 4
        np.testing.assert_allclose(data.stress[:, 0, 0], 1.5 * P[:4])


@pytest.mark.parametrize(
    "title", ["stretch2", "Lateral stretch", "transverse engineering strain", "lambda_y"]
)
def test_a_lateral_column_is_used(title):
    side = X**-0.2
    path = written("a.csv", f"lambda_x,{title},nominal_stress", X, side - ("strain" in title), P)
    np.testing.assert_allclose(np.linalg.det(hk.read(path, mode="uniaxial").F), X**0.6)


def test_a_stretch_beside_a_shear_is_a_prestretch():
    data = hk.read(
        written("a.csv", "shear,stretch,true_stress", X - 1, 0 * X + 0.8, P), mode="simple_shear"
    )
    np.testing.assert_allclose(data.F[-1], [[0.8, 0, 0], [1, 0.8**-0.5, 0], [0, 0, 0.8**-0.5]])


def test_columns_that_should_agree_are_compared():
    titles = "Engineering strain,Engineering stress,True stress"
    with warnings.catch_warnings(action="error"):
        assert is_the_curve(hk.read(written("a.csv", titles, X - 1, P, X * P), mode="uniaxial"))
    with pytest.warns(UserWarning, match="'True stress' differs by 50 %"):
        hk.read(written("a.csv", titles, X - 1, P, P), mode="uniaxial")


@pytest.mark.parametrize(
    ("titles", "options", "message"),
    [
        ("Displacement (mm),Force (N)", {"area": 12}, "needs the specimen's `length`"),
        ("Displacement (in),Force (N)", {"area": 12, "length": 1}, "is in in"),
        ("Displacement (mm),Force (lbf)", {"area": 1, "length": 1}, "is in lbf"),
        ("Displacement (mm),Force (N)", {"area": -1, "length": 1}, "positive number"),
        (
            "Displacement (mm),Force (N)",
            {"columns": "engineering_strain,nominal_stress"},
            "its unit is mm",
        ),
        ("stretch,Stress (N)", {"measure": "nominal"}, "its unit is N"),
        ("stretch,nominal_stress", {"area": 12}, "no column is a force"),
        ("stretch,S11", {}, "no place in a curve"),
        ("stretch,true_stress (kPa)", {"columns": "stretch,true_stress[MPa]"}, "two units"),
    ],
)
def test_what_could_be_misread_is_refused(titles, options, message):
    with pytest.raises(hk.InputError, match=message):
        hk.read(written("a.csv", titles, X, P), mode="uniaxial", **options)


def test_a_unit_that_cannot_be_converted_is_refused():
    a, b = (
        written("a.csv", "stretch,true_stress (MPa)", X, P),
        written("b.csv", "stretch,true_stress (a.u.)", X, P),
    )
    with pytest.raises(hk.InputError, match="cannot be converted"):
        hk.read(a, b, mode="uniaxial")


def test_each_file_of_a_command_has_its_own_keys_and_is_described(capsys):
    a = written("a.txt", "Hub (mm),Kraft (N)", 20 * (X - 1), 12 * P)
    b = written("b.txt", "", 0.4 * (X - 1), X - 1)
    command = (
        f"train --incompressible -o m.npz --curve uniaxial {a} columns=displacement,force area=12 "
        f"length=20 --curve simple_shear {b} columns=nominal_stress[MPa],shear"
    )
    assert main(command.split()) == 0
    assert capsys.readouterr().out.splitlines()[:2] == [
        "a.txt, uniaxial: 6 rows, stretch 1 to 2, largest nominal stress 0.7 MPa",
        "b.txt, simple shear xy: 6 rows, shear 0 to 1, largest nominal stress 0.4 MPa",
    ]
    assert hk.load("m.npz").curve("simple_shear", 0.5, measure="true") == pytest.approx(0.2)


AMOUNTS = [
    *((name, "", X) for name in ("stretch", "Extension ratio", "λ", "lambda_x")),
    *(
        (name, unit, (X - 1) * k)
        for name in ("Tensile strain", "eng. strain", "Strain")
        for unit, k in (("%", 100), ("mm/mm", 1), ("-", 1), ("", 1))
    ),
    ("True strain", "", np.log(X)),
    ("Elongation", "%", 100 * (X - 1)),
    *(
        (name, unit, (X - 1) * k)
        for name in ("Extension", "Displacement")
        for unit, k in (("mm", 20), ("in", 20 / 25.4), ("m", 0.02))
    ),
]
LOADS = [
    *(
        (name, unit, P * k)
        for name in ("Tensile stress", "nominal_stress", "Stress", "P11")
        for unit, k in (("MPa", 1), ("kPa", 1e3), ("N/mm²", 1), ("psi", 145.03773773))
    ),
    *((name, "MPa", X * P) for name in ("True stress", "σxx")),
    *(
        (name, unit, P * k)
        for name in ("Load", "Force")
        for unit, k in (("N", 12), ("kN", 0.012), ("lbf", 12 / 4.4482216152605))
    ),
]


@settings(max_examples=300)
@given(st.data())
def test_any_spelling_gives_the_same_curve_or_an_error_that_names_the_cause(tmp_path_factory, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    chosen = [pick(*AMOUNTS), pick(*LOADS), *pick([], [("Time", "s", np.arange(6.0))])]
    columns = data.draw(st.permutations(chosen))
    style, case = (
        pick("{} ({})", "{} [{}]", "{}/{}", "row", "(row)"),
        pick(str, str.upper, str.lower),
    )
    names = [case(name) for name, _, _ in columns]
    if "row" in style:
        titles = [names, [style.replace("row", unit) for _, unit, _ in columns]]
    else:
        titles = [
            [style.format(n, c[1]) if c[1] else n for n, c in zip(names, columns, strict=True)]
        ]
    rows = [*pick([], [["Specimen 3"], []]), *titles]
    table, path = (
        np.column_stack([c[2] for c in columns]).tolist(),
        tmp_path_factory.getbasetemp() / "any.dat",
    )
    if pick(False, False, False, True):
        shown = [
            "0.0%" if unit == "%" and pick(False, True) else "General" for _, unit, _ in columns
        ]
        table = [
            [x / 100 if "%" in f else x for x, f in zip(row, shown, strict=True)] for row in table
        ]
        path = workbook(path.with_suffix(".xlsx"), {"data": rows + table}, shown)
    else:
        delimiter, mark = pick(",.", ";,", ";.", "\t.", "\t,")
        with path.open("w", encoding=pick("utf-8", "utf-8-sig", "utf-16"), newline="") as file:
            numbers = [[repr(x).replace(".", mark) for x in row] for row in table]
            csv.writer(file, delimiter=delimiter).writerows(rows + numbers)

    is_length, is_force = chosen[0][1] in ("mm", "in", "m"), chosen[1][0] in ("Load", "Force")
    true = chosen[1][0] in ("True stress", "σxx")
    options = {
        "length": pick(20, "20 mm", "2 cm", None) if is_length else None,
        "area": pick(12, "12 mm²", None) if is_force else None,
        "measure": pick(None, "true" if true else "nominal"),
    }
    try:
        read = hk.read(path, mode="uniaxial", **options)
    except hk.InputError as error:
        assert any(cause in str(error) for cause in ("`length`", "`area`", "`measure`")), error
        (amount, amount_unit, _), (load, load_unit, _) = chosen[:2]
        # A size without a unit is enough only beside a metric column.
        unclear = [
            is_length and options["length"] in (None, None if amount_unit == "mm" else 20),
            is_force and options["area"] in (None, 12 if load_unit == "lbf" else None),
            amount == "Strain" and options["measure"] != "nominal",
            load == "Stress" and options["measure"] is None,
        ]
        assert any(unclear), error
        return
    size = {"MPa": 1, "N/mm2": 1, "kPa": 1e-3, "psi": 1 / 145.03773773}[read.unit]
    np.testing.assert_allclose(read.F[:, 0, 0], X, rtol=1e-9)
    np.testing.assert_allclose(
        size * read.stress[:, 0, 0], P * (X if true else 1), rtol=1e-8, atol=1e-12
    )
    assert set(read.measure) == {"cauchy" if true else "P"}


@pytest.mark.parametrize(
    ("titles", "stress"),
    [
        ("Strain (engineering) (%),Stress (true) [MPa]", P * X),
        ("Tensile strain (Extension) (%),Tensile stress (Cauchy) (MPa)", P * X),
        ("Strain [nominal] / %,Stress (eng.) (MPa)", P),
    ],
)
def test_a_measure_in_brackets_is_no_unit(titles, stress):
    data = hk.read(written("a.csv", titles, 100 * (X - 1), stress), mode="uniaxial")
    np.testing.assert_allclose(data.F[:, 0, 0], X)
    np.testing.assert_allclose(data.stress[:, 0, 0], stress)
    assert (data.unit, data.measure[0]) == ("MPa", "P" if stress is P else "cauchy")


@pytest.mark.parametrize(
    "again", ["Extension,Load\nmm,kN", "Load,Extension", "Extension,Load (kN)"]
)
def test_a_header_that_comes_again_must_be_the_same(again):
    first, options = "Extension,Load\nmm,N", {"mode": "uniaxial", "area": 1, "length": 1}
    assert len(hk.read(written("a.csv", f"{first}\n0,0\n1,1\n{first}", X - 1, P), **options)) == 8
    with pytest.raises(hk.InputError, match=r"row [56] changes column"):
        hk.read(written("a.csv", f"{first}\n0,0\n1,1\n{again}", X - 1, P), **options)


@pytest.mark.parametrize("style", ['0.0"%"', "0\\%"])
def test_a_percent_sign_that_is_only_shown(style):
    rows = [("Engineering strain", "Nominal stress"), *zip(100 * (X - 1), P, strict=True)]
    assert is_the_curve(hk.read(workbook("a.xlsx", {"a": rows}, [style]), mode="uniaxial"))


def test_a_crossheads_position_is_counted_from_its_start():
    x = np.linspace(0, 20, 30)
    path = written("a.csv", "Position (mm),Load (N)", 100 + x, x)
    with pytest.warns(UserWarning, match="starts at 100"):
        data = hk.read(path, mode="uniaxial", area=1, length=20)
    np.testing.assert_allclose(data.F[:, 0, 0], 1 + x / 20)


def test_a_probable_mistake_gets_a_warning_or_an_error():
    path = written("a.csv", "Deformation (mm),Load (lbs)", X - 1, P)
    with pytest.warns(UserWarning, match="read as tension"):
        hk.read(path, mode="confined", area="1 mm2", length=5)
    with pytest.raises(hk.InputError, match="prestretch"):
        hk.read(path, mode="uniaxial", area="1 mm2", length=5, prestretch=0.9)


def test_a_lateral_contraction_is_a_negative_strain():
    path = written("a.csv", "stretch,nominal stress,Lateral contraction (%)", X, P, 10 * (X - 1))
    np.testing.assert_allclose(hk.read(path, mode="uniaxial").F[:, 1, 1], 1 - (X - 1) / 10)


def test_a_title_that_says_compression_gives_positive_numbers_their_sign():
    header, e = ["Engineering strain", "Nominal stress"], (X - 1) / 2
    rows = [header, *zip(e, P, strict=True)]
    book = workbook("a.xlsx", {"Tension": rows, "Compression": rows})
    side_by_side = written("a.csv", "Tension,,Compression,\n" + ",".join(header * 2), e, P, e, P)
    for data in map(hk.read, (book, side_by_side)):
        np.testing.assert_allclose(data.F[:, 0, 0], np.append(1 + e, 1 - e))
        np.testing.assert_allclose(data.stress[:, 0, 0], np.append(P, -P))
