"""The oracle table of a material."""

from hyperkrig_fem.case import schema
from hyperkrig_fem.case.section import REQUIRED, Section, is_number

_SOURCES = ("cell", "command", "function", "law")
_KEYS = (
    "cell phases degree command function law parameters measure timeout "
    "symmetry fibre axes tolerance budget samples delta aim"
)
SYMMETRIES = ("isotropic", "transversely_isotropic", "orthotropic", "cubic")


def read_oracle(material: Section) -> schema.OracleEntry | None:
    """Read a material's oracle, if it has one."""
    if "oracle" not in material:
        return None
    table = Section(material.values["oracle"], material.path, f"{material.title} oracle", _KEYS)
    kinds = [key for key in _SOURCES if key in table]
    if len(kinds) != 1:
        raise table.error(f"needs exactly one of {', '.join(_SOURCES)}.")
    if "measure" in table and kinds[0] in ("cell", "law"):
        raise table.error("measure goes only with a command or a function.")
    source: schema.UnitCellSource | list[str] | schema.PythonFunction | schema.NamedLaw
    if "cell" in table:
        phases: dict[str, object] = table.get(
            "phases", REQUIRED, lambda v: isinstance(v, dict) and v, "a table of groups"
        )
        laws = (
            Section(p, table.path, f"{table.title} phase {g}", "law parameters")
            for g, p in phases.items()
        )
        source = schema.UnitCellSource(
            table.file("cell"),
            dict(zip(phases, map(read_law, laws), strict=True)),
            table.choice("degree", (1, 2), None),
        )
    elif "command" in table:
        source = table.get(
            "command",
            REQUIRED,
            lambda v: isinstance(v, list) and all(isinstance(w, str) for w in v),
            "a list of arguments",
        )
    elif "function" in table:
        file, _, name = table.text("function").rpartition(":")
        if not file.endswith(".py") or not name.isidentifier():
            raise table.error(
                'function must name a file and a function in it, such as "rve.py:stress".'
            )
        source = schema.PythonFunction(table.resolve(file), name)
    else:
        source = read_law(table)
    return schema.OracleEntry(
        kind=kinds[0],
        source=source,
        measure=table.choice(
            "measure",
            ("P", "S", "cauchy"),
            REQUIRED if kinds[0] in ("command", "function") else "P",
        ),
        timeout=table.positive("timeout", None),
        symmetry=table.choice("symmetry", SYMMETRIES, None if "model" in material else REQUIRED),
        directions={key: table.values[key] for key in ("fibre", "axes") if key in table},
        aim=table.choice("aim", ("stress", "results"), "stress"),
        settings={
            "tolerance": table.get(
                "tolerance", 1e-3, lambda v: is_number(v) and 0 < v < 1, "between 0 and 1"
            ),
            "budget": table.count("budget", 100, 3, 10**6),
            "samples": table.count("samples", 10, 3, 10**6),
            "delta": table.positive("delta", 0.02),
        },
    )


def read_law(table: Section) -> schema.NamedLaw:
    return schema.NamedLaw(
        table.text("law"),
        table.get("parameters", {}, lambda v: isinstance(v, dict), "a table, such as { mu = 1.0 }"),
    )
