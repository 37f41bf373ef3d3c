"""Building a model from the parts in its file."""

from hyperkrig.experiments.data import Data, data_from_arrays
from hyperkrig.files import model_file
from hyperkrig.files.archives import Source
from hyperkrig.kernels.kriging import Patches, Samples
from hyperkrig.mechanics.symmetry import symmetry_from
from hyperkrig.models.basis import Basis
from hyperkrig.models.domain import Domain
from hyperkrig.models.energy import EnergyModel
from hyperkrig.models.inputs import Extras
from hyperkrig.models.kriging.model import KrigingModel
from hyperkrig.models.memory.model import MemoryModel
from hyperkrig.models.memory.parameters import Memory
from hyperkrig.models.model import Model, TrainingSettings
from hyperkrig.models.posterior import NoiseParameters, Posterior


def load(source: Source) -> Model:
    """Open a model file, from a path or a binary file object."""
    with model_file.reading(source) as (header, parts):
        symmetry, info = symmetry_from(**header["symmetry"]), header["training"]
        data = data_from_arrays(Data, parts["data"], str(info.get("unit") or ""))
        keep = tuple(header["settings"].pop("keep"))
        settings = TrainingSettings(**header["settings"], keep=keep)
        common = symmetry, data, settings, info, Domain(**parts["domain"])
        model: EnergyModel | KrigingModel
        if header["kind"] != "kriging":
            own, noise = parts["posterior"], NoiseParameters(**header["noise"])
            if own["bulk_modulus"] != (settings.bulk_modulus or 0):
                raise ValueError("it states two bulk moduli")
            gaussian = own["mean"], own["factor"], own["columns"]
            posterior = Posterior(*gaussian, noise, float(own["misfit"]), own["chances"])
            basis, extras = Basis(**parts["basis"]), Extras(**parts["extras"])
            model = EnergyModel(*common, basis, posterior, extras)
            if memory := parts.get("memory"):
                model = MemoryModel(*common, basis, posterior, extras, Memory.from_arrays(memory))
        else:
            model = KrigingModel(*common, Samples(**parts["samples"]), Patches(**parts["patches"]))
        # The kernels index by these arrays unchecked.
        if not model.is_consistent():
            raise ValueError("its arrays do not belong together")
    return model
