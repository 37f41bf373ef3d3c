"""Reading the test data of a material in an Abaqus input file.

Each data line starts with the nominal stress and the nominal strain, or with the pressure and the
volume ratio. What follows depends on the material model that the block belongs to.
"""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.files.notices import warn
from hyperkrig.files.tables import columns
from hyperkrig.files.tables.cells import Row
from hyperkrig.files.tables.columns import LOADS, ColumnMeaning
from hyperkrig.files.tables.numbers import looks_numeric
from hyperkrig.files.tables.table import DataTable, NumericColumn, read_table

_MODES = {
    "uniaxialtestdata": "uniaxial",
    "biaxialtestdata": "equibiaxial",
    "planartestdata": "pure_shear",
    "volumetrictestdata": "volumetric",
    "simplesheartestdata": "simple_shear",
}
"""The test mode of each keyword, which is in lower case and without spaces."""
_FOAMS = ("hyperfoam", "lowdensityfoam")
_ELASTIC = ("hyperelastic", *_FOAMS)
_MODELS = (*_ELASTIC, "mullinseffect", "viscoelastic")
"""The material options that test data can belong to."""
_KEYWORD = re.compile(
    r"(?im)^[ \t]*\*[ \t]*(?:hyperelastic|hyperfoam|(?:uniaxial|biaxial|planar|volumetric|simple *shear)"
    r" *test *data)[ \t]*(?:,|$)"
)


@dataclass(frozen=True)
class _Keyword:
    """A keyword line with its parameters and data lines. Names are in lower case, without spaces."""

    name: str
    row: int = 0
    text: str = ""
    parameters: dict[str, str] = field(default_factory=dict)
    lines: list[Row] = field(default_factory=list)


def is_input_file(text: str) -> bool:
    """Return whether a text has the keywords of a hyperelastic material, and no header below them."""
    text = text.replace("\r", "\n")
    if not (match := _KEYWORD.search(text)):
        return False
    lines = [line.strip() for line in text[match.end() :][:2000].split("\n")[1:]]
    first = next((line for line in lines if line and not line.startswith("*")), "")
    return len(columns.parse_header(re.split(r"[,;\t]", first))) < 2


def tables(
    text: str, label: str, header: list[str] | None, material: str | None, mode: str | None
) -> list[tuple[str, str, DataTable]]:
    """Return the label, the mode and the table of each block of test data.

    `material` chooses among several materials, and `mode` among the blocks. A declared `header`
    replaces the usual columns, as to give the stress a unit.
    """
    name, blocks = _chosen_material(_blocks_by_material(text), material)
    label = f"{label}, {name}" if material is not None else label
    for model, block in blocks:
        if model.name not in ("", *_ELASTIC):
            warn(label, f"left out {block.text} in row {block.row}, as it is for {model.text}.")
    blocks = [(model, block) for model, block in blocks if model.name in ("", *_ELASTIC)]
    if any(m.name == "hyperelastic" and "poisson" in m.parameters for m, _ in blocks):
        warn(label, "POISSON is not test data, and was not read. Give training a bulk modulus.")
    read = [_table(model, block, header, label) for model, block in blocks]
    modes = [_mode(block, table) for (_, block), table in zip(blocks, read, strict=True)]
    chosen = [k for k, named in enumerate(modes) if mode in (None, named, columns.unsigned(named))]
    if not chosen and not (header and len(modes) == 1):
        raise InputError(
            f"its tests are {', '.join(modes)}, and none is {mode}. Leave `mode` out to read them all."
        )
    if 0 < len(chosen) < len(modes):
        warn(label, f"of its {len(modes)} tests, read only {mode}. Leave `mode` out to read all.")
    keywords = [block.name for _, block in blocks]
    return [
        (
            f"{label}, row {blocks[k][1].row}" if keywords.count(keywords[k]) > 1 else label,
            _MODES[keywords[k]],
            read[k],
        )
        for k in chosen or [0]
    ]


def _keywords(text: str) -> list[_Keyword]:
    """Return the file's keywords. Only those of test data keep their data lines."""
    found = [_Keyword("")]
    continued = False
    for number, line in enumerate(map(str.strip, re.split(r"\r\n|\r|\n", text)), start=1):
        if line.startswith("**") or not line.strip(", \t"):
            continue
        if line.startswith("*") or (continued and line[0].isalpha()):
            items = [item.partition("=") for item in line.split(",")]
            if line.startswith("*"):
                found.append(_Keyword(_plain(items[0][0]), number, items[0][0].strip()))
            found[-1].parameters.update({_plain(key): v.strip(' \t"') for key, _, v in items})
            continued = line.endswith(",")
        elif found[-1].name in _MODES:
            cells = [cell.strip() for cell in line.split(",")] if "," in line else line.split()
            if wrong := [cell for cell in cells if cell and not looks_numeric(cell)]:
                raise InputError(f"row {number}: {wrong[0][:40]!r} is no number. Write its value.")
            found[-1].lines.append((number, cells))
    return found


