"""The CSV files. A symbol starts each heading, so that no spreadsheet takes a name for a formula."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.analysis.record import NamedVectors, Record, shown_time
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.output import folder
from hyperkrig_fem.runtime.arrays import Array


def write_steps(results: Path, case: Case, steps: list[Record], error_bars: bool) -> None:
    """Write the probes and the reactions. Standard deviations are nan where a step has none."""
    for file, symbol, pairs in (
        (folder.PROBES, "u", [(s["probes"], s.get("probes_std")) for s in steps]),
        (folder.REACTIONS, "f", [(s["reactions"], s.get("reactions_std")) for s in steps]),
    ):
        header = ["step", "time", "load_factor", *_headings(symbol, pairs[0][0])]
        if error_bars:
            header += _headings(symbol, pairs[0][0], "_std")
            header += ["load_factor_std"] if case.until else []
        energy = (
            ["dissipated_energy"]
            if file == folder.REACTIONS and "dissipated_energy" in steps[0]
            else []
        )
        header, rows = header + energy, []
        for number, (step, (values, std)) in enumerate(zip(steps, pairs, strict=True)):
            row = [number, shown_time(step), step["load_factor"], *_flat(values)]
            if error_bars:
                row += _flat(std) if std else [np.nan] * len(_flat(values))
                row += [step.get("load_factor_std", np.nan)] if case.until else []
            rows.append(row + ([step["dissipated_energy"]] if energy else []))
        _write(results / file, [header, *rows])


def write_draws(results: Path, case: Case, last: Record, draws: list[Array | None]) -> None:
    """Write each draw's rows of quantities, which are named as in the last step's record."""
    names = [*_headings("u", last["probes"]), *_headings("f", last["reactions"])]
    names.append("load_factor" if case.until else "time")
    failed = np.full((1, len(names)), np.nan)
    rows = [[i, *r] for i, d in enumerate(draws) for r in (failed if d is None else d).tolist()]
    if case.times:
        rows = [[*row[:-1], case.real_time(row[-1])] for row in rows]
    _write(results / folder.DRAWS, [["draw", *names], *rows])


def _headings(symbol: str, vectors: NamedVectors, suffix: str = "") -> list[str]:
    return [f"{symbol}{x}{suffix}:{name}" for name, v in vectors.items() for x in "xyz"[: len(v)]]


def _flat(vectors: NamedVectors) -> list[float]:
    return [x for vector in vectors.values() for x in vector]


def _write(path: Path, rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    with hk.write_atomically(path) as file:
        file.write(text.getvalue().encode())
