"""From a TOML file to a checked case."""

import codecs
import math
import tomllib
from pathlib import Path

from mpi4py import MPI

import hyperkrig as hk
from hyperkrig_fem.case import schema
from hyperkrig_fem.case.formulas import Formula
from hyperkrig_fem.case.obstacle_table import read_obstacles
from hyperkrig_fem.case.oracle_table import read_law, read_oracle
from hyperkrig_fem.case.section import REQUIRED, Section, is_number, suggestion
from hyperkrig_fem.runtime.collective import on_root

_TABLES = (
    "mesh regions analysis material fix traction pressure body_force obstacle probe solver output"
)
_LONGEST = 2**20


def read_case(path: Path, comm: MPI.Comm) -> schema.Case:
    """Read and check a case file, which only rank 0 opens. Collective."""
    try:
        top = Section(tomllib.loads(on_root(comm, lambda: _text(path))), path, "the file", _TABLES)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise hk.InputError(f"{path}: this is not valid TOML: {error}.") from None
    analysis = top.section(
        "analysis", "kind degree quadrature_degree thickness steps history control until outside"
    )
    kind = analysis.choice("kind", ("3d", "plane_strain", "plane_stress", "axisymmetric"))
    if "thickness" in analysis and not kind.startswith("plane"):
        raise analysis.error("thickness applies only to plane_strain and plane_stress.")
    dimension = 3 if kind == "3d" else 2
    history = analysis.history(None)
    control = analysis.choice("control", ("load", "arc_length"), "load")
    if control == "arc_length" and history != [0, 1]:
        raise analysis.error(
            "history does not go with arc-length control, which finds the load itself."
        )
    materials = top.sections(
        "material", "model law parameters oracle region fibres mixed incompressible bulk_modulus"
    )
    if not materials:
        raise top.error('needs a [[material]], such as model = "rubber.npz".')
    supports, *forces = (
        [
            _load(table, name, dimension, history)
            for table in top.sections(name, f"{keys} value name history")
        ]
        for name, keys in (
            ("fix", "on components"),
            ("traction", "on"),
            ("pressure", "on"),
            ("body_force", "region"),
        )
    )
    probes = [
        schema.ProbeEntry(p.where, p.text("name"), p.numbers("at", dimension))
        for p in top.sections("probe", "name at")
    ]
    for i, probe in enumerate(probes):
        if probe.name in (other.name for other in probes[:i]):
            raise hk.InputError(f"{probe.where} repeats the name {probe.name!r}. Choose another.")
    output = top.section("output", "folder fields error_bars draws mesh_error")
    if output.values.get("draws") == 1:
        raise output.error("draws is 1; a standard deviation needs at least 2, and better 100.")
    return schema.Case(
        path=path,
        tables=top.values,
        mesh=_mesh(top, dimension),
        kind=kind,
        degree=analysis.choice("degree", (1, 2), 2),
        quadrature_degree=analysis.count("quadrature_degree", None, 1, 12),
        thickness=analysis.positive("thickness", 1.0),
        steps=analysis.count("steps", 10, 1, 100_000),
        history=history,
        control=control,
        until=_until(analysis, control, probes),
        outside=analysis.choice("outside", ("ignore", "warn", "raise"), "warn"),
        materials=[_material(table, len(materials) > 1) for table in materials],
        supports=supports,
        forces=[load for loads in forces for load in loads],
        obstacles=read_obstacles(top, kind, history, (fix.name for fix in supports)),
        probes=probes,
        solver=_solver(top.section("solver", "linear tolerance iterations cutbacks fused petsc")),
        folder=output.file("folder", "results"),
        fields=output.flag("fields", True),
        error_bars=output.flag("error_bars", True),
        draws=output.count("draws", 0, 0, 100_000),
        mesh_error=output.flag("mesh_error", False),
    )


def _text(path: Path) -> str:
    """Return a case file's text, which may be UTF-8 or, as Windows saves it, UTF-16."""
    if not path.is_file():
        raise hk.InputError(f"{path}: there is no such case file.")
    if path.stat().st_size > _LONGEST:
        raise hk.InputError(f"{path}: this is too large for a case file, whose limit is 1 MiB.")
    raw = path.read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise hk.InputError(f"{path}: line {line} is not UTF-8. Save the file as UTF-8.") from None


def _mesh(top: Section, dimension: int) -> schema.MeshSource:
    mesh = top.section("mesh", "file tags box cells cell_type split ghost_mode")
    if ("file" in mesh) == ("box" in mesh):
        raise mesh.error('needs either file = "part.msh" or box = [lengths].')
    for key in {"cells", "cell_type"} if "file" in mesh else {"tags", "split"}:
        if key in mesh:
            raise mesh.error(f"{key} does not go with {'file' if 'file' in mesh else 'box'}.")
    box = None
    if "box" in mesh:
        types = ("hexahedron", "tetrahedron") if dimension == 3 else ("quadrilateral", "triangle")
        size, cells = mesh.numbers("box", dimension), mesh.numbers("cells", dimension)
        if (
            min(size) <= 0
            or any(type(n) is not int or n < 1 for n in cells)
            or math.prod(cells) > 1e10
        ):
            raise mesh.error(
                "box needs positive lengths, and cells whole numbers: 10¹⁰ at most in all."
            )
        box = schema.BoxMesh(size, list(map(int, cells)), mesh.choice("cell_type", types, types[0]))
    regions = top.section("regions", None)
    return schema.MeshSource(
        where=mesh.where,
        file=mesh.file("file") if "file" in mesh else None,
        tags=[mesh.resolve(name) for name in _texts(mesh, "tags")],
        box=box,
        split=mesh.flag("split", False),
        ghost_mode=mesh.choice("ghost_mode", ("none", "shared_facet"), "none"),
        regions={
            name: Formula(regions.text(name), f"{regions.where} {name}", condition=True)
            for name in regions.values
        },
    )