def _blocks_by_material(text: str) -> dict[str, list[tuple[_Keyword, _Keyword]]]:
    """Return each material's blocks of test data, each with the model that it belongs to."""
    found: dict[str, list[tuple[_Keyword, _Keyword]]] = {}
    material, model, previous = "", _Keyword(""), ""
    for keyword in _keywords(text):
        if keyword.name == "material":
            material, model = keyword.parameters.get("name", f"row {keyword.row}"), _Keyword("")
        elif keyword.name in _MODELS:
            model = keyword
        elif keyword.name in _MODES:
            found.setdefault(material, []).append((model, keyword))
        elif keyword.name == "include" and previous in (*_MODES, *_ELASTIC):
            raise InputError(
                f"row {keyword.row}: {keyword.text} may hold test data, and is not followed. Put the "
                "lines of that file in its place, or remove the row."
            )
        previous = keyword.name
    return {
        name: blocks
        for name, blocks in found.items()
        if any(model.name in ("", *_ELASTIC) for model, _ in blocks)
    }


def _chosen_material[T](materials: dict[str, T], wanted: str | None) -> tuple[str, T]:
    """Return the name and the blocks of the wanted material, or of the only one with test data."""
    if not materials:
        raise InputError(
            "this Abaqus file has no test data of an elastic material. Add blocks such as "
            "*UNIAXIAL TEST DATA, with a nominal stress and a nominal strain on each line."
        )
    names = [n for n in materials if wanted is None or n.casefold() == str(wanted).casefold()]
    if len(names) != 1:
        problem = "several materials" if wanted is None else f"no material {wanted!r}"
        raise InputError(
            f"it has {problem} with test data. Choose with `material`, from "
            f"{', '.join(map(repr, materials))}."
        )
    return names[0], materials[names[0]]


def _table(model: _Keyword, block: _Keyword, declared: list[str] | None, label: str) -> DataTable:
    """Return one block as a table, with the lateral strain that a foam has by default."""
    mode, lines = _MODES[block.name], block.lines
    if not lines:
        raise InputError(
            f"row {block.row}: {block.text} has no data lines. Add them, or remove it."
        )
    header = _header(model, block, declared)
    for at in range(len(header), max(len(cells) for _, cells in lines)):
        if len({cells[at] for _, cells in lines if at < len(cells)} - {""}) < 2:
            continue
        if mode != "simple_shear":
            raise InputError(
                f"row {block.row}: {block.text} varies in column {at + 1}, which is a temperature, a "
                "rate or a field. Keep the lines of one value."
            )
        warn(label, f"the transverse stress of {block.text} was not read.")
    table = read_table(
        [(n, [*cells, "", ""][: max(len(header), 2)]) for n, cells in lines], "", header, label
    )
    if model.name not in _FOAMS or mode in ("volumetric", "simple_shear") or declared:
        return table
    if any(entry.column.direction == "lateral" for entry in table.numbers):
        return table
    poisson = model.parameters.get("poisson", "0")
    if (
        not looks_numeric(poisson)
        or not -1 < (nu := float(poisson.lower().replace("d", "e"))) <= 0.5
    ):
        raise InputError(f"row {model.row}: POISSON is {poisson!r}. Give a number from -1 to 0.5.")
    warn(
        label,
        f"{block.text} has no lateral strain, so took Poisson's ratio {nu:g}, as Abaqus does.",
    )
    power = {"uniaxial": nu, "equibiaxial": 2 * nu / (1 - nu), "pure_shear": nu / (1 - nu)}[mode]
    strain = table.numbers[1].values
    stretch = 1 + (-np.abs(strain) if _is_compression(block) else strain)
    lateral = ColumnMeaning("stretch", direction="lateral")
    added = NumericColumn("POISSON", lateral, np.where(stretch > 0, stretch, 1) ** -power)
    return replace(table, numbers=[*table.numbers, added])


def _header(model: _Keyword, block: _Keyword, declared: list[str] | None) -> list[str]:
    """Return the names of a block's columns, up to the last that describes the specimen's state."""
    mode = _MODES[block.name]
    loads = [c for c in columns.parse_header(declared or []).values() if c.name in LOADS]
    unit = f"[{loads[0].unit}]" if loads and loads[0].unit else ""
    if mode == "volumetric":
        return [f"pressure{unit}", "volume ratio"]
    if mode == "simple_shear":
        return [f"nominal stress{unit}", "shear"]
    sense = "compressive" if _is_compression(block) else "nominal"
    header = declared or [f"{sense} stress", f"{sense} strain"]
    if len(header) > 2:
        return header
    if model.name == "lowdensityfoam":
        has_lateral = model.parameters.get("lateralstraindata", "no").casefold() == "yes"
        return header + ["lateral nominal strain"] * has_lateral
    # A column of zeros only keeps the place before a temperature.
    measured = any(re.search(r"^[^eEdD]*[1-9]", "".join(cells[2:3])) for _, cells in block.lines)
    return [*header, "lateral nominal strain" if measured else "_"]


def _is_compression(block: _Keyword) -> bool:
    """Return whether a block is a low-density foam's compression, which has positive signs."""
    return block.parameters.get("direction", "").casefold() == "compression"


def _mode(block: _Keyword, table: DataTable) -> str:
    """Return a block's mode. A uniaxial test that goes one way is "tension" or "compression"."""
    mode = _MODES[block.name]
    strain = next((n.values for n in table.numbers if "strain" in n.column.name), None)
    if mode != "uniaxial" or strain is None or ((strain > 0).any() and (strain < 0).any()):
        return mode
    return "compression" if _is_compression(block) or (strain < 0).any() else "tension"


def _plain(name: str) -> str:
    return re.sub(r"[\s*]", "", name).casefold()
