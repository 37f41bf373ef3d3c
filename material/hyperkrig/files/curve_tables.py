"""Tables that hold lab curves."""

import re
from dataclasses import replace

import numpy as np

from hyperkrig.curves import Test
from hyperkrig.data import Data
from hyperkrig.errors import InputError
from hyperkrig.files.columns import DEFORMATIONS
from hyperkrig.files.table import Table
from hyperkrig.files.tensor_tables import rows_named
from hyperkrig.measures import measure_of
from hyperkrig.tensors import Array

_LENGTHS = ("stretch", "engineering_strain", "true_strain", "shear")


def is_curve(table: Table) -> bool:
    tensors = any(f"{name}11" in table.values for name in DEFORMATIONS)
    return not tensors and any(name in table.values for name in (*_LENGTHS, "strain"))


def curves_of(
    table: Table, label: str, mode: str | None, measure: str | None, axes: str | None
) -> list[Data]:
    """One `Data` for each test in the table."""
    stress, measure = _stress(table, measure)
    if mode is None and "mode" not in table.texts:
        raise InputError(
            'say which test this curve is, with `mode` or a column: "uniaxial", for one.'
        )
    count = len(table.rows)
    modes = [re.sub(r"[\s-]+", "_", text.lower()) for text in table.texts.get("mode", [""] * count)]
    keys = [
        (m or mode, a or axes)
        for m, a in zip(modes, table.texts.get("axes", [""] * count), strict=True)
    ]
    groups = {key: np.array([k == key for k in keys]) for key in dict.fromkeys(keys)}
    curves = []
    for (kind, directions), rows in groups.items():
        numbers = np.array(table.rows)[rows].tolist()
        try:
            test = Test.of(str(kind), directions)
        except InputError as error:
            raise InputError(f"row {numbers[0]}: {error}") from None
        with rows_named(replace(table, rows=numbers)):
            curves.append(
                Data.from_curve(
                    test.mode,
                    _stretch(table, test)[rows],
                    stress[rows, : len(test.components)],
                    measure=measure,
                    axes=directions,
                    name=f"{label}, {test.label}",
                )
            )
    return curves


def _pair(table: Table, name: str) -> Array:
    return np.column_stack([table.values[key] for key in (name, f"{name}2") if key in table.values])


def _stress(table: Table, measure: str | None) -> tuple[Array, str]:
    named = [kind for kind in ("nominal", "true") if f"{kind}_stress" in table.values]
    for kind in named:
        if measure is None or measure_of(measure) == measure_of(kind):
            return _pair(table, f"{kind}_stress"), kind
    if "stress" not in table.values:
        wanted = f"{measure}_stress" if named else "nominal_stress or true_stress"
        raise InputError(f"there is no column {wanted}.")
    if measure is None:
        raise InputError(
            'the column "stress" does not say its measure. Give `measure` as "nominal" or "true", '
            "or call the column nominal_stress or true_stress."
        )
    return _pair(table, "stress"), measure


def _stretch(table: Table, test: Test) -> Array:
    """The stretch or, in simple shear, the amount of shear."""
    sheared = test.mode == "simple_shear"
    names = ("shear", "engineering_strain") if sheared else _LENGTHS[:3]
    name = next((name for name in names if name in table.values), None)
    if name is None:
        raise InputError(
            f"a {test.mode} test needs a column called one of {', '.join(names)}. "
            'A plain "strain" does not say its measure.'
        )
    x = _pair(table, name) if test.mode == "biaxial" else table.values[name]
    x = x / 100 if "%" in table.units[name] else x
    return x if sheared or name == "stretch" else np.exp(x) if name == "true_strain" else 1 + x
