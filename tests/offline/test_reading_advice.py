"""Each refusal of the readers, with its advice followed. All data are synthetic.

A case has a file and options that are refused, the advice that the message must give, and the
file or the options as that advice changes them. Those must then give the right curve.
"""

import io
import re
import shlex
import zipfile
from dataclasses import dataclass, field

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
    TRAVEL,
    P,
    X,
    assert_curve,
    saved,
    table,
    with_cell,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
POUND = 4.4482216152605
NAMES, ONE, ZERO = "stretch,nominal_stress", 0 * X + 1, 0 * X
PLAIN, MACHINE = table(NAMES, X, P), table("Extension (mm),Load (N)", TRAVEL, FORCE)
TENSOR = table("F11,F22,F33,P11", X, ONE, ONE, P)
BLOCK = table("*Uniaxial Test Data", P, X - 1)
TWO_MATERIALS = (
    f"*Material, name=A\n{table('*Uniaxial Test Data', 2 * P, X - 1)}*Material, name=B\n{BLOCK}"
)
NO_MODE, SHEAR = {"mode": None}, {"mode": "simple_shear"}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(file)
    return file.getvalue()


def arrays(**named):
    np.savez(file := io.BytesIO(), **named)
    return file.getvalue()


def broken_workbook():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.xml", "<")
    return file.getvalue()


@dataclass
class Case:
    advice: str
    contents: str | bytes
    options: dict = field(default_factory=dict)
    then: dict = field(default_factory=dict)
    """The options that the advice changes."""
    edited: str | bytes | None = None
    """The file, if the advice changes it."""


