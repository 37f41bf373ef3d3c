"""Loops compiled by Numba. They do not check their input, so their callers must."""
