"""Setting up the oracle and the learner of a material that learns during the job."""

import json
import runpy
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import hyperkrig as hk
from hyperkrig_fem.case import schema
from hyperkrig_fem.case.oracle_table import SYMMETRIES
from hyperkrig_fem.homogenisation.unit_cell import UnitCell
from hyperkrig_fem.runtime import signals
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.collective import together

type Symmetry = hk.Isotropic | hk.TransverselyIsotropic | hk.Orthotropic

_CLASSES: dict[str, Callable[..., Symmetry]] = dict(
    zip(SYMMETRIES, (hk.Isotropic, hk.TransverselyIsotropic, hk.Orthotropic, hk.Cubic), strict=True)
)


def make_learner(
    entry: schema.MaterialEntry,
    oracle: schema.OracleEntry,
    start: hk.Model | None,
    case: schema.Case,
    comm: MPI.Comm,
) -> "hk.Learner":
    """Build a material's learner, with the data and symmetry of `start` if there is one. Collective."""
    if case.folder is None:
        raise hk.InputError(
            'an oracle needs a folder to keep its answers in. Add "output": {"folder": ...}.'
        )
    try:
        symmetry = start.symmetry if start else _CLASSES[str(oracle.symmetry)](**oracle.directions)
    except TypeError:
        raise hk.InputError(
            f"{' and '.join(oracle.directions)} does not go with the symmetry {oracle.symmetry}."
        ) from None
    with together(comm):
        source = _source(oracle)
    # The label ties stored answers to their source. A command or a function has none, so that it may
    # be mended between runs.
    label = ""
    if oracle.kind in ("cell", "law"):
        label = json.dumps(
            oracle.source, default=lambda x: getattr(x, "name", str(x)), sort_keys=True
        )
    folder = case.folder / f"oracle-{case.materials.index(entry) + 1}"
    cached = hk.Oracle(
        source,
        folder,
        measure=oracle.measure,
        timeout=oracle.timeout,
        comm=comm,
        cwd=case.path.parent,
        label=label,
        stop=signals.received,
    )
    incompressible = entry.incompressible or bool(start and start.info["incompressible"])
    return hk.Learner(
        cached,
        symmetry,
        data=start.data if start else None,
        incompressible=incompressible,
        **oracle.settings,
    )


def _source(oracle: schema.OracleEntry) -> Callable[[Array], Array] | list[str]:
    """Return the function of F, or the command, that gives the stress."""
    source = oracle.source
    if isinstance(source, schema.UnitCellSource):
        mesh, phases, degree = source
        return UnitCell(
            mesh,
            {group: hk.laws.named(name, **p) for group, (name, p) in phases.items()},
            degree=degree,
        )
    if isinstance(source, schema.NamedLaw):
        law = hk.laws.named(source.name, **source.parameters)
        return lambda F: F @ law.stress(F.T @ F)
    return _function(*source) if isinstance(source, schema.PythonFunction) else source


def _function(path: Path, name: str) -> Callable[[Array], Array]:
    """Run the user's Python file, and return its function of this name."""
    try:
        function = runpy.run_path(str(path)).get(name)
    except Exception as error:  # Whatever the user's file raises.
        raise hk.InputError(f"{path} cannot be imported: {type(error).__name__}: {error}") from None
    if not callable(function):
        raise hk.InputError(f"{path} has no function {name!r}.")
    return function
