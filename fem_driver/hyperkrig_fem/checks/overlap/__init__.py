"""Noticing a body that passes through itself or another, or an obstacle through a body."""

from hyperkrig_fem.checks.overlap.check import OverlapCheck

__all__ = ["OverlapCheck"]
