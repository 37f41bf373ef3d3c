"""Data files as people save them."""

import re

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hyperkrig as hk
import reference

F = reference.random_F(4).round(6)
P = (1e3 * F @ reference.ogden(F.mT @ F)).round(4)
NAMES = [f"{tensor}{i}{j}" for tensor in "FP" for i in "123" for j in "123"]
TABLE = np.hstack([F.reshape(-1, 9), P.reshape(-1, 9)])


def text(delimiter=",", names=NAMES, spell=repr):
    return (
        "\n".join(
            delimiter.join(row)
            for row in [names, *([spell(x) for x in row] for row in TABLE.tolist())]
        )
        + "\n"
    )


@pytest.fixture
def read(tmp_path):
    def read_contents(contents, **options):
        (tmp_path / "data.csv").write_bytes(
            contents if isinstance(contents, bytes) else contents.encode()
        )
        return hk.read(tmp_path / "data.csv", **options)

    return read_contents


SAVED = {
    "plain": text(),
    "tabs": text("\t"),
    "aligned": text(" ", spell="{:16.6f}".format),
    "savetxt": "# " + text(" "),
    "bom": text().encode("utf-8-sig"),
    "utf-16": text("\t").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "windows": ("Prüfung 3, 20 °C\n\n" + text()).replace("\n", "\r\n").encode("cp1252"),
    "old mac": text().replace("\n", "\r"),
    "decimal commas": "sep=;\n" + text(";").replace(".", ","),
    "quoted thousands": text(spell='"{:,.6f}"'.format),
    "fortran": text(" ", spell=lambda x: f"{x:.12E}".replace("E", "D")),
    "letters": text(
        names=[n[0].lower() + "_" + n[1:].translate(str.maketrans("123", "XYZ")) for n in NAMES]
    ),
    "from zero": text(";", names=[f"{n[0]}[{int(n[1]) - 1},{int(n[2]) - 1}]" for n in NAMES]),
    "units": text(" ", names=[n + " (k Pa)" * (n[0] == "P") for n in NAMES]),
    "extra columns": re.sub(r"(?m)^(.+)$", r"note,\1,", text()).replace("\n", "\n,,\n"),
    "repeated header and a footer": text().replace("\n", "\n" + ",".join(NAMES) + "\n", 2)
    + "End of test\n",
}


@pytest.mark.parametrize("name", SAVED)
def test_every_way_of_saving_gives_the_same_data(read, name):
    data = read(SAVED[name])
    np.testing.assert_allclose(data.F, F, rtol=1e-12)
    np.testing.assert_allclose(data.stress, P, rtol=1e-12)
    assert set(data.measure) == {"P"}


