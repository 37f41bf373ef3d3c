"""The result of fitting an energy, in the shape that both priors return."""

from dataclasses import dataclass

from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.basis import Basis
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.posterior import Posterior

type Hyperparameter = tuple[str, int]
"""The name of a hyperparameter: its kind, and the number of its input, or −1 if it has none."""


@dataclass(frozen=True)
class EnergyFit:
    """A basis of functions of the inputs, and the posterior of their weights."""

    inputs: Inputs
    basis: Basis
    posterior: Posterior
    info: dict[str, object]
    """The entries that this prior adds to `Model.info`."""


def hyperparameter_record(names: list[Hyperparameter], theta: Array) -> dict[str, float]:
    """Return `info["hyperparameters"]`: rounded values for people to read, such as "smooth 3": −2.1."""
    keys = (f"{kind} {j}".removesuffix(" -1") for kind, j in names)
    return dict(zip(keys, theta.round(3).tolist(), strict=True))
