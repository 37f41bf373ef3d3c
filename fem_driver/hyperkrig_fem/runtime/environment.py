"""The check that a supported DOLFINx and PETSc are installed. It can be imported without them."""

import re

_SUPPORTED = (0, 11)
_HOW_TO_INSTALL = (
    "On Linux x86-64, install hyperkrig with its `wheels` extra: pip install '.[wheels]' in its "
    "folder. Elsewhere, get fenics-dolfinx from conda-forge, Spack or a container."
)


def objection() -> str:
    """Return why hyperkrig_fem cannot run here, or an empty string if it can."""
    wanted = f"hyperkrig_fem needs DOLFINx {'.'.join(map(str, _SUPPORTED))}"
    try:
        from mpi4py import MPI  # noqa: F401  The binary DOLFINx needs MPI loaded first.
        from petsc4py import PETSc

        import dolfinx.fem.petsc
        import numpy as np
    except (ImportError, RuntimeError) as error:
        return f"{wanted} with petsc4py and mpi4py ({error}). {_HOW_TO_INSTALL}"
    if tuple(map(int, re.findall(r"\d+", dolfinx.__version__)[:2])) != _SUPPORTED:
        return f"{wanted}, and version {dolfinx.__version__} is not supported. {_HOW_TO_INSTALL}"
    for scalar in map(np.dtype, (PETSc.ScalarType, dolfinx.default_scalar_type)):
        if scalar != np.float64:
            kind = "complex" if scalar.kind == "c" else "single-precision"
            return (
                f"{wanted} for real numbers in double precision, and this is a {kind} build "
                f"({scalar}). Switch to a real one: in DOLFINx's container, `source "
                f"dolfinx-real-mode`. {_HOW_TO_INSTALL}"
            )
    return ""