def _texts(section: Section, key: str) -> list[str]:
    """Read a key that is one text or a list of them."""

    def listed[T](value: T | list[T]) -> list[T]:
        return value if isinstance(value, list) else [value]

    return listed(
        section.get(
            key,
            [],
            lambda v: all(isinstance(t, str) for t in listed(v)),
            "a text or a list of texts",
        )
    )


def _until(analysis: Section, control: str, probes: list[schema.ProbeEntry]) -> schema.Until | None:
    if "until" not in analysis:
        return None
    if control != "arc_length":
        raise analysis.error('until goes only with control = "arc_length".')
    until = Section(
        analysis.values["until"], analysis.path, "[analysis] until", "probe displacement"
    )
    name, names = until.text("probe"), [probe.name for probe in probes]
    if name not in names:
        raise until.error(
            f"names the probe {name!r}, which no [[probe]] defines.{suggestion(name, names)}"
        )
    return schema.Until(name, until.positive("displacement", REQUIRED))


def _load(table: Section, kind: str, dimension: int, history: list[float]) -> schema.LoadEntry:
    """Read a support or a force. `history` is the one that it takes unless it has its own."""
    on = table.group("region", None) if kind == "body_force" else table.group("on")
    components = [0] if kind == "pressure" else list(range(dimension))
    if "components" in table:
        names = {key: i for i in components for key in (i, "xyz"[i])}
        given = table.values["components"]
        given = list(given) if isinstance(given, str | list) else [given]
        chosen = [names.get(c, -1) if type(c) in (int, str) else -1 for c in given]
        if not chosen or -1 in chosen or len(set(chosen)) < len(chosen):
            raise table.error(
                f"components is {given}; list different ones of {list('xyz'[:dimension])}."
            )
        components = chosen
    values = table.formulas(
        "value", len(components), [0] * len(components) if kind == "fix" else REQUIRED
    )
    name = table.text("name", kind if on is None else str(on))
    return schema.LoadEntry(
        table.where,
        kind,
        name,
        on,
        dict(zip(components, values, strict=True)),
        table.history(history),
    )


def _material(table: Section, several: bool) -> schema.MaterialEntry:
    learned = "model" in table or "oracle" in table
    if learned == ("law" in table) or (learned and "parameters" in table):
        raise table.error(
            'needs either model = "file.npz", an oracle, or law = "name" with its parameters.'
        )
    incompressible = table.flag("incompressible", False)
    bulk_modulus = table.positive("bulk_modulus", None)
    if incompressible and bulk_modulus:
        raise table.error("is either incompressible or has a bulk_modulus. Remove one.")
    return schema.MaterialEntry(
        where=table.where,
        model=table.file("model") if "model" in table else None,
        law=read_law(table) if "law" in table else None,
        oracle=read_oracle(table),
        region=table.group("region", REQUIRED if several else None),
        fibres=_fibres(table),
        mixed=table.flag("mixed", None),
        incompressible=incompressible,
        bulk_modulus=bulk_modulus,
    )


def _fibres(table: Section) -> list[list[Formula]] | schema.FibreFile | None:
    given = table.values.get("fibres")
    if given is None:
        return None
    if isinstance(given, str | dict):
        keys = given if isinstance(given, dict) else {"file": given}
        source = Section(keys, table.path, "[[material]] fibres", "file field")
        return schema.FibreFile(source.file("file"), _texts(source, "field"))
    vectors = given if isinstance(given, list) and given and isinstance(given[0], list) else [given]
    for vector in vectors:
        listed = isinstance(vector, list) and len(vector) in (2, 3)
        if not listed or not all(is_number(v) or isinstance(v, str) for v in vector):
            raise table.error(
                "fibres must be a file, a vector of numbers or formulas, or two vectors."
            )
    return [[Formula(v, f"{table.where} fibres") for v in [*vector, 0][:3]] for vector in vectors]


def _solver(solver: Section) -> schema.SolverSettings:
    def options(value: object) -> bool:
        return isinstance(value, dict) and all(
            isinstance(v, str | int | float) for v in value.values()
        )

    return schema.SolverSettings(
        linear=solver.choice("linear", ("auto", "direct", "iterative"), "auto"),
        tolerance=solver.get(
            "tolerance", 1e-9, lambda v: is_number(v) and 0 < v < 1, "between 0 and 1"
        ),
        iterations=solver.count("iterations", 20, 1, 1000),
        cutbacks=solver.count("cutbacks", 8, 0, 20),
        fused=solver.flag("fused", True),
        petsc=solver.get("petsc", {}, options, 'a table, such as { pc_type = "gamg" }'),
    )
