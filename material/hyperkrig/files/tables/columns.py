"""Interpreting the titles of columns: the quantity, its unit, its direction and its test."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from hyperkrig.errors import InputError
from hyperkrig.experiments import units
from hyperkrig.experiments.modes import SIGNS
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
    "gap",
)
"""The quantities that can give a curve's deformation, in order of preference. A gap is a length."""
LOADS = ("nominal_stress", "true_stress", "stress", "pressure", "force")
"""The quantities that can give a curve's stress, in order of preference."""
TEXTS = ("mode", "axes")
"""The columns that hold text and not numbers."""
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
_LOOSE_NAMES = dict.fromkeys("gap height size length separation gripseparation".split(), "gap")
_LOOSE_NAMES |= {"normalforce": "force", "deflection": "displacement"} | _CURVE_NAMES
"""The spellings with those that may also mean something else, as a specimen's "height" may."""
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
_BRACKET = re.compile(r"[(\[][^()\[\]]*[)\]]")


def _word(pattern: str) -> re.Pattern[str]:
    """Compile a pattern for a whole word in a title, together with any brackets around it."""
    return re.compile(rf"(?i)[(\[](?:{pattern})[)\]]|(?<![^\W_])(?:{pattern})(?![^\W_])")


_MEAN = _word(r"mean|average|avg\.?")
_ERRORS = r"(?:standard|std?\.?)[ _]?err(?:or)?|s\.?e\.?m?\.?"
_STANDARD_ERROR = _word(_ERRORS)
_DEVIATION = _word(rf"{_ERRORS}|(?:standard|std?\.?)[ _]?dev(?:iation)?\.?|std\.?|s\.?d\.?|±|\+/-")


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

    "Tension" and "compression" are modes only if no other than uniaxial is named.
    """
    words = _words(text)
    found = {_MODE_NAMES[word] for word in words if word in _MODE_NAMES}
    if len(found) > 1 and "uniaxial" not in words:
        found.discard("uniaxial")
    senses = {{"uc": "compression"}.get(word, word) for word in words} & SIGNS.keys()
    if found == {"uniaxial"} and len(senses) == 1:
        return senses.pop()
    return found.pop() if len(found) == 1 else ""


def unsigned(mode: str) -> str:
    """Return a mode, with "uniaxial" in place of "tension" and "compression"."""
    return "uniaxial" if mode in SIGNS else mode


def chosen_by_mode(named: Sequence[str], mode: str) -> list[int]:
    """Return the indices of the tests that the user's `mode` picks, from the modes that they name.

    "uniaxial" picks tension and compression too. Those pick a uniaxial test if none has their name.
    """
    wanted = [mode, *SIGNS] if mode == "uniaxial" else [mode if mode in named else unsigned(mode)]
    return [index for index, name in enumerate(named) if name in wanted]


def signed_by_title(title: str, column: ColumnMeaning) -> ColumnMeaning:
    """Mark an axial column as compressive if the title of its sheet or test says "compression"."""
    words = _words(title)
    squeezed = "compression" in words and "tension" not in words and column.direction == "1"
    return replace(column, compressive=column.compressive or squeezed)


def parse_title(cell: str, loose: bool = False) -> ColumnMeaning | None:
    """Return what a column's title means, or None if it names no known quantity.

    If `loose`, less certain titles count too: the `_LOOSE_NAMES`, an axis before the name as in
    "XForce", a mean, and a name with a remark in brackets beside its unit.
    """
    cell = _GAUGE.sub("", unicodedata.normalize("NFKC", cell[:200]).strip())
    if is_deviation(cell) or (_MEAN.search(cell) and not loose):
        return None
    cell, is_mean = _MEAN.sub(" ", cell).strip(" _,"), _MEAN.search(cell)
    if is_mean and (unit := units.standard(cell)) in units.STRESSES | units.FORCES:
        return ColumnMeaning("stress" if unit in units.STRESSES else "force", unit)
    if match := _MEASURE.fullmatch(cell):
        cell = f"{match[2]} {re.sub('(?i)tensile', '', match[1])} {match[3]}".strip()
    column = _parse_name(cell, "", loose)
    if column and not _BRACKETED.fullmatch(cell):
        return replace(column, unit="%" if "%" in cell else "")
    column = _parse_with_unit(cell, loose) or column
    if column is None and loose and (unit := _bracketed_unit(cell)):
        return _parse_name(_BRACKET.sub(" ", cell), unit, loose)
    return column


def is_deviation(cell: str) -> bool:
    """Return whether a title names a standard deviation or a standard error."""
    return _DEVIATION.search(cell[:200]) is not None


def is_standard_error(cell: str) -> bool:
    return _STANDARD_ERROR.search(cell[:200]) is not None


def deviation_of(cell: str) -> ColumnMeaning | None:
    """Return the quantity whose standard deviation a title names, or None if it names none."""
    return parse_title(re.sub(r"(?i)\bof\b", " ", _without_deviation(cell)), loose=True)


def is_bare_deviation(cell: str) -> bool:
    """Return whether a title names a standard deviation and at most a unit, as "SD (MPa)" does."""
    rest = _BRACKET.sub("", _without_deviation(cell)).strip(" _,/")
    return units.is_known(units.standard(rest))


def _without_deviation(cell: str) -> str:
    return _DEVIATION.sub(" ", cell[:200]).strip(" _,")


def _parse_with_unit(cell: str, loose: bool) -> ColumnMeaning | None:
    """Parse a title that ends in a unit: "Load (kN)", "stress/MPa", "stress_kPa" or "Load in N"."""
    if match := _BRACKETED.fullmatch(cell):
        return _parse_name(match[1], units.standard(match[2]), loose)
    named = (_parse_name(name, unit, loose) for name, unit in _unit_suffixes(cell))
    return next(filter(None, named), None)


def _unit_suffixes(cell: str) -> Iterator[tuple[str, str]]:
    """Yield each way to split a title into a name and a known unit, the longest unit first."""
    for cut in (i for i, letter in enumerate(cell) if letter in "_/, -."):
        text = cell[cut + 1 :].strip(" ._").removeprefix("in ").removeprefix("in_")
        unit = units.standard(re.sub(r"[_ ]per[_ ]|_", "/", text))
        if unit and (units.is_known(unit) or unit in units.CASE_SENSITIVE):
            yield cell[:cut], unit


def _bracketed_unit(cell: str) -> str:
    """Return the last known unit in any of a title's brackets, or ""."""
    stated = [units.standard(text) for text in _BRACKET.findall(cell)]
    return next((unit for unit in reversed(stated) if unit and units.is_known(unit)), "")


