"""hyperkrig's materials in DOLFINx.

material = hyperkrig_fem.QuadratureMaterial(model, F, quadrature_degree=4)
psi = material.psi
material.attach(problem)

result = hyperkrig_fem.solve("case.toml")
"""

import sys
from pathlib import Path

from hyperkrig_fem.runtime.environment import objection as _objection
from hyperkrig_fem.runtime.startup import importing as _importing

with _importing():
    if _reason := _objection():
        if sys.argv and Path(sys.argv[0]).stem == "hyperkrig-solve":
            raise SystemExit(f"error: {_reason}")
        raise ImportError(_reason)

    from hyperkrig_fem.assembly.fusing import form
    from hyperkrig_fem.homogenisation.refinement import refine
    from hyperkrig_fem.homogenisation.unit_cell import UnitCell
    from hyperkrig_fem.material.formula.energy import formula
    from hyperkrig_fem.output.result import Result
    from hyperkrig_fem.quadrature_material import QuadratureMaterial
    from hyperkrig_fem.runtime.collective import load
    from hyperkrig_fem.runtime.errors import OutsideDataWarning, SolveError, SolveWarning
    from hyperkrig_fem.solvers.use_multigrid import use_multigrid
    from hyperkrig_fem.solving import solve
    from hyperkrig_fem.uncertainty.functionals import error_bar

__all__ = [
    "OutsideDataWarning",
    "QuadratureMaterial",
    "Result",
    "SolveError",
    "SolveWarning",
    "UnitCell",
    "error_bar",
    "form",
    "formula",
    "load",
    "refine",
    "solve",
    "use_multigrid",
]
