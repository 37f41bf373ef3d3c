"""Reading times, rates, held values and DMA tables. All data are synthetic."""

import numpy as np
import openpyxl
import pytest

import hyperkrig as hk
from hyperkrig.experiments.data import DMA_AMPLITUDE
from hyperkrig.experiments.histories import histories


@pytest.fixture
def write(tmp_path):
    def written(header, *columns, name="test.csv", delimiter=","):
        rows = (delimiter.join(map(str, row)) for row in zip(*columns, strict=True))
        (tmp_path / name).write_text("\n".join([header, *rows]), encoding="utf-8")
        return tmp_path / name

    return written


@pytest.mark.parametrize(
    ("rows", "noise", "within"),
    [(9, 0, 1e-9), (81, 0, 1e-9), (8001, 2e-3, 0.01), (801, 5e-3, 0.02)],
)
def test_rate_gives_the_time_of_the_path_whatever_the_noise(write, rows, noise, within):
    t = np.linspace(0, 80, rows)
    x = np.interp(t, [0, 10, 20, 50, 80], [0, 0.5, 0, 1.5, 0])
    noisy = x + noise * np.random.default_rng(0).normal(size=rows)
    data = hk.read(write("engineering_strain,nominal_stress", noisy, x), mode="uniaxial", rate=0.05)
    assert np.abs(data.time - t).max() <= 80 * within
    assert (np.diff(data.time) >= 0).all()


def test_rate_starts_again_with_each_specimen(write):
    x = np.tile(np.linspace(0, 1, 11), 2)
    data = hk.read(write("shear,nominal_stress", x, x), mode="simple_shear", rate=0.1)
    np.testing.assert_allclose(data.time, 10 * x, atol=1e-12)


def test_rate_is_checked_against_a_column_of_time(write):
    x = np.linspace(0, 1, 30)
    path = write("time (min),engineering_strain,nominal_stress", x, x, x)
    assert hk.read(path, mode="uniaxial", rate=0.0167).time[-1] == 60
    with pytest.raises(hk.InputError, match=r"column of time gives 0\.0167"):
        hk.read(path, mode="uniaxial", rate=1)
    with pytest.raises(hk.InputError, match="positive number"):
        hk.read(path, mode="uniaxial", rate=0)


def test_rate_cannot_time_a_hold(write):
    x = np.minimum(np.linspace(0, 3, 90), 1)
    path = write("engineering_strain,nominal_stress", x, x / np.maximum(np.linspace(0, 3, 90), 1))
    with pytest.raises(hk.InputError, match="held at a stretch of 2"):
        hk.read(path, mode="uniaxial", rate=1)


@pytest.mark.parametrize(
    ("title", "cells"),
    [
        ("time [ms]", [0, 30500, 90000]),
        ("Time (hh:mm:ss)", ["00:00:00", "00:00:30.5", "00:01:30"]),
        ("time", ["0:00", "0:30.5", "1:30"]),
        ("time", ["23:59:00", "23:59:30.5", "00:00:30"]),
        ("time", ["11:59:00 AM", "11:59:30.5 AM", "12:00:30 PM"]),
        ("time", ["2024-02-29 23:59:10", "2024-02-29 23:59:40.5", "2024-03-01 00:00:40"]),
    ],
)
def test_clocks(write, title, cells):
    path = write(f"{title},stretch,nominal_stress", cells, [1, 1.1, 1.2], [0, 1, 2])
    np.testing.assert_allclose(hk.read(path, mode="uniaxial").time, [0, 30.5, 90])


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("Relaxation\nTime;Force\n(min);(N)", {}),
        ("# Time (min);Force (N)", {}),
        ("", {"columns": "time[min],force[N]"}),
    ],
)
def test_relaxation_with_a_given_strain(write, header, options):
    path = write(header, ["0", "0,5", "1"], ["8", "6,5", "6"], delimiter=";")
    data = hk.read(path, mode="compression", area=2, strain="25%", **options)
    np.testing.assert_allclose(data.time, [0, 30, 60])
    np.testing.assert_allclose(data.F[:, 0, 0], 0.75)
    np.testing.assert_allclose(data.stress[:, 0, 0], [-4, -3.25, -3])


def test_creep_with_a_given_stress(write):
    path = write("time,stretch", [0, 1, 2], [1.1, 1.2, 1.25])
    data = hk.read(path, mode="uniaxial", stress="20 kPa")
    assert (data.unit, *data.stress[:, 0, 0], data.F[2, 0, 0]) == ("kPa", 20, 20, 20, 1.25)
    with pytest.raises(hk.InputError, match="creep `stress`"):
        hk.read(path, mode="uniaxial")
    both = write("time,stretch,nominal_stress", [0, 1, 2], [1.1, 1.2, 1.25], [1, 1, 1])
    with pytest.raises(hk.InputError, match="so is the column 'stretch'"):
        hk.read(both, mode="uniaxial", strain=0.1)


