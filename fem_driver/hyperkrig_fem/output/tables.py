"""The CSV files. A symbol starts each heading, so that no spreadsheet takes a name for a formula."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.analysis.quantities import reaction_names
from hyperkrig_fem.analysis.record import Readings, Record
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.output import folder
from hyperkrig_fem.runtime.arrays import Array


def write_steps(case: Case, steps: list[Record], bands: bool) -> None:
    """With `bands`, standard deviations follow the values. They are nan where a step has none."""
    for file, symbol, values, deviations in (
        (folder.PROBES, "u", [s["probes"] for s in steps], [s.get("probes_std") for s in steps]),
        (
            folder.REACTIONS,
            "f",
            [s["reactions"] for s in steps],
            [s.get("reactions_std") for s in steps],
        ),
    ):
        header = ["step", "time", "load_factor", *_headings(case, symbol, values[0])]
        rows = [
            [i, s["time"], s["load_factor"], *_flat(v)]
            for i, (s, v) in enumerate(zip(steps, values, strict=True))
        ]
        if bands:
            header += _headings(case, symbol, values[0], "_std") + ["load_factor_std"] * bool(
                case.until
            )
            for row, step, deviation in zip(rows, steps, deviations, strict=True):
                row += _flat(deviation) if deviation else [np.nan] * (len(row) - 3)
                row += [step.get("load_factor_std", np.nan)] * bool(case.until)
        _write(case.folder / file, [header, *rows])


def write_draws(case: Case, draws: list[Array | None]) -> None:
    probes = _headings(case, "u", (probe.name for probe in case.probes))
    header = ["draw", *probes, *_headings(case, "f", reaction_names(case)), "time"]
    rows = [
        [i, *([np.nan] * (len(header) - 1) if d is None else d.tolist())]
        for i, d in enumerate(draws)
    ]
    _write(
        case.folder / folder.DRAWS, [[*header[:-1], "load_factor" if case.until else "time"], *rows]
    )


def _headings(case: Case, symbol: str, names: Iterable[str], suffix: str = "") -> list[str]:
    return [f"{symbol}{axis}{suffix}:{name}" for name in names for axis in "xyz"[: case.dimension]]


def _flat(readings: Readings) -> list[float]:
    return [x for vector in readings.values() for x in vector]


def _write(path: Path, rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    with hk.write_atomically(path) as file:
        file.write(text.getvalue().encode())
