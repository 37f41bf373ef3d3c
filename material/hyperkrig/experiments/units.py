"""Units of stress, force, length and time, as people write them."""

import re
import unicodedata

from hyperkrig.errors import InputError

_POUND, _INCH, _GRAM = 4.4482216152605, 25.4, 9.80665e-3
FORCES = {"N": 1.0, "kN": 1e3, "mN": 1e-3, "cN": 1e-2, "daN": 10.0, "lbf": _POUND, "lb": _POUND}
FORCES |= {"kip": 1e3 * _POUND, "gf": _GRAM, "g": _GRAM, "kgf": 1e3 * _GRAM, "kg": 1e3 * _GRAM}
FORCES |= {"uN": 1e-6}
"""The size of each unit of force in newtons."""
LENGTHS = {"mm": 1.0, "cm": 10.0, "m": 1e3, "um": 1e-3, "in": _INCH, "inch": _INCH}
"""The size of each unit of length in millimetres. `AREAS` has their squares."""
AREAS = {f"{name}2": size**2 for name, size in LENGTHS.items()}
STRESSES = {"Pa": 1e-6, "kPa": 1e-3, "MPa": 1.0, "GPa": 1e3, "bar": 0.1, "mmHg": 133.322387e-6}
STRESSES |= {"psi": _POUND / _INCH**2, "ksi": 1e3 * _POUND / _INCH**2, "dyn/cm2": 1e-7}
STRESSES |= {f"{f}/{a}": FORCES[f] / AREAS[a] for f in FORCES for a in AREAS}
"""The size of each unit of stress in megapascals."""
RATIOS = {"": 1.0, "%": 0.01, "ue": 1e-6} | {
    f"{a}/{b}": LENGTHS[a] / LENGTHS[b] for a in LENGTHS for b in LENGTHS
}
"""The size of each unit of strain. "ue" is microstrain."""
TIMES = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0) | {"ms": 1e-3, "msec": 1e-3}
TIMES |= dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0) | {"us": 1e-6}
TIMES |= dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0)
TIMES |= dict.fromkeys(("d", "day", "days"), 86400.0)
"""The size of each unit of time in seconds."""
CASE_SENSITIVE = ("mPa", "MN")
"""Not taken for MPa and mN: one letter's case makes them a billion times smaller or larger."""
_KNOWN = [*FORCES, *LENGTHS, *AREAS, *STRESSES, *RATIOS]
_SYNONYMS = {"-": "", "1": "", "percent": "%", "pct": "%", "uε": "ue", "microstrain": "ue"}
_SYNONYMS |= {"lbs": "lbf", "newton": "N", "newtons": "N", "micron": "um", "microns": "um"}
_BY_LOWER_CASE = {name.casefold(): name for name in _KNOWN} | _SYNONYMS


def standard(text: str) -> str:
    """Return a unit as the tables here spell it. An unknown one only loses its spaces and brackets."""
    text = re.sub(r"[\s^()\[\]]|\*\*", "", unicodedata.normalize("NFKC", text))
    text = text.translate(str.maketrans("μ−–", "u--"))
    return text if text in CASE_SENSITIVE else _BY_LOWER_CASE.get(text.casefold(), text)


def is_known(unit: str) -> bool:
    return unit in _KNOWN


def conversion(unit: str, name: str, wanted: str, other: str) -> float:
    """Return the factor from the stress unit `unit` to `wanted`.

    `name` and `other` say which data have these two units, for the error message.
    """
    if unit == wanted:
        return 1.0
    if unit not in STRESSES or wanted not in STRESSES:
        raise InputError(
            f"The stresses are in different units that cannot be converted: {wanted} in {other} and "
            f"{unit} in {name}. Write them in one unit, or in known ones such as kPa, MPa or psi."
        )
    return STRESSES[unit] / STRESSES[wanted]


def measure(name: str, given: float | str, table: dict[str, float]) -> tuple[float, bool]:
    """Parse a positive size, such as 12 or "0.5 in", for the option `name`.

    Return it in the base unit of `table`, and whether it came with a unit.
    """
    match = re.fullmatch(r"\s*([\d.]+(?:[eE][+-]?\d+)?)(.*)", str(given))
    try:
        value, unit = (float(match[1]), standard(match[2])) if match else (0.0, "")
    except ValueError:
        value, unit = 0.0, ""
    if not 0 < value < float("inf") or (unit and unit not in table):
        example = f"12 {next(iter(table))}"
        raise InputError(
            f"{name} is {given!r}; give a positive number, or one with a unit: {example!r}."
        )
    return value * table.get(unit, 1.0), bool(unit)
