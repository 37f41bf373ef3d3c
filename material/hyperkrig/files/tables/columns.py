"""What the name of a column means."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hyperkrig.errors import InputError
from hyperkrig.experiments import units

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
LOADS = ("nominal_stress", "true_stress", "stress", "pressure", "force")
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
_CURVE_NAMES = {word: name for name, words in _CURVES.items() for word in words.split()}
_DIRECTIONS = {"axial": "1", "longitudinal": "1", "thickness": "3"} | dict.fromkeys(
    ("lateral", "transverse", "width", "radial"), "side"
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
_MODE_NAMES = {word: name for name, words in _MODES.items() for word in words.split()}
_TENSOR = re.compile(f"({'|'.join(TENSORS)})([0-3][0-3]|[xyz][xyz])")
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*(?:[^\d\s,()\[\]][^()\[\]]*)|1)[)\]]")
_MEASURE = re.compile(r"(?i)(.*?)[(\[](true|cauchy|engineering|eng\.?|nominal|log\w*)[)\]](.*)")
_GAUGE = re.compile(r"(?i)(?<=strain) ?\((extension|displacement|strain ?\d?)\)")
"""What a machine measured its strain with."""
_SPECIMEN = re.compile(r"(specimen|sample|test|run|batch) ?(\d+|[a-z])\b")


@dataclass(frozen=True)
class Column:
    name: str
    """A tensor's component such as "S12", one of `AMOUNTS` or `LOADS`, "mode" or "axes"."""
    unit: str = ""
    direction: str = "1"
    """In a curve: "1", "2" or "3" in the order of its axes; "x", "y" or "z"; or "side"."""
    mode: str = ""
    """The test that its name says that it belongs to."""
    compressive: bool = False
    """Whether compression may be written as positive."""

    @property
    def is_curve(self) -> bool:
        return self.name in AMOUNTS or self.name in LOADS


def mode_in(text: str) -> str:
    """The test that some words name, such as a sheet's title; or ""."""
    words = _words(text)
    found = {_MODE_NAMES[word] for word in words if word in _MODE_NAMES}
    found -= {"uniaxial"} if len(found) > 1 and "uniaxial" not in words else set()
    return found.pop() if len(found) == 1 else ""


def under(title: str, column: Column) -> Column:
    """The column, if it stands under the title of a sheet or test that may say "compression"."""
    words = _words(title)
    squeezed = "compression" in words and "tension" not in words and column.direction == "1"
    return replace(column, compressive=column.compressive or squeezed)


def meaning(cell: str) -> Column | None:
    cell = _GAUGE.sub("", unicodedata.normalize("NFKC", cell[:200]).strip())
    if match := _MEASURE.fullmatch(cell):
        cell = f"{match[2]} {re.sub('(?i)tensile', '', match[1])} {match[3]}".strip()
    if column := _named(cell, ""):
        return (
            replace(column, unit="%" * ("%" in cell))
            if not _BRACKETED.fullmatch(cell)
            else _with_unit(cell) or column
        )
    return _with_unit(cell)


def _with_unit(cell: str) -> Column | None:
    if match := _BRACKETED.fullmatch(cell):
        return _named(match[1], units.standard(match[2]))
    for cut in (i for i, letter in enumerate(cell) if letter in "_/, "):
        unit = units.standard(cell[cut + 1 :].strip().removeprefix("in "))
        if unit and units.is_known(unit) and (column := _named(cell[:cut], unit)):
            return column
    return None


def _words(text: str) -> list[str]:
    text = re.sub(r"[\W_]+", " ", text.casefold())
    return re.sub(
        r"\b(pure|simple) (?=shear)|\bequi (?=biaxial)", lambda m: m[0].strip(), text
    ).split()


def _named(text: str, unit: str) -> Column | None:
    words = _SPECIMEN.sub("", " ".join(_words(text))).split()
    whole = "".join(words)
    if match := _TENSOR.fullmatch(whole):
        indices = match[2].translate(str.maketrans("xyz", "123"))
        return Column(TENSORS[match[1]] + indices, unit, match[2][0].replace("0", "1"))
    if whole in ("mode", "axes"):
        return Column(whole)
    if whole in ("p", "p1", "p2") and unit in units.STRESSES:
        return Column("nominal_stress", unit, whole[1:] or "1")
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
    return Column(name, unit, direction, mode_in(text), compressive)


def meanings(cells: Sequence[str]) -> dict[int, Column]:
    """The known columns of a header, by position."""
    found = {at: column for at, cell in enumerate(cells) if (column := meaning(cell))}
    from_zero = {c.name[:-2] for c in found.values() if "0" in c.name}
    shift = str.maketrans("012", "123")
    return {
        at: replace(c, name=c.name[:-2] + c.name[-2:].translate(shift))
        if c.name[:-2] in from_zero
        else c
        for at, c in found.items()
    }


def declared(columns: str | Sequence[str]) -> list[str]:
    """A header from the user's list, where a tensor's bare name stands for its nine, by rows."""
    header = []
    names = (
        re.findall(r"[^,\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", columns)
        if isinstance(columns, str)
        else columns
    )
    for name in names:
        if name.casefold() in TENSORS:
            header += [f"{name}{i}{j}" for i in "123" for j in "123"]
        elif name in ("-", "_") or meaning(name):
            header.append(name)
        else:
            raise InputError(
                f"columns has the unknown name {name!r}. Use names such as F, F11, S_xy, stretch or "
                "nominal_stress, and _ for a column to skip."
            )
    return header


def unit_in(cell: str) -> str:
    """The unit in the name of a column that may itself be unknown."""
    if column := meaning(cell):
        return column.unit
    cell = unicodedata.normalize("NFKC", cell[:200]).strip()
    if match := _BRACKETED.fullmatch(cell):
        return units.standard(match[2])
    last = units.standard(re.split(r"[_/, ]", cell)[-1])
    return "%" if "%" in cell else last if last in units.STRESSES else ""
