"""Continuum mechanics: tensors, stress measures, material symmetries and their invariants."""