def _words(text: str) -> list[str]:
    """Split a text into lower-case words, keeping "pure shear" and the like as one."""
    text = re.sub(r"[\W_]+", " ", text.casefold())
    text = re.sub(r"\b(pure|simple) (?=shear)|\bequi (?=biaxial)", lambda m: m[0].strip(), text)
    return text.split()


def _parse_name(text: str, unit: str, loose: bool) -> ColumnMeaning | None:
    """Parse a title without its unit: a tensor's component, "mode", "axes" or a curve's quantity."""
    words = _SPECIMEN.sub("", " ".join(_words(text))).split()
    whole = "".join(words)
    if match := _TENSOR.fullmatch(whole):
        indices = match[2].translate(str.maketrans("xyz", "123"))
        return ColumnMeaning(TENSORS[match[1]] + indices, unit, match[2][0].replace("0", "1"))
    if whole in TEXTS:
        return ColumnMeaning(whole)
    if whole in ("p", "p1", "p2") and unit in units.STRESSES:
        return ColumnMeaning("nominal_stress", unit, whole[1:] or "1")
    compressive = "compressive" in words
    directions = [_DIRECTIONS[word] for word in words if word in _DIRECTIONS]
    rest = (w for w in words if w not in _DIRECTIONS and w not in _MODE_NAMES)
    word = "".join(rest).replace("compressive", "tensile")
    names = _LOOSE_NAMES if loose else _CURVE_NAMES
    if loose and words == ["compression"]:
        word = "displacement"
    elif loose and word[:1] in ("x", "y", "z") and word[1:] in names:
        word = word[1:] + word[0]
    match = re.fullmatch(r"(.+?)(?:([123xyz])\2?)?", word)
    stem, index = (word, None) if word in names or not match else match.groups()
    name = "force" if loose and stem == "f" and unit in units.FORCES else names.get(stem)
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


def parse_curve_header(cells: Sequence[str], declared: bool = False) -> dict[int, ColumnMeaning]:
    """Return the known columns of a curve's header, by position.

    Less certain titles count if the user `declared` them, or if the header has no other column for
    the deformation, or none for the load.
    """
    found = parse_header(cells)
    names = {column.name for column in found.values()}
    has_load = bool(names & {*LOADS}) or any(name[:-2] in STRESSES for name in names)
    lacking = AMOUNTS * (declared or not names & {*AMOUNTS}) + LOADS * (declared or not has_load)
    loose = {at: parse_title(cell, loose=True) for at, cell in enumerate(cells) if at not in found}
    found |= {at: column for at, column in loose.items() if column and column.name in lacking}
    return dict(sorted(found.items()))


def declared_names(columns: str | Sequence[str]) -> list[str]:
    """Return the names in the user's `columns`, each with its unit."""
    return _DECLARED_NAME.findall(columns) if isinstance(columns, str) else list(columns)


def declared_header(columns: str | Sequence[str]) -> list[str]:
    """Return the header that the user's `columns` declare. A bare tensor expands to nine, by rows."""
    header = []
    for name in declared_names(columns):
        if name.casefold() in TENSORS:
            header += [f"{name}{i}{j}" for i in "123" for j in "123"]
        elif name in ("-", "_") or parse_title(name, True) or is_time(name) or is_deviation(name):
            header.append(name)
        else:
            raise InputError(
                f"columns has the unknown name {name!r}. Use names such as F, F11, S_xy, stretch or "
                "nominal_stress, and _ for a column to skip."
            )
    if all(column.name in TEXTS for column in parse_curve_header(header, declared=True).values()):
        raise InputError("columns names no deformation. Add one, such as F or stretch.")
    return header


def unit_in(cell: str) -> str:
    """Return the unit in a column's title, even if its quantity is unknown; or ""."""
    if column := parse_title(cell):
        return column.unit
    cell = _MEAN.sub(" ", _DEVIATION.sub(" x", unicodedata.normalize("NFKC", cell[:200]))).strip()
    if unit := _bracketed_unit(cell):
        return unit
    if match := _BRACKETED.fullmatch(cell):
        return units.standard(match[2])
    if "%" in cell or units.standard(cell) in units.STRESSES:
        return "%" if "%" in cell else units.standard(cell)
    return next((unit for _, unit in _unit_suffixes(cell)), "")
