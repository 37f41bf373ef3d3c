"""Stepping along the path of equilibrium, under load control or arc-length control."""
