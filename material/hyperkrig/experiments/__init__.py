"""Stress data and the laboratory tests that they come from."""
