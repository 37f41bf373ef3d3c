"""What the name of a column means."""

import re
import unicodedata
from collections.abc import Sequence

from hyperkrig.errors import InputError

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
_CURVES = {
    "stretch": ("stretch", "stretchratio", "lambda", "λ"),
    "engineering_strain": ("engineeringstrain", "engstrain", "nominalstrain"),
    "true_strain": ("truestrain", "logstrain"),
    "strain": ("strain",),
    "shear": ("shear", "gamma", "γ", "amountofshear"),
    "nominal_stress": ("nominalstress", "engineeringstress", "engstress"),
    "true_stress": ("truestress", "cauchystress"),
    "stress": ("stress", "shearstress"),
}
_CURVE_NAMES = {spelling: name for name, spellings in _CURVES.items() for spelling in spellings}
_TENSOR = re.compile(f"({'|'.join(TENSORS)})([0-3][0-3]|[xyz][xyz])")
_UNIT = re.compile(
    r"(.*?)\s*(?:[(\[]([^()\[\]]*[^\d\s,()\[\]][^()\[\]]*)[)\]]|[_/ ]\s*([kmg]?pa|[pk]si|%))", re.I
)


def meaning(cell: str) -> tuple[str | None, str]:
    """A column's standard name, such as "S12" or "stretch2", or None; and its unit, if it has one."""
    cell = unicodedata.normalize("NFKC", cell[:200]).strip()
    for text, unit in ((cell, ""), *((m[1], m[2] or m[3]) for m in [_UNIT.fullmatch(cell)] if m)):
        word = "".join(filter(str.isalnum, text.casefold()))
        if match := _TENSOR.fullmatch(word):
            return TENSORS[match[1]] + match[2].translate(str.maketrans("xyz", "123")), unit
        if word in ("mode", "axes"):
            return word, ""
        if (stem := word.removesuffix("1").removesuffix("2")) in _CURVE_NAMES:
            return _CURVE_NAMES[stem] + "2" * word.endswith("2"), unit or "%" * ("%" in text)
    return None, ""


def locate(cells: Sequence[str]) -> dict[str, int]:
    """The position of each known column in a header."""
    names = [meaning(cell)[0] for cell in cells]
    found: dict[str, int] = {}
    for position, name in enumerate(names):
        if name is None:
            continue
        if any(other and other[:-2] == name[:-2] and "0" in other for other in names):
            name = name[:-2] + name[-2:].translate(
                str.maketrans("012", "123")
            )  # Counted from zero.
        if found.setdefault(name, position) != position:
            raise InputError(
                f"two columns mean {name}: {cells[found[name]]!r} and {cells[position]!r}."
            )
    return found


def declared(columns: str | Sequence[str]) -> list[str]:
    """A header from the user's list, where a tensor's bare name stands for its nine, by rows."""
    header = []
    for name in re.split(r"[,\s]+", columns.strip()) if isinstance(columns, str) else columns:
        if name.casefold() in TENSORS:
            header += [f"{name}{i}{j}" for i in "123" for j in "123"]
        elif name in ("-", "_") or meaning(name)[0]:
            header.append(name)
        else:
            raise InputError(
                f"columns has the unknown name {name!r}. Use names such as F, F11, S_xy, stretch or "
                "nominal_stress, and _ for a column to skip."
            )
    return header
