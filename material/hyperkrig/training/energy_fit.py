"""What training is asked for, and what either prior makes of the data."""

from dataclasses import dataclass

from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.models.basis import Basis
from hyperkrig.models.energy import Posterior
from hyperkrig.models.inputs import Inputs


@dataclass(frozen=True)
class Request:
    symmetry: Symmetry
    incompressible: bool
    bulk_modulus: float = 0.0
    progress: bool = False
    flexible: bool = False
    """Whether to use the flexible prior whatever the data."""


@dataclass(frozen=True)
class Fitted:
    inputs: Inputs
    basis: Basis
    posterior: Posterior
    info: dict[str, object]