STATES = np.array([np.diag([x, 1, 1]) for x in X]), np.array([np.diag([p, 0, 0]) for p in P])
STRAINS = table(
    "E11,E22,E33,E12,E13,E23,S11", (X**2 - 1) / 2, ZERO, ZERO, ZERO + 1e-12, ZERO, ZERO, P
)
CASES = [
    # The file
    Case("Save it as CSV", b"\x89PNG\0\0\0\1", edited=PLAIN),
    Case("Save it as plain xlsx", b"\xd0\xcf\x11\xe0", edited=workbook(a=PLAIN)),
    Case("Save it again as xlsx", broken_workbook(), edited=workbook(a=PLAIN)),
    Case("make it again", workbook(a=PLAIN)[:900], edited=workbook(a=PLAIN)),
    Case(
        "called one of F, C, E",
        arrays(x=STATES[0], P=STATES[1]),
        NO_MODE,
        edited=arrays(F=STATES[0], P=STATES[1]),
    ),
    Case("unclosed quote", PLAIN + '"' + "note\n" * 40_000, edited=PLAIN + '"note"'),
    Case(
        "Choose with `sheet`, from 'a', 'b'",
        workbook(a=PLAIN, b=PLAIN),
        {"sheet": "c"},
        {"sheet": "b"},
    ),
    Case(
        "Choose with `sheet`, from 'a', 'b'",
        workbook(a=PLAIN, b=PLAIN),
        {"columns": NAMES},
        {"sheet": "a"},
    ),
    Case(
        "Choose with `sheet`, from 'PS', 'ET'", workbook(PS=PLAIN, ET=PLAIN), then={"sheet": "ET"}
    ),
    # Rows and cells
    Case("Add a header such as", table("", X, P), edited=PLAIN),
    Case("declare the columns with `columns`", table("a,b", X, P), then={"columns": NAMES}),
    Case("Put each reading in a row below the header", NAMES, edited=PLAIN),
    Case("row 2 has 4 cells.*decimal marks", PLAIN.replace(".", ","), edited=PLAIN),
    Case("row 13, .*remove the row", PLAIN + "2.1,overload", edited=PLAIN),
    Case("Use one decimal mark", PLAIN.replace(",", ";").replace(".", ",", 3), edited=PLAIN),
    Case("Write decimal points", "stretch\tnominal_stress\n1,500\t2,100", edited=PLAIN),
    Case(
        "Format them alike",
        table("eng strain,nominal_stress", with_cell(X - 1, 1, "10%"), P),
        edited=table("eng strain,nominal_stress", [f"{10 * k}%" for k in range(11)], P),
    ),
    Case("row 13 .*a file of their own", PLAIN + table("stretch,true_stress", X, P), edited=PLAIN),
    Case("Fill it with plain numbers", table(NAMES, X, [f"{p} MPa" for p in P]), edited=PLAIN),
    Case(
        "declare with `columns` which",
        table(f"{NAMES},y", X, [""] * 11, P),
        then={"columns": "stretch,_,nominal_stress"},
    ),
    Case("readings of each point in one row", f"{NAMES}\n1,\n,0\n1.1,\n,0.1", edited=PLAIN),
    Case(
        "Check which it is",
        table(NAMES, X - 1, P),
        then={"columns": "engineering_strain,nominal_stress"},
    ),
    Case("Export the test again", f"{NAMES}\nnan,nan", edited=PLAIN),
    # Names
    Case("Use names such as", PLAIN, {"columns": "l,s"}, {"columns": NAMES}),
    Case(
        "Declare them with `columns`",
        table("x,force,stress", X, FORCE, P),
        then={"columns": "stretch,_,nominal_stress"},
    ),
    Case("holds tensors, leave `mode` out", TENSOR, then=NO_MODE),
    Case(
        "displacement. Rename that column",
        table("x,lateral stretch,nominal_stress", X, ONE, P),
        edited=table("stretch,lateral stretch,nominal_stress", X, ONE, P),
    ),
    Case(
        "force. Rename that column, or declare",
        table("stretch,eng strain,y", X, X - 1, P),
        then={"columns": "stretch,_,nominal_stress"},
    ),
    Case(
        "Choose one with `columns`",
        table(f"stretch,{NAMES}", X**2, X, P),
        then={"columns": f"_,{NAMES}"},
    ),
    Case("Declare what it is with `columns`", table("stretch,S11", X, P), then={"columns": NAMES}),
    Case('Give `measure` as "nominal"', table("stretch,stress", X, P), then={"measure": "nominal"}),
    Case("call the column nominal_stress", table("stretch,stress", X, P), edited=PLAIN),
    Case(
        'Give `measure` as "nominal"',
        table("stretch,Force (MPa)", X, P),
        then={"measure": "nominal"},
    ),
    Case(
        'give `measure` as "nominal"', table("strain,stress", X - 1, P), then={"measure": "nominal"}
    ),
    Case(
        "Call it engineering_strain or true_strain",
        table("strain,nominal_stress", np.log(X), P),
        edited=table("true_strain,nominal_stress", np.log(X), P),
    ),
    Case("Leave `measure` out", PLAIN, {"measure": "true"}, {"measure": None}),
    Case(
        "Give both in one",
        table("stretch,nominal_stress1,true_stress2", X, P, X * P),
        {"mode": "equibiaxial"},
        edited=table("stretch,nominal_stress1,nominal_stress2", X, P, P),
    ),
    Case("Add one, such as F or stretch", PLAIN, {"columns": "time,_"}, {"columns": NAMES}),
    # Modes and axes
    Case("with `mode`", PLAIN, NO_MODE, {"mode": "uniaxial"}),
    Case(
        "a column of that name",
        PLAIN,
        NO_MODE,
        edited=table(f"{NAMES},mode", X, P, ["uniaxial"] * 11),
    ),
    Case("Did you mean 'uniaxial'", PLAIN, {"mode": "uniaxal"}, {"mode": "uniaxial"}),
    Case(
        "row 2: .*Did you mean 'tension'",
        table(f"{NAMES},mode", X, P, ["tenson"] * 11),
        edited=table(f"{NAMES},mode", X, P, ["tension"] * 11),
    ),
    Case("such as 'xy'", PLAIN, {"axes": "xx"}, {"axes": "xy"}),
    Case("Give the axes once", PLAIN, {"mode": "tension:x", "axes": "y"}, {"axes": None}),
    Case("as in axes='z'", table("stretch_z,nominal_stress_z", X, P), then={"axes": "z"}),
    Case(
        "equibiaxial, pure_shear, .*Give one of them as `mode`",
        table("et_stretch,et_eng_stress,ps_stretch,ps_eng_stress", X, P, X, P),
        then={"mode": "pure_shear"},
    ),
    Case("use the mode equibiaxial", PLAIN, {"mode": "biaxial"}, {"mode": "equibiaxial"}),
    Case(
        "a column such as stretch2",
        PLAIN,
        {"mode": "biaxial"},
        edited=table(f"{NAMES},stretch2", X, P, ONE),
    ),
    Case("Use the mode simple_shear", table("shear,nominal_stress", X - 1, P), then=SHEAR),
    Case(
        "Choose the mode that holds it",
        table(f"{NAMES},nominal_stress2", X, P, P / 2),
        then={"mode": "pure_shear"},
    ),
    Case(
        "Choose another mode",
        table(f"{NAMES},lateral stretch", X, P, X**-0.5),
        {"mode": "confined"},
        {"mode": "uniaxial"},
    ),
    Case(
        "not compression.*use the mode uniaxial",
        PLAIN,
        {"mode": "compression"},
        {"mode": "uniaxial"},
    ),
    Case(
        "Give that as `prestretch`", table(f"shear,{NAMES}", X - 1, X, P), SHEAR, {"prestretch": 1}
    ),
    Case("for simple shear only. Leave it out", PLAIN, {"prestretch": 0.9}, {"prestretch": None}),
    Case("a number from 0.0001", PLAIN, {"weight": 0}, {"weight": 0.0001}),
    # Sizes and units
    Case("needs the specimen's `length`, in mm", MACHINE, {"area": AREA}, SIZES),
    Case("needs the specimen's `area`, in mm2", MACHINE, {"length": LENGTH}, SIZES),
    Case("'12 mm2'", MACHINE, SIZES | {"area": "12 mm"}, {"area": "12 mm2"}),
    Case("Leave `area` out", PLAIN, {"area": AREA}, {"area": None}),
    Case(
        "as in length='2 in'",
        table("Extension (in),nominal_stress", 2 * (X - 1), P),
        {"length": 2},
        {"length": "2 in"},
    ),
    Case(
        "as in area='2 in2'",
        table("stretch,Load (lbf)", X, 2 * 25.4**2 * P / POUND),
        {"area": 2},
        {"area": "2 in2"},
    ),
    Case(
        r"as in force\[N\]",
        table("stretch,Load", X, FORCE),
        {"area": "12 mm2"},
        {"columns": "stretch,force[N]"},
    ),
    Case(
        r"as in displacement\[mm\]",
        table("Travel,nominal_stress", TRAVEL, P),
        {"length": "2 cm"},
        edited=table("displacement[mm],nominal_stress", TRAVEL, P),
    ),
    Case(
        "Give one for each axis.*decimal point", MACHINE, SIZES | {"area": "12,0"}, {"area": "12.0"}
    ),
    Case(
        "for all three",
        table("Travel,nominal_stress,Thickness travel", TRAVEL, P, X**-0.5 - 1),
        {"length": (20, 6)},
        {"length": (20, 6, 1)},
    ),
    Case("give the specimen's `area`", table("stretch,Stress (N)", X, FORCE), then={"area": AREA}),
    Case(
        "give the specimen's `length`",
        table("Strain (mm),nominal_stress", TRAVEL, P),
        then={"length": LENGTH},
    ),
    Case(
        "declare what it is with `columns`",
        table("stretch (mm),nominal_stress", TRAVEL, P),
        {"length": LENGTH},
        {"columns": "displacement,nominal_stress"},
    ),
    Case(
        r"as in engineering_strain\[mm/mm\]",
        table("Tensile strain (video),nominal_stress", X - 1, P),
        then={"columns": "engineering_strain[mm/mm],nominal_stress"},
    ),
    Case(
        r"as in force\[N\]",
        table("stretch,Load\n-,(Nw)", X, FORCE),
        {"area": AREA},
        {"columns": "stretch,force[N]"},
    ),
    Case(
        "Remove the wrong one",
        table("stretch,nominal_stress (kPa)\n-,MPa", X, P),
        edited=table(f"{NAMES}\n-,MPa", X, P),
    ),
    Case(
        "displacement, declare that with `columns`",
        table("Length (mm),nominal_stress", TRAVEL, P),
        {"length": LENGTH},
        {"columns": "displacement,nominal_stress"},
    ),
    Case(
        "MN. That is no known unit",
        table("stretch,LOAD_MN", X, 1000 * FORCE),
        {"area": AREA},
        {"columns": "stretch,force[mN]"},
    ),
    # Tensors
    Case(
        "declare the file's columns",
        table("a,b,c,P11,P22", X, ONE, ONE, P, ZERO),
        NO_MODE,
        {"columns": "F11,F22,F33,P11,P22"},
    ),
    Case("missing: F33. Add them", table("F11,F22,P11", X, ONE, P), NO_MODE, edited=TENSOR),
    Case(
        "row 3: F22 is empty. Fill it in",
        table("F11,F22,F33,P11", X, with_cell(ONE, 1, ""), ONE, P),
        NO_MODE,
        edited=TENSOR,
    ),
    Case(
        "choose with `columns`",
        table("F11,F22,F33,P11,P_xx", X, ONE, ONE, P, X),
        NO_MODE,
        {"columns": "F11,F22,F33,P11,_"},
    ),
    Case('"tensor" .* with `shear`', STRAINS, NO_MODE, {"shear": "tensor"}),
    Case(
        "Convert them to one",
        table("F11,F22,F33,P11 (MPa),P22 (Pa)", X, ONE, ONE, P, ZERO),
        NO_MODE,
        edited=table("F11,F22,F33,P11 (MPa),P22 (MPa)", X, ONE, ONE, P, ZERO),
    ),
    # Abaqus
    Case("Choose with `material`, from 'A', 'B'", TWO_MATERIALS, then={"material": "B"}),
    Case("no material 'C'.*from 'A', 'B'", TWO_MATERIALS, {"material": "C"}, {"material": "b"}),
    Case("Leave `mode` out", BLOCK, {"mode": "compression"}, NO_MODE),
    Case(
        r"Add blocks such as \*UNIAXIAL TEST DATA",
        "*Hyperelastic, yeoh\n1, 0, 0\n",
        edited="*Hyperelastic, yeoh\n1, 0, 0\n" + BLOCK,
    ),
    Case("row 13: .*or remove it", BLOCK + "*Planar Test Data", edited=BLOCK),
    Case("row 13: '<s>' .*Write its value", BLOCK + "<s>, 1.1", edited=BLOCK),
    Case(
        "lines of that file in its place",
        "*Uniaxial Test Data\n*Include, input=b.inp",
        edited=BLOCK,
    ),
    Case(
        "Keep the lines of one value",
        table("*Uniaxial Test Data", P, X - 1, ZERO, ONE, end="0, 0, , 80"),
        edited=table("*Uniaxial Test Data", P, X - 1, ZERO, ONE),
    ),
    Case(
        "Give a number from -1 to 0.5",
        f"*Hyperfoam, poisson=<nu>\n{BLOCK}",
        edited=f"*Hyperfoam, poisson=0.1\n{BLOCK}",
    ),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: re.sub(r"\W+", " ", case.advice))
