"""Reading the frequency sweep of a dynamic mechanical analysis (DMA): storage and loss moduli."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments import units
from hyperkrig.experiments.data import Data
from hyperkrig.files.curves.options import ReadOptions
from hyperkrig.files.notices import mention_incomplete, warn
from hyperkrig.files.tables import numbers, summary_rows
from hyperkrig.files.tables.cells import Row
from hyperkrig.files.tables.columns import unsigned
from hyperkrig.mechanics.tensors import Array

_KIND = r"(?:shear|tensile|young'?s)?"
_TITLES = {
    "loss": rf"{_KIND}(?:loss|viscous){_KIND}mod(?:ulus)?(?:[ge]'')?"
    r"|verlustmodul(?:[ge]'')?|[ge](?:''|doubleprime|loss)",
    "storage": rf"{_KIND}(?:storage|elastic){_KIND}mod(?:ulus)?(?:[ge]')?"
    r"|speichermodul(?:[ge]')?|[ge](?:'|prime|storage)",
    "tan": r"tan(?:d|δ|delta)?|(?:loss|damping)(?:factor|tangent)(?:tan(?:d|δ|delta)?)?|verlustfaktor",
    "angular": r"(?:angular|ang)freq(?:uency)?ω?|kreisfrequenz|omega|ω|w",
    "frequency": r"(?:oscillation|reduced|shifted)?freq(?:uency|uenz)?f?|f",
    "temperature": r"(?:sample)?temp(?:erature?)?|t",
    "amplitude": r"(?:oscillation|osc|dynamic|dyn|shear)?(?:strain|amplitude|strainamplitude)|γ|deformation",
}
"""The titles of each quantity, in lower case, with no unit and only letters and primes."""
_HERTZ = {"hz": 1.0, "khz": 1e3, "rad/s": 0.5 / np.pi, "rad/sec": 0.5 / np.pi}
_PRIMES = str.maketrans({"′": "'", "’": "'", "‘": "'", "`": "'", '"': "''", "”": "''", "“": "''"})
_BRACKET = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_SUFFIX = re.compile(
    r"(?i)(?:\s*/\s*|[\s_,]+(?:in )?)(rad[/_]s(?:ec)?|1/s|k?hz|[kmg]?pa|n/mm2|[pk]si|°?[cfk]|%)$"
)
_ONE_TEMPERATURE = 2.0
"""The range of temperature, in degrees, within which a sweep is isothermal."""


@dataclass(frozen=True)
class _Column:
    at: int
    title: str
    quantity: str
    unit: str
    name: str
    """The title as `_TITLES` spells it."""


@dataclass(frozen=True)
class ModulusTable:
    """A frequency sweep, with its frequencies in Hz."""

    frequency: Array
    storage: Array
    loss: Array
    unit: str
    mode: str
    """The mode that the titles name, as G′ and E′ do; or ""."""

    def data(self, label: str, options: ReadOptions) -> Data:
        """Return the sweep as data, in the user's mode or else in that of its titles."""
        mode = unsigned(options.mode or self.mode)
        if mode not in ("simple_shear", "uniaxial"):
            raise InputError(
                'say which moduli this DMA table has, with `mode`: "simple_shear" for G′ and G″, or '
                '"uniaxial" for E′ and E″.'
            )
        if self.mode not in ("", mode):
            raise InputError(f"its moduli are those of {self.mode}, not {mode}. Leave `mode` out.")
        moduli = self.frequency, self.storage, self.loss
        data = Data.from_moduli(mode, *moduli, axes=options.axes, name=f"{label}, DMA")
        data.unit = self.unit
        return data


def names_moduli(titles: Sequence[str]) -> bool:
    """Return whether titles name a storage modulus, and a loss modulus or tan δ."""
    found = {column.quantity for column in _columns(titles)}
    return "storage" in found and not found.isdisjoint({"loss", "tan"})


