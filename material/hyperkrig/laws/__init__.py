"""Closed-form laws, for synthetic data and comparison. A law can be used wherever a model can."""

from dataclasses import fields

from hyperkrig.errors import one_of
from hyperkrig.laws.anisotropic import BonetBurton, Guccione, HolzapfelGasserOgden, HolzapfelOgden
from hyperkrig.laws.isotropic import (
    ArrudaBoyce,
    Gent,
    Metal,
    MooneyRivlin,
    NeoHooke,
    PolynomialLaw,
    Yeoh,
)
from hyperkrig.laws.principal import Hyperfoam, Ogden
from hyperkrig.models.material import Material

__all__ = [
    "ArrudaBoyce",
    "BonetBurton",
    "Gent",
    "Guccione",
    "HolzapfelGasserOgden",
    "HolzapfelOgden",
    "Hyperfoam",
    "Metal",
    "MooneyRivlin",
    "NeoHooke",
    "Ogden",
    "PolynomialLaw",
    "Yeoh",
    "named",
]

_LAWS: dict[str, type] = {
    "neo_hooke": NeoHooke,
    "mooney_rivlin": MooneyRivlin,
    "yeoh": Yeoh,
    "polynomial": PolynomialLaw,
    "arruda_boyce": ArrudaBoyce,
    "gent": Gent,
    "ogden": Ogden,
    "hyperfoam": Hyperfoam,
    "metal": Metal,
    "bonet_burton": BonetBurton,
    "guccione": Guccione,
    "holzapfel_gasser_ogden": HolzapfelGasserOgden,
    "holzapfel_ogden": HolzapfelOgden,
}


def named(name: str, /, **parameters: object) -> Material:
    """Return the law with the name that commands and case files use, such as "neo_hooke"."""
    law = _LAWS[one_of("The law", name, _LAWS)]
    for key in parameters:
        one_of(
            f"The name given for a parameter of {name}", key, (field.name for field in fields(law))
        )
    return law(**parameters)
