"""Interpreting the titles of columns: the quantity, its unit, its direction and its test."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hyperkrig.errors import InputError
from hyperkrig.experiments import units
from hyperkrig.files.tables.times import is_time

TENSORS = {
    "f": "F",
    "c": "C",
    "e": "E",
    "s": "S",
    "pk2": "S",
    "p": "P",
    "pk1": "P",
    "cauchy": "cauchy",
    "sigma": "cauchy",
    "σ": "cauchy",
}
"""The tensor that each spelling means, in lower case."""
DEFORMATIONS, STRESSES = ("F", "C", "E"), ("S", "P", "cauchy")
AMOUNTS = (
    "stretch",
    "engineering_strain",
    "true_strain",
    "strain",
    "shear",
    "volume",
    "displacement",
)
"""The quantities that can give a curve's deformation, in order of preference."""
LOADS = ("nominal_stress", "true_stress", "stress", "pressure", "force")
"""The quantities that can give a curve's stress, in order of preference."""
_CURVES = {
    "stretch": "stretch stretchratio extensionratio lambda lam λ",
    "engineering_strain": "engineeringstrain engstrain nominalstrain tensilestrain contraction",
    "true_strain": "truestrain logstrain logarithmicstrain henckystrain",
    "strain": "strain epsilon eps ε",
    "shear": "shear gamma γ amountofshear shearstrain",
    "volume": "volumeratio relativevolume",
    "displacement": "displacement disp extension elongation travel standardtravel stroke crosshead "
    "crossheaddisplacement tensileextension tensiledisplacement position deformation",
    "nominal_stress": "nominalstress engineeringstress engstress tensilestress",
    "true_stress": "truestress cauchystress",
    "stress": "stress shearstress sigma σ tau τ",
    "pressure": "pressure",
    "force": "force load standardforce tensileforce tensileload shearforce",
}
"""The spellings of each quantity, in lower case and without spaces or punctuation."""
_CURVE_NAMES = {word: name for name, words in _CURVES.items() for word in words.split()}
_DIRECTIONS = {"axial": "1", "longitudinal": "1", "thickness": "3"} | dict.fromkeys(
    ("lateral", "transverse", "width", "radial"), "lateral"
)
_MODES = {
    "uniaxial": "uniaxial tension compression ut uc",
    "equibiaxial": "equibiaxial equi et ebt eb",
    "biaxial": "biaxial",
    "pure_shear": "pureshear planar ps",
    "simple_shear": "simpleshear ss",
    "confined": "confined",
    "volumetric": "volumetric hydrostatic",
}
"""The words and abbreviations that name each test mode."""
_MODE_NAMES = {word: name for name, words in _MODES.items() for word in words.split()}
_TENSOR = re.compile(f"({'|'.join(TENSORS)})([0-3][0-3]|[xyz][xyz])")
"""A tensor's component, such as "f12" or "sxy"."""
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*(?:[^\d\s,()\[\]][^()\[\]]*)|1)[)\]]")
"""A name and a unit in brackets, as in "Load (kN)". Indices such as [0,1] are no unit, but (1) is."""
_MEASURE = re.compile(r"(?i)(.*?)[(\[](true|cauchy|engineering|eng\.?|nominal|log\w*)[)\]](.*)")
"""A title with its measure in brackets, as in "Stress (true) [MPa]"."""
_GAUGE = re.compile(r"(?i)(?<=strain) ?\((extension|displacement|strain ?\d?)\)")
"""The sensor that a machine names after a strain, as in "Tensile strain (Extension)". It is ignored."""
_DECLARED_NAME = re.compile(r"[^,\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?")
"""One name in the user's list of columns, with any unit in brackets after it."""
_SPECIMEN = re.compile(r"(specimen|sample|test|run|batch) ?(\d+|[a-z])\b")
"""A specimen's number or letter, as in "sample 2". It is ignored."""


@dataclass(frozen=True)
class ColumnMeaning:
    """What a column holds, according to its title."""

    name: str
    """A tensor's component such as "S12", one of `AMOUNTS` or `LOADS`, "mode" or "axes"."""
    unit: str = ""
    direction: str = "1"
    """The axis in a curve: "1", "2" or "3" of the test's axes, or "x", "y" or "z".

    It may also be "shear", or "lateral", whose axis depends on the test mode.
    """
    mode: str = ""
    """The test mode that the title names, or ""."""
    compressive: bool = False
    """Whether compression may be written as positive."""

    @property
    def is_curve(self) -> bool:
        return self.name in AMOUNTS or self.name in LOADS


def mode_in(text: str) -> str:
    """Return the one test mode that a text such as a sheet's title names, or "".

    "Tension" and "compression" mean uniaxial only if no other mode is named.
    """
    words = _words(text)
    found = {_MODE_NAMES[word] for word in words if word in _MODE_NAMES}
    if len(found) > 1 and "uniaxial" not in words:
        found.discard("uniaxial")
    return found.pop() if len(found) == 1 else ""


