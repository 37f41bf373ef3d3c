"""What either prior makes of the data."""

from dataclasses import dataclass

from hyperkrig.models.basis import Basis
from hyperkrig.models.energy import Posterior
from hyperkrig.models.inputs import Inputs


@dataclass(frozen=True)
class Fitted:
    inputs: Inputs
    basis: Basis
    posterior: Posterior
    info: dict[str, object]