def test_the_advice_of_a_refusal_works(case):
    options = {"mode": "uniaxial"} | case.options
    with pytest.raises(hk.InputError, match=f"a.csv: .*{case.advice}"):
        hk.read(saved(case.contents), **options)
    data = hk.read(saved(case.edited or case.contents), **options | case.then)
    if data.mode[0].startswith("simple_shear"):
        np.testing.assert_allclose([data.F[:, 1, 0], data.stress[:, 1, 0]], [X - 1, P])
    else:
        assert_curve(data, axis=2 if case.then.get("axes") == "z" else 0)


def test_a_curve_that_is_not_what_its_mode_says():
    both = np.linspace(0.6, 1.4, 9)
    path = saved(table("eng strain,nominal_stress", both - 1, both - 1))
    with pytest.raises(hk.InputError, match=r"both signs.*Use the mode uniaxial"):
        hk.read(path, mode="compression")
    assert_curve(hk.read(path, mode="uniaxial"), both, both - 1)
    path = saved(table("Compressive strain,Compressive stress", (X - 1) / 2, P))
    with pytest.raises(hk.InputError, match="Use compression"):
        hk.read(path, mode="tension")
    assert_curve(hk.read(path, mode="compression"), 1 - (X - 1) / 2, -P)


def test_files_whose_units_cannot_be_joined():
    def read(*units):
        texts = (table(f"stretch,nominal_stress{unit}", X, P) for unit in units)
        return hk.read(*(saved(text, f"{k}.csv") for k, text in enumerate(texts)), mode="uniaxial")

    with pytest.raises(hk.InputError, match=r"0.csv.*as in nominal_stress\[MPa\]"):
        read("", "[MPa]", "[kPa]")
    with pytest.raises(hk.InputError, match="known ones such as kPa"):
        read("[MPa]", "[MPa]", "[kp]")
    assert read("[MPa]", "[MPa]", "[kPa]").unit == "MPa"