def modulus_table(
    rows: list[Row], delimiter: str, declared: list[str] | None, label: str
) -> ModulusTable | None:
    """Return the frequency sweep in these rows, or None if neither they nor the user name moduli."""
    header, start = _header(rows)
    if not names_moduli(declared or header):
        return None
    found = _columns(declared or header)
    main = [c.at for c in found if c.quantity in ("storage", "loss", "tan")]
    rows = summary_rows.without_labelled(rows[start:], [c.at for c in found], label)
    rows = [(n, cells + [""] * (found[-1].at + 1 - len(cells))) for n, cells in rows]
    rows = [row for row in rows if not row[1][0].startswith("#") or _is_units(row[1], main)]
    body = [row for row in rows if any(numbers.looks_numeric(row[1][at]) for at in main)]
    body = [row for row in body if not _is_units(row[1], main)]
    if not body:
        raise InputError(
            "there are no rows of moduli. Put each frequency in a row below the header."
        )
    for number, cells in body:
        if delimiter and any(cells[len(header or declared or ()) :]):
            raise InputError(f"row {number} has more cells than titles. Check its decimal marks.")
    stated = [cells for _, cells in rows if _is_units(cells, main)]
    own = {column.at: column.unit for column in _columns(header)}
    found = [_with_unit(column, own.get(column.at, ""), stated) for column in found]
    texts = [
        ["" if numbers.is_missing(cells[c.at]) else cells[c.at].rstrip("% ") for c in found]
        for _, cells in body
    ]
    values = numbers.parse(texts, [n for n, _ in body], [c.title for c in found], delimiter)
    columns: dict[str, tuple[_Column, Array]] = {}
    for column, own_values in zip(found, values.T, strict=True):
        if not np.isnan(own_values).all():
            columns.setdefault(column.quantity, (column, own_values))
    _require_one_temperature(columns)
    if sum(column.quantity == "storage" for column in found) > 1:
        raise InputError(
            "it has several columns of storage modulus. Choose one sweep with `columns`, as in "
            "frequency[Hz],storage_modulus,loss_modulus."
        )
    return _sweep(columns, np.array([n for n, _ in body]), label)


def _header(rows: list[Row]) -> tuple[list[str], int]:
    """Return the titles of a table of moduli and the index of the row after them, or nothing and 0."""
    signals = []  # The older files of TA Instruments list their columns as "Sig1", "Sig2" and so on.
    for index, (_, cells) in enumerate(rows[:1000]):
        if re.fullmatch(r"Sig\d+", cells[0]):
            signals.append(" ".join(cells[1:]))
        titles = (
            signals
            if cells[0] == "StartOfData"
            else cells[cells[0] == "#" and cells[1:2] != [""] :]
        )
        if sum(map(numbers.looks_numeric, titles[:3])) < 2 and names_moduli(titles[:200]):
            return titles, index + 1
    return [], 0


def _columns(titles: Sequence[str]) -> list[_Column]:
    """Return the columns whose titles are known."""
    found = []
    for at, title in enumerate(titles):
        text = (
            unicodedata.normalize("NFKC", title[:200].replace("´", "'")).translate(_PRIMES).strip()
        )
        brackets, suffix = _BRACKET.findall(text), _SUFFIX.search(text)
        unit = suffix[1] if suffix else brackets[-1] if brackets else ""
        bare = _BRACKET.sub("", text[: suffix.start()] if suffix else text)
        name = re.sub(r"[^\w']|_", "", bare).casefold()
        quantity = next((q for q, pattern in _TITLES.items() if re.fullmatch(pattern, name)), "")
        if quantity and (name != "t" or unit[-1:] in ("C", "K", "F")):
            symbol = next((own for own in brackets if re.fullmatch("[GE]'+", own)), "")
            unit = "" if unit == symbol else unit
            found.append(_Column(at, title, quantity, unit, name + symbol.casefold()))
    return found


