"""A model from the parts in its file."""

from hyperkrig.experiments.data import Data, data_from_arrays
from hyperkrig.files import model_file
from hyperkrig.files.archives import Source
from hyperkrig.kernels.kriging import Patches, Samples
from hyperkrig.mechanics.symmetry import symmetry_from
from hyperkrig.models.basis import Basis
from hyperkrig.models.domain import Domain
from hyperkrig.models.energy import EnergyModel, Posterior
from hyperkrig.models.inputs import Extras
from hyperkrig.models.kriging import KrigingModel
from hyperkrig.models.model import Model

_KINDS: dict[str, tuple[type[EnergyModel | KrigingModel], dict[str, type]]] = {
    "energy": (EnergyModel, {"basis": Basis, "posterior": Posterior, "extras": Extras}),
    "kriging": (KrigingModel, {"samples": Samples, "patches": Patches}),
}


def load(source: Source) -> Model:
    """Open a model file, from a path or a binary file object."""
    with model_file.reading(source) as (header, read):
        model_type, part_types = _KINDS[header["kind"]]
        model = model_type(
            symmetry_from(**header["symmetry"]),
            data_from_arrays(Data, read("data"), str(header["training"].get("unit") or "")),
            dict(header["training"]),
            Domain(**read("domain")),
            *(kind(**read(part)) for part, kind in part_types.items()),
        )
        # The kernels index by these arrays unchecked.
        if not model.is_consistent():
            raise ValueError("its arrays do not belong together")
    return model