@pytest.mark.parametrize(
    ("contents", "refused", "advice", "followed"),
    [
        (PLAIN, "a.csv", "with `mode`", "a.csv mode=uniaxial"),
        (MACHINE, "a.csv mode=tension area=12", "`length`", "a.csv mode=tension area=12 length=20"),
        (
            table("λz,σzz", X, P),
            "--curve uniaxial a.csv",
            "axes='z'",
            "--curve uniaxial a.csv axes='z'",
        ),
        (TWO_MATERIALS, "a.csv", "`material`", "a.csv material='B'"),
        (PLAIN, "--curve a.csv", "--curve MODE FILE", "--curve uniaxial a.csv"),
        (
            PLAIN,
            "--curve tension a.csv wieght=2",
            "mean 'weight'",
            "--curve tension a.csv weight=2",
        ),
        (
            PLAIN,
            "--curve tension a.csv weight=0,5",
            "such as 0.5",
            "--curve tension a.csv weight=0.5",
        ),
        (
            table("shear,true_stress", X - 1, P),
            "--curve simple-shear a.csv prestretch=0,9",
            "one number, or three",
            "--curve simple-shear a.csv prestretch=0.9",
        ),
    ],
)
def test_the_advice_works_on_the_command_line(
    contents, refused, advice, followed, capsys, monkeypatch
):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(hk, "train", interrupt)  # Reading is over by then.
    saved(contents)
    assert main(["train", "-o", "m.npz", *shlex.split(refused)]) == 2
    assert advice in capsys.readouterr().err
    assert main(["train", "-o", "m.npz", *shlex.split(followed)]) == 130
    assert "11 rows" in capsys.readouterr().out