def _is_units(cells: list[str], moduli: list[int]) -> bool:
    return any(units.standard(cells[at]) in units.STRESSES for at in moduli)


def _with_unit(column: _Column, titled: str, stated: list[list[str]]) -> _Column:
    """Return a column with its unit: the declared one, that of its title, or that in the rows of units."""
    listed = [units.standard(cells[column.at].lstrip("# ")) for cells in stated]
    if len(set(listed)) > 1:
        raise InputError(f"the column {column.title!r} changes its unit. Give it one throughout.")
    return replace(column, unit=units.standard(column.unit or titled) or next(iter(listed), ""))


def _require_one_temperature(columns: dict[str, tuple[_Column, Array]]) -> None:
    if "temperature" in columns:
        low, high = (f(columns["temperature"][1]) for f in (np.nanmin, np.nanmax))
        if high - low > _ONE_TEMPERATURE:
            raise InputError(
                f"this DMA table is at several temperatures, from {low:g} to {high:g}, and a model has "
                "one. Keep the rows of your part's temperature. If it is a master curve, skip the "
                "temperature with `columns`."
            )


def _frequency(columns: dict[str, tuple[_Column, Array]]) -> Array:
    """Return the frequencies in Hz, after refusing a sweep of anything else."""
    column, values = columns.get("frequency") or columns.get("angular") or (None, np.zeros(0))
    if "amplitude" in columns:
        amplitude = columns["amplitude"][1]
        at = np.round(np.log(np.abs(values) + 1e-300), 2) if column else np.zeros(len(amplitude))
        repeats = (amplitude[(at == f) & (amplitude > 0)] for f in np.unique(at))
        if any(len(own) and own.max() > 1.5 * own.min() for own in repeats):
            raise InputError(
                "this DMA table is a strain sweep, and the model's moduli are those at small strain. "
                "Give a frequency sweep at one small amplitude."
            )
    if column is None:
        raise InputError("this DMA table has no column of frequency. Add one, as `frequency (Hz)`.")
    unit = column.unit.casefold().replace("_", "/")
    if column.quantity == "angular" and unit in ("", "1/s", "s-1"):
        unit = "rad/s"
    if unit not in _HERTZ or column.unit == "mHz":
        raise InputError(
            f"the column {column.title!r} does not say whether it is in Hz or rad/s. Add that to its "
            "name, in the file or in `columns`, as in frequency[Hz]."
        )
    return _HERTZ[unit] * values


def _sweep(columns: dict[str, tuple[_Column, Array]], rows: Array, label: str) -> ModulusTable:
    """Return the rows that have a frequency and both moduli."""
    if "storage" not in columns or not columns.keys() & {"loss", "tan"}:
        raise InputError("a column of its moduli has no numbers. Export the sweep again.")
    frequency, (column, storage) = _frequency(columns), columns["storage"]
    if "loss" in columns:
        other, loss = columns["loss"]
        given = other.unit or column.unit, column.unit or other.unit
        loss = loss * units.conversion(given[0], other.title, given[1], column.title)
    else:
        other, loss = column, storage * columns["tan"][1]
    complete = ~np.isnan(frequency + storage + loss)
    mention_incomplete(rows[~complete].tolist(), label)
    valid = complete & (frequency > 0) & (storage > 0) & (loss >= 0)
    if not valid.any():
        raise InputError("no row has a positive frequency and positive moduli. Check its columns.")
    if (wrong := rows[complete & ~valid]).size:
        warn(label, f"left out row {', '.join(map(str, wrong[:20]))}: a value is not positive.")
    sheared = re.search(r"shear|^g|g'$", column.name)
    mode = (
        "simple_shear"
        if sheared
        else "uniaxial"
        if re.search(r"tensile|young|^e(?!lastic)|e'$", column.name)
        else ""
    )
    return ModulusTable(
        frequency[valid], storage[valid], loss[valid], column.unit or other.unit, mode
    )