def test_several_files_of_several_kinds(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("RVE")
    for row in [["Run 7"], [], NAMES, *TABLE.tolist()]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    np.savez(tmp_path / "b.npz", f=F, p=P, time=np.arange(4))
    np.savetxt(tmp_path / "c.txt", np.c_[np.arange(4), TABLE, np.ones(4)])
    data = hk.read(tmp_path / "a.xlsx", tmp_path / "b.npz") + hk.read(
        tmp_path / "c.txt", columns="_, F, P"
    )
    np.testing.assert_allclose(data.stress, np.tile(P, (3, 1, 1)))
    assert list(data.name[::4]) == ["a.xlsx", "b.npz", "c.txt"]


def test_the_shear_convention_of_E_is_never_guessed(read):
    contents = "E11,E22,E33,E23,E13,E12,S11,S22,S33,S23,S13,S12\n0.1,0,0,0,0,0.2,1,0,0,0,0,3\n"
    with pytest.raises(hk.InputError, match="engineering"):
        read(contents)
    assert [read(contents, shear=shear).C[0, 1, 0] for shear in ("tensor", "engineering")] == [
        0.4,
        0.2,
    ]
    assert read(contents, shear="tensor").S[0, 1, 0] == 3


def test_a_missing_stress_is_unmeasured_and_mentioned(read):
    with pytest.warns(UserWarning, match="has no P33"):
        assert np.isnan(read(text(names=[*NAMES[:-1], "other"])).stress[:, 2, 2]).all()


def test_curves(read):
    expected = hk.Data.from_curve("uniaxial", [1.1, 1.5], [0.2, 0.7], measure="true")
    for contents, options in [
        ("Stretch;True stress [MPa]\n1,1;0,2\n1,5;0,7", {"mode": "uniaxial"}),
        (
            "engineering strain,stress,mode\n%,MPa,\n10,0.2,Uniaxial\n50,0.7,uniaxial",
            {"measure": "true"},
        ),
        ("0.2 1.1\n0.7 1.5", {"mode": "uniaxial", "columns": ["true_stress", "stretch"]}),
    ]:
        for key, value in vars(read(contents, **options)).items():
            if key != "name":
                np.testing.assert_array_equal(value, vars(expected)[key])
    shears = read(
        "x,y,mode\n0.1,1,fs\n0.2,2,nf\n0.3,3,fs",
        columns="shear,true_stress,axes",
        mode="simple_shear",
    )
    assert list(shears.F[:, 1, 0]) == [0.1, 0.3, 0]
    assert shears.stress[2, 0, 2] == 2


@pytest.mark.parametrize(
    ("contents", "options", "message"),
    [
        (text().replace(repr(TABLE[2, 10].item()), "nan"), {}, "row 4, column P12: 'nan'"),
        (text().replace(repr(TABLE[1, 0].item()), "-1.0"), {}, "row 3: F is inverted"),
        (text()[:-30], {}, "row 5 has 1[0-9] cells where 18"),
        (text().replace(".", ","), {}, "row 2 has 36 cells"),
        (text(";").replace(".", ",", 3), {}, "one decimal mark"),
        (text(names=["F11", *NAMES[:-1]]), {}, "two columns mean F11"),
        (text(names=["step", *NAMES[1:]]), {}, "missing: F11"),
        (text().partition("\n")[2], {}, "no row names the columns"),
        (",".join(NAMES), {}, "no rows of numbers"),
        (text(), {"columns": "F,Q"}, "unknown name 'Q'"),
        (
            "stretch\tnominal_stress\n1,500\t2,100",
            {"mode": "uniaxial"},
            "row 2: '1,500' could have",
        ),
        ("stretch,stress\n1.1,2", {"mode": "uniaxial"}, "does not say its measure"),
        ("strain,true stress\n0.1,2", {"mode": "uniaxial"}, "does not say its measure"),
        ("stretch,true stress\n1.1,2", {}, "which test"),
        (
            "stretch,true stress\n1.1,2\n-0.1,3",
            {"mode": "uniaxial"},
            "row 3: stretch leaves no length",
        ),
        ("C11,C22,C33,S11 [Pa],S22 [MPa],S33 [Pa]\n1,1,2,0,0,1", {}, "different units"),
        (b"\x89PNG\0\0\0\1", {}, "not a text file"),
        (b"\xd0\xcf\x11\xe0", {}, "old or encrypted Excel"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(read, contents, options, message):
    with pytest.raises(hk.InputError, match=message) as caught:
        read(contents, **options)
    assert "data.csv" in str(caught.value)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(2**32)
    with pytest.raises(hk.InputError, match="limit is 512 MiB"):
        hk.read(tmp_path / "large.csv")


@pytest.mark.filterwarnings("ignore:.*unmeasured")
@given(st.integers(0, len(text())), st.integers(0, 40), st.text(',;"\n -e.0F#', max_size=4))
def test_damage_gives_data_or_a_message(tmp_path_factory, start, length, inserted):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(text()[:start] + inserted + text()[start + length :])
    try:
        assert np.isfinite(hk.read(path).C).all()
    except hk.InputError as error:
        assert "damaged.csv" in str(error)


def test_plain_numbers_by_name_or_position(tmp_path):
    for contents in ("b;note;a\n2,5;x;1\n4;y;3", "1 2.5\n3 4"):
        (tmp_path / "table.txt").write_text(contents)
        assert hk.read_numbers(tmp_path / "table.txt", ["a", "b", "c"]).tolist() == [
            [1, 2.5],
            [3, 4],
        ]
