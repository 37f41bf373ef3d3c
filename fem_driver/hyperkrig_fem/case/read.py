"""From a case's tables to a checked case."""

import math
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path

from mpi4py import MPI

import hyperkrig as hk
from hyperkrig_fem.case import schema
from hyperkrig_fem.case.formulas import Formula
from hyperkrig_fem.case.material_table import read_material
from hyperkrig_fem.case.obstacle_table import read_obstacles
from hyperkrig_fem.case.overrides import override
from hyperkrig_fem.case.python_values import plain, require_same_on_all_ranks
from hyperkrig_fem.case.section import REQUIRED, Section, is_number, suggestion
from hyperkrig_fem.case.source import DICTIONARY, CaseSource, read_tables
from hyperkrig_fem.runtime.collective import together

_TABLES = (
    "mesh regions analysis material fix traction pressure body_force obstacle probe solver output"
)


def read_case(
    source: CaseSource, comm: MPI.Comm, overrides: Mapping[str, object] | None = None
) -> schema.Case:
    """Read a case, replace the values that `overrides` names, and check it. Collective."""
    path, tables = read_tables(source, comm)
    with together(comm):
        if not isinstance(overrides, Mapping | None):
            raise hk.InputError('overrides must be a dictionary, such as {"analysis.steps": 20}.')
        changes = {str(key): plain(value) for key, value in (overrides or {}).items()}
        for key, value in changes.items():
            override(tables, key, plain(value))
    require_same_on_all_ranks(tables, comm)
    try:
        return _checked(path, tables, changes)
    except hk.InputError as error:
        if not changes:
            raise
        named = [key for key in changes if any(part in str(error) for part in key.split("."))]
        raise hk.InputError(f"{error} (After setting {', '.join(named or changes)}.)") from None


def _checked(path: Path, tables: dict[str, object], overrides: dict[str, object]) -> schema.Case:
    in_file = path is not DICTIONARY
    top = Section(tables, path, "the file" if in_file else "the dictionary", _TABLES)
    analysis = top.section(
        "analysis",
        "kind degree quadrature_degree thickness steps history times time_tolerance control until "
        "outside",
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
    folder = output.file("folder", "results") if in_file or "folder" in output else None
    return schema.Case(
        path=path,
        tables=top.values,
        overrides=overrides,
        mesh=_mesh(top, dimension),
        kind=kind,
        degree=analysis.choice("degree", (1, 2), 2),
        quadrature_degree=analysis.count("quadrature_degree", None, 1, 12),
        thickness=analysis.positive("thickness", 1.0),
        steps=analysis.count("steps", 10, 1, 100_000),
        history=history,
        times=_times(analysis, control, history),
        time_tolerance=analysis.get(
            "time_tolerance", 1e-3, lambda v: is_number(v) and 1e-7 <= v <= 1, "from 1e-7 to 1"
        ),
        control=control,
        until=_until(analysis, control, probes),
        outside=analysis.choice("outside", ("ignore", "warn", "raise"), "warn"),
        materials=[read_material(table, len(materials) > 1) for table in materials],
        supports=supports,
        forces=[load for loads in forces for load in loads],
        obstacles=read_obstacles(top, kind, history, (fix.name for fix in supports)),
        probes=probes,
        solver=_solver(top.section("solver", "linear tolerance iterations cutbacks fused petsc")),
        folder=folder,
        fields=output.flag("fields", True) and folder is not None,
        error_bars=output.flag("error_bars", True),
        draws=output.count("draws", 0, 0, 100_000),
        mesh_error=output.flag("mesh_error", False),
    )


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
        tags=[mesh.resolve(name) for name in mesh.texts("tags")],
        box=box,
        split=mesh.flag("split", False),
        ghost_mode=mesh.choice("ghost_mode", ("none", "shared_facet"), "none"),
        regions={
            name: Formula(regions.text(name), f"{regions.where} {name}", condition=True)
            for name in regions.values
        },
    )


def _times(analysis: Section, control: str, history: list[float]) -> list[float] | None:
    if "times" not in analysis:
        return None
    if control != "load":
        raise analysis.error("times does not go with arc-length control, which has no time.")
    times = analysis.numbers("times", None)
    if len(times) != len(history):
        raise analysis.error(
            f"times has {len(times)} entries and history has {len(history)}. Give the time of each "
            "point of the history."
        )
    for i, (before, time) in enumerate(pairwise(times), start=2):
        if time < before:
            raise analysis.error(
                f"times falls from {before:g} to {time:g} at entry {i}. Give the time of each point, "
                "and not the duration of each leg."
            )
    return list(map(float, times))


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
