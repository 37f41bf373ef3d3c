"""Choosing the deformations to get stresses for."""

from hyperkrig.sampling.attainability import attainable, invariants, rebuild
from hyperkrig.sampling.designs import sample

__all__ = ["attainable", "invariants", "rebuild", "sample"]
