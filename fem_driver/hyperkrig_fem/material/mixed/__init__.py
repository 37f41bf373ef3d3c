"""The mixed formulation, in which a pressure field carries a material's volume."""

from hyperkrig_fem.material.mixed.energy import AUGMENTATION, MixedEnergy

__all__ = ["AUGMENTATION", "MixedEnergy"]