def signed_by_title(title: str, column: ColumnMeaning) -> ColumnMeaning:
    """Mark an axial column as compressive if the title of its sheet or test says "compression"."""
    words = _words(title)
    squeezed = "compression" in words and "tension" not in words and column.direction == "1"
    return replace(column, compressive=column.compressive or squeezed)


def parse_title(cell: str) -> ColumnMeaning | None:
    """Return what a column's title means, or None if it names no known quantity."""
    cell = _GAUGE.sub("", unicodedata.normalize("NFKC", cell[:200]).strip())
    if match := _MEASURE.fullmatch(cell):
        cell = f"{match[2]} {re.sub('(?i)tensile', '', match[1])} {match[3]}".strip()
    column = _parse_name(cell, "")
    if column and not _BRACKETED.fullmatch(cell):
        return replace(column, unit="%" if "%" in cell else "")
    return _parse_with_unit(cell) or column


def _parse_with_unit(cell: str) -> ColumnMeaning | None:
    """Parse a title that ends in a unit: "Load (kN)", "stress/MPa", "stress_kPa" or "Load in N"."""
    if match := _BRACKETED.fullmatch(cell):
        return _parse_name(match[1], units.standard(match[2]))
    for cut in (i for i, letter in enumerate(cell) if letter in "_/, "):
        unit = units.standard(cell[cut + 1 :].strip().removeprefix("in "))
        if unit and units.is_known(unit) and (column := _parse_name(cell[:cut], unit)):
            return column
    return None


def _words(text: str) -> list[str]:
    """Split a text into lower-case words, keeping "pure shear" and the like as one."""
    text = re.sub(r"[\W_]+", " ", text.casefold())
    text = re.sub(r"\b(pure|simple) (?=shear)|\bequi (?=biaxial)", lambda m: m[0].strip(), text)
    return text.split()


def _parse_name(text: str, unit: str) -> ColumnMeaning | None:
    """Parse a title without its unit: a tensor's component, "mode", "axes" or a curve's quantity."""
    words = _SPECIMEN.sub("", " ".join(_words(text))).split()
    whole = "".join(words)
    if match := _TENSOR.fullmatch(whole):
        indices = match[2].translate(str.maketrans("xyz", "123"))
        return ColumnMeaning(TENSORS[match[1]] + indices, unit, match[2][0].replace("0", "1"))
    if whole in ("mode", "axes"):
        return ColumnMeaning(whole)
    if whole in ("p", "p1", "p2") and unit in units.STRESSES:
        return ColumnMeaning("nominal_stress", unit, whole[1:] or "1")
    compressive = "compressive" in words
    directions = [_DIRECTIONS[word] for word in words if word in _DIRECTIONS]
    rest = (w for w in words if w not in _DIRECTIONS and w not in _MODE_NAMES)
    word = "".join(rest).replace("compressive", "tensile")
    match = re.fullmatch(r"(.+?)(?:([123xyz])\2?)?", word)
    stem, index = (word, None) if word in _CURVE_NAMES or not match else match.groups()
    name = _CURVE_NAMES.get(stem)
    if name is None or len(directions) > 1:
        return None
    if index and stem in ("sigma", "σ"):
        name = "true_stress"
    if name == "displacement" and "%" in unit + text:
        name = "engineering_strain"
    direction = directions[0] if directions else index or "1"
    compressive = compressive or bool({"compression", "contraction"} & set(words))
    return ColumnMeaning(name, unit, direction, mode_in(text), compressive)


def parse_header(cells: Sequence[str]) -> dict[int, ColumnMeaning]:
    """Return the known columns of a header, by position. Tensors indexed from 0 are renumbered from 1."""
    found = {at: column for at, cell in enumerate(cells) if (column := parse_title(cell))}
    from_zero = {c.name[:-2] for c in found.values() if "0" in c.name}
    shift = str.maketrans("012", "123")
    for at, column in found.items():
        if (tensor := column.name[:-2]) in from_zero:
            found[at] = replace(column, name=tensor + column.name[-2:].translate(shift))
    return found


def declared_header(columns: str | Sequence[str]) -> list[str]:
    """Return the header that the user's `columns` declare. A bare tensor expands to nine, by rows."""
    header = []
    names = _DECLARED_NAME.findall(columns) if isinstance(columns, str) else columns
    for name in names:
        if name.casefold() in TENSORS:
            header += [f"{name}{i}{j}" for i in "123" for j in "123"]
        elif name in ("-", "_") or parse_title(name) or is_time(name):
            header.append(name)
        else:
            raise InputError(
                f"columns has the unknown name {name!r}. Use names such as F, F11, S_xy, stretch or "
                "nominal_stress, and _ for a column to skip."
            )
    return header


def unit_in(cell: str) -> str:
    """Return the unit in a column's title, even if its quantity is unknown; or ""."""
    if column := parse_title(cell):
        return column.unit
    cell = unicodedata.normalize("NFKC", cell[:200]).strip()
    if match := _BRACKETED.fullmatch(cell):
        return units.standard(match[2])
    last = units.standard(re.split(r"[_/, ]", cell)[-1])
    return "%" if "%" in cell else last if last in units.STRESSES else ""
