"""Closed-form laws, for synthetic data and comparison. A law can be used wherever a model can."""

from dataclasses import fields

from hyperkrig.errors import one_of
from hyperkrig.laws.anisotropic import BonetBurton, Guccione, HolzapfelGasserOgden, HolzapfelOgden
from hyperkrig.laws.isotropic import MooneyRivlin, NeoHooke
from hyperkrig.laws.principal import Ogden
from hyperkrig.models.material import Material

__all__ = [
    "BonetBurton",
    "Guccione",
    "HolzapfelGasserOgden",
    "HolzapfelOgden",
    "MooneyRivlin",
    "NeoHooke",
    "Ogden",
    "named",
]

_LAWS: dict[str, type] = {
    "neo_hooke": NeoHooke,
    "mooney_rivlin": MooneyRivlin,
    "ogden": Ogden,
    "bonet_burton": BonetBurton,
    "guccione": Guccione,
    "holzapfel_gasser_ogden": HolzapfelGasserOgden,
    "holzapfel_ogden": HolzapfelOgden,
}


def named(name: str, /, **parameters: object) -> Material:
    """Return the law with the name that commands and case files use, such as "neo_hooke"."""
    law = _LAWS[one_of("The law", name, _LAWS)]
    for key in parameters:
        one_of(f"A parameter of {name}", key, (field.name for field in fields(law)))
    return law(**parameters)
