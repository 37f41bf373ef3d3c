"""Asking an expensive source for only the stresses that a model needs."""