def test_tensors_take_times(tmp_path):
    F = np.eye(3) + np.linspace(0, 0.1, 5)[:, None, None] * np.eye(3)[0]
    t = np.arange(5.0)
    np.savez(tmp_path / "path.npz", F=F, P=F - np.eye(3), time=t)
    for data in (hk.Data(F=F, P=F - np.eye(3), time=t), hk.read(tmp_path / "path.npz")):
        np.testing.assert_array_equal(data.time, t)
        assert len(histories(data + data)) == 2
    with pytest.raises(hk.InputError, match="time has shape"):
        hk.Data(F=F, P=F, time=t[1:])


HZ, STORAGE, LOSS = np.array([[0.1, 1, 10], [2.0, 3, 4], [0.2, 0.6, 0.5]])
OMEGA, ROOM = 2 * np.pi * HZ, [23, 23.1, 22.9]


def moduli(data):
    return (
        data.frequency,
        np.nanmax(data.stress, axis=(1, 2)) / DMA_AMPLITUDE,
        data.loss / DMA_AMPLITUDE,
    )


@pytest.mark.parametrize(
    ("header", "columns", "delimiter", "options", "mode"),
    [
        ("f (Hz),G′ (MPa),G″ (MPa)", [HZ, STORAGE, LOSS], ",", {}, "simple_shear"),
        ("omega,G' [MPa],G'' [kPa]", [OMEGA, STORAGE, 1e3 * LOSS], ",", {}, "simple_shear"),
        ("freq_Hz E'_MPa tan_delta", [HZ, STORAGE, LOSS / STORAGE], " ", {}, "uniaxial"),
        (
            "#SAMPLE:;A\n##Temp./°C;f/Hz;E'/MPa;E\"/MPa",
            [ROOM, HZ, STORAGE, LOSS],
            ";",
            {},
            "uniaxial",
        ),
        (
            "[step]\nStorage modulus\tLoss modulus\tAngular frequency\tOscillation strain\n"
            "MPa\tMPa\trad/s\t%",
            [STORAGE, LOSS, OMEGA, [0.1] * 3],
            "\t",
            {"mode": "tension"},
            "uniaxial",
        ),
        (
            "Interval data:\tPoint No.\tAngular Frequency\tStorage Modulus\tLoss Modulus\n\n"
            "\t\t[rad/s]\t[MPa]\t[MPa]",
            [[""] * 3, [1, 2, 3], OMEGA, STORAGE, LOSS],
            "\t",
            {"mode": "simple_shear"},
            "simple_shear",
        ),
        (
            "Sig1\tFrequency (Hz)\nSig2\tStorage Modulus (MPa)\nSig3\tTan Delta\nStartOfData",
            [HZ, STORAGE, LOSS / STORAGE],
            "\t",
            {"mode": "uniaxial"},
            "uniaxial",
        ),
        ("", [HZ, STORAGE, LOSS], ",", {"columns": "f[Hz],G'[MPa],G''"}, "simple_shear"),
    ],
)
def test_dma_exports(write, header, columns, delimiter, options, mode):
    data = hk.read(write(header, *columns, delimiter=delimiter), **options)
    np.testing.assert_allclose(moduli(data), [HZ, STORAGE, LOSS])
    assert (data.unit, data.mode[0]) == ("MPa", f"{mode}:xy")


def test_workbook_with_a_sweep_and_a_curve(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Frequency (Hz)", "E' (MPa)", "E'' (MPa)"), *zip(HZ, STORAGE, LOSS, strict=True)]:
        book.active.append(row)
    curve = book.create_sheet("Tension")
    for row in [("stretch", "nominal stress (MPa)"), (1, 0), (1.5, 1), (2, 2)]:
        curve.append(row)
    book.save(tmp_path / "lab.xlsx")
    data = hk.read(tmp_path / "lab.xlsx")
    np.testing.assert_allclose(moduli(data[:3]), [HZ, STORAGE, LOSS])
    assert data.F[3:, 0, 0].tolist() == [1, 1.5, 2]


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("Temperature (°C),f (Hz),G',G''", [[0, 20, 40], HZ], "several temperatures, from 0 to 40"),
        ("Temp./°C,Time/min,E'(1.000 Hz)/MPa,tan d(1.000 Hz)", [[0, 20, 40], HZ], "temperatures"),
        ("Shear Strain (%),f (Hz),G',G''", [[0.1, 1, 10], [1, 1, 1]], "strain sweep"),
        ("No.,Frequency,G',G''", [HZ, HZ], "Hz or rad/s"),
        ("No.,f (Hz),Storage Modulus,Loss Modulus", [HZ, HZ], "say which moduli"),
    ],
)
def test_other_dma_tables_are_refused_by_name(write, header, columns, message):
    with pytest.raises(hk.InputError, match=message):
        hk.read(write(header, *columns, STORAGE, LOSS))
