"""Homogenisation of unit cells, and active learning on the states that a structure visits."""
