"""Hyperelastic materials learned from stress data with Gaussian processes.

C = hyperkrig.sample(hyperkrig.Isotropic(), n=275, delta=0.175)
model = hyperkrig.train(hyperkrig.Data(C=C, S=my_law(C)), hyperkrig.Isotropic())
S, D = model.stress_and_tangent(C)
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hyperkrig.errors import InputError
from hyperkrig.experiments.data import Data
from hyperkrig.files.atomic import write_atomically
from hyperkrig.mechanics.symmetry import Cubic, Isotropic, Orthotropic, TransverselyIsotropic
from hyperkrig.models.loading import load
from hyperkrig.models.material import Material
from hyperkrig.models.model import Model
from hyperkrig.models.stability.survey import stability_limits
from hyperkrig.version import __version__ as __version__

if TYPE_CHECKING:
    from hyperkrig import laws
    from hyperkrig import sampling as sampling
    from hyperkrig.active_learning.learner import Learner
    from hyperkrig.active_learning.oracle import Oracle
    from hyperkrig.exporting.export import export
    from hyperkrig.files.read import read, read_numbers
    from hyperkrig.report.check import check
    from hyperkrig.sampling import sample
    from hyperkrig.test_design.advice import advise
    from hyperkrig.training.train import train

__all__ = [
    "Cubic",
    "Data",
    "InputError",
    "Isotropic",
    "Learner",
    "Material",
    "Model",
    "Oracle",
    "Orthotropic",
    "TransverselyIsotropic",
    "advise",
    "check",
    "export",
    "laws",
    "load",
    "read",
    "read_numbers",
    "sample",
    "stability_limits",
    "train",
    "write_atomically",
]

# A rank that only evaluates a model should not wait for these, which import much of SciPy.
_ON_DEMAND = {
    "check": "report.check",
    "export": "exporting.export",
    "read": "files.read",
    "read_numbers": "files.read",
    "sample": "sampling",
    "train": "training.train",
    "advise": "test_design.advice",
    "Learner": "active_learning.learner",
    "Oracle": "active_learning.oracle",
}


def __getattr__(name: str) -> object:
    if name in ("laws", "sampling"):
        return import_module(f"hyperkrig.{name}")
    if name in _ON_DEMAND:
        return getattr(import_module(f"hyperkrig.{_ON_DEMAND[name]}"), name)
    raise AttributeError(f"module 'hyperkrig' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
