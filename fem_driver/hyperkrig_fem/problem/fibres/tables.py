"""Reading a table of fibres: by the names in its header or, if it has none, by position."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.case.schema import FibreFile
from hyperkrig_fem.runtime.arrays import Array

_DIRECTION = "(dir|direction|vec|vector|axis|orientation)"
_ROLES = {
    "position": (
        "",
        r"x|p|c|0|pos|(point|node|vertex)s?|"
        r"(point|node|cell|element)?(coord|coordinate|position|location|centroid|center|centre)s?",
    ),
    "fibre": (
        "f",
        rf"(f|fib|fibres?|fibers?)[01]?{_DIRECTION}?|{_DIRECTION}s?1?|[adem][01]?|n|v|ef|uvw",
    ),
    "second axis": ("s", rf"(s|sheets?)0?{_DIRECTION}?|(f|fib|fibre|fiber|a|e|d|{_DIRECTION})2|es"),
}
"""For each vector, the name that the manual gives it, and a pattern of its other usual names.

A vector's name is what remains of its columns' titles without the component, such as "points" of
"Points:0", in lower case and without punctuation.
"""
_UNIT = re.compile(r"\s*(\(\D*\)|\[\D*\]|[_ /][cmuµ]?m)$")
_COMPONENT_LAST = re.compile(r"(?P<name>.*?)[\W_]*(?P<axis>[xyzr0-3])[)\]]?")
_COMPONENT_FIRST = re.compile(r"(?P<axis>[xyz])[\W_]*(?P<name>[c0]|[a-z]{3}.*)")
_LABEL = re.compile(r"|.*(id|index|label|number)|node|element|cell|point")
"""The title of a column that only numbers the rows."""
_ADVICE = "Call the columns x, y, z, fx, fy, fz, and those of a second axis sx, sy, sz"

type Components = list[tuple[str, int]]
"""The columns of one vector: each component's letter or digit, and the column's index."""


def read_fibre_table(source: FibreFile, dimension: int) -> tuple[Array, Array]:
    """Return the positions (n, 2 or 3) in a table, and the vectors (n, 1 or 2, 3) at them.

    The positions have two coordinates in a 2D analysis, and if the table has no z.
    """
    layout = _Layout(source.fields, dimension)
    table = hk.read_numbers(source.file, layout.choose_columns)
    if not layout.named and len(table) > 1 and np.array_equal(table[0], range(table.shape[1])):
        table = table[1:]  # pandas numbers the columns that have no names.
    places, *vectors = np.split(table, np.cumsum(layout.widths)[:-1], axis=1)
    if layout.refusal and not (all(map(_are_unit, vectors)) and not _are_unit(places)):
        raise hk.InputError(f"{source.file}: {layout.refusal}")
    padded = [np.pad(vector, ((0, 0), (0, 3 - vector.shape[1]))) for vector in vectors]
    return places[:, :dimension], np.stack(padded, axis=1)


def _are_unit(vectors: Array) -> bool:
    return bool(np.allclose(np.linalg.norm(vectors, axis=1), 1, atol=0.02))


@dataclass
class _Layout:
    """Which columns of a table hold the position, the fibre and any second axis."""

    fields: list[str]
    """The names that the case gives for the fibre and the second axis, if any."""
    dimension: int
    widths: tuple[int, ...] = ()
    """The number of components of each vector, once the columns are chosen."""
    named: bool = False
    refusal: str = ""
    """Why the header is not understood. It stands unless the numbers bear out the usual order."""

    def choose_columns(self, titles: list[list[str]], width: int) -> list[int]:
        """Return the indices of the vectors' columns, from the lines of text above `width` columns."""
        header = _header(titles, width)
        if header is None:
            if width not in ((4, 6, 9) if self.dimension == 2 else (6, 9)):
                raise hk.InputError(
                    f"it has {width} column(s) and no header. It needs x, y, z, fx, fy, fz, and "
                    "for a second axis also sx, sy, sz; or a header that names its columns."
                )
            self.widths = (2, 2) if width == 4 else (3,) * (width // 3)
            return list(range(width))
        try:
            vectors = self._named_columns(header)
        except hk.InputError as error:
            refusal = f"its header ({', '.join(header)}) {error}"
            if self.fields or width not in (6, 9):
                raise hk.InputError(refusal) from None
            vectors = np.arange(width).reshape(-1, 3).tolist()
            self.refusal = "" if _has_usual_order(header) else refusal
        self.widths, self.named = tuple(map(len, vectors)), True
        return [column for vector in vectors for column in vector]

    def _named_columns(self, header: list[str]) -> list[list[int]]:
        """Return the columns of each vector. The message of a refusal continues "its header …"."""
        found = _vectors(header)
        given = [_plain(field) for field in self.fields]
        for field, name in zip(self.fields, given, strict=True):
            if name not in found:
                raise hk.InputError(f"has no vector {field!r}. Correct `field`, or leave it out.")
        names = [_name_of("position", [name for name in found if name not in given]), *given]
        if not given:
            names += [_name_of(role, list(found)) for role in ("fibre", "second axis")]
        if names[0] is None:
            raise hk.InputError(f"does not name the position. {_ADVICE}.")
        if names[1] is None:
            raise hk.InputError(
                f"does not name the fibre. {_ADVICE}; or give their name with `field`."
            )
        vectors = [self._in_order(header, found[name]) for name in names if name is not None]
        if self.dimension == 3:
            _require_depth(header, vectors)
        return vectors

    def _in_order(self, header: list[str], components: Components) -> list[int]:
        """Return a vector's columns in the order of the axes, or refuse if one is missing or twice there."""
        axes = "".join(sorted(axis for axis, _ in components))
        if axes not in ("xy", "xyz", "01", "012", "12", "123", "rz" * (self.dimension == 2)):
            titles = ", ".join(header[column] for _, column in components)
            raise hk.InputError(
                f"has {titles}, which are not each component of a vector once. {_ADVICE}."
            )
        return [column for _, column in sorted(components)]


def _header(titles: list[list[str]], width: int) -> list[str] | None:
    """Return the title of each column, or None if the lines above the numbers are only comments.

    The header is the last line that names a vector. Failing that, it is the last that has a title for
    each column, which will then be refused.
    """
    lines = [_column_titles(row) for row in reversed(titles) if not _is_data(row)]
    naming = [line for line in lines if any(len(c) > 1 for c in _vectors(line).values())]
    for line in naming:
        if len(line) >= width and _names_position(line) and _fits(line, width):
            return line
    for line in naming:
        if len(line) != width and _names_position(line):
            raise hk.InputError(
                f"its header ({', '.join(line)}) has {len(line)} titles, but its first row has "
                f"{width} columns. Give each column one title."
            )
    full = (line for line in lines if sum(map(bool, line)) >= max(width - 1, 2))
    return next((line for line in full if len(line) == width), None)


def _has_usual_order(header: list[str]) -> bool:
    """Return whether a header is a position and then whole vectors, whatever those are called."""
    found = _vectors(header)
    columns = [[column for _, column in sorted(components)] for components in found.values()]
    usual = np.arange(len(header)).reshape(-1, 3).tolist() if len(header) % 3 == 0 else None
    return columns == usual and _names_position(header[:3])


def _is_data(row: list[str]) -> bool:
    """Return whether a line holds only numbers and gaps, such as NaN, and so is no header."""
    return all(re.fullmatch(r"(?i)[-+.,\de]*|-?(nan|inf)|#?n/?a", cell) for cell in row)


def _fits(line: list[str], width: int) -> bool:
    """Return whether a header's titles beyond the first row's `width` can be those of empty cells."""
    return all(column < width for vector in _vectors(line).values() for _, column in vector)


def _column_titles(row: list[str]) -> list[str]:
    """Return a line's titles, without a comment's mark, also if it is not delimited as the numbers are."""
    first = re.sub(r"(?i)^[#%!/\s]*((variables|columns?)\s*[=:]\s*)?", "", row[0])
    cells = [first, *row[1:]] if first or not row[0] else row[1:]
    if len(cells) > 1 and cells[0].lower() == "variables" and cells[1] == "=":
        cells = cells[2:]
    if cells and not any(cells[1:]):
        cells = re.split(r"\s*[,;]\s*|\s+(?![(\[])", cells[0])
    cells = [cell.strip("\"', ") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _vectors(header: list[str]) -> dict[str, Components]:
    """Group the columns whose titles are a name and a component, as in fx, fibre:0, f[1] or x_coord."""
    found = defaultdict(list)
    titles = [_UNIT.sub("", title.lower()) for title in header]
    for column, title in enumerate(titles):
        first = _COMPONENT_FIRST.fullmatch(title)
        if title == "x0" and "y0" not in titles:
            first = None  # It is the first of x0, x1 and x2.
        if title in ("u", "v", "w"):  # The direction of an arrow, as plotting programs call it.
            found["uvw"].append(("xyz"["uvw".index(title)], column))
        elif match := first or _COMPONENT_LAST.fullmatch(title):
            found[_plain(match["name"])].append((match["axis"], column))
    # An r beside x, y and z is a radius, and a lone title such as "layer" or "p1" is no vector.
    for name, components in found.items():
        if "z" not in dict(components) or "x" in dict(components):
            found[name] = [(axis, column) for axis, column in components if axis != "r"]
    return {name: c for name, c in found.items() if len(c) > 1 or (c and name in ("f", "s"))}


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _names_position(line: list[str]) -> bool:
    return any(re.fullmatch("|".join(_ROLES["position"]), name) for name in _vectors(line))


def _name_of(role: str, names: list[str]) -> str | None:
    """Return the one vector among `names` that has this role, or None. The manual's name comes first."""
    documented, usual = _ROLES[role]
    if documented in names:
        return documented
    matches = [name for name in names if re.fullmatch(usual, name)]
    if len(matches) > 1:
        advice = _ADVICE if role == "position" else "Choose with `field`"
        raise hk.InputError(f"has {' and '.join(matches)}, and each could be the {role}. {advice}.")
    return matches[0] if matches else None


def _require_depth(header: list[str], vectors: list[list[int]]) -> None:
    """Refuse a table for a 3D analysis that lacks a z component, unless it is plainly a 2D table."""
    used = {column for vector in vectors for column in vector}
    others = [t for i, t in enumerate(header) if i not in used and not _LABEL.fullmatch(t.lower())]
    for vector in vectors:
        if len(vector) == 2 and (others or any(len(other) == 3 for other in vectors)):
            raise hk.InputError(
                f"has {header[vector[0]]} and {header[vector[1]]} without a third component, but "
                f"the analysis is 3D. {_ADVICE}; or keep only x, y, fx, fy for the same fibres at every z."
            )
